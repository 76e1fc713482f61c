"""The suite's unit of work: one method on one replicate or fold."""

from dataclasses import dataclass, replace
from time import process_time

import numpy as np

from vcm_bridge.errors import DataError, MethodFailedError, UnsuitableMethodError, listing
from vcm_bridge.evaluation.compare.trials import prepare
from vcm_bridge.evaluation.suite.clock import STANDARD_SECONDS, reference_seconds
from vcm_bridge.evaluation.suite.entries import Entry
from vcm_bridge.evaluation.suite.scorer import score_fit
from vcm_bridge.evaluation.suite.store import MAIN, Record
from vcm_bridge.evaluation.suite.tasks import Source
from vcm_bridge.inference.posterior.convergence import LEAST_ESS
from vcm_bridge.methods.attempt import attempt, checked_fit, compile_seconds
from vcm_bridge.methods.protocol import check_can_fit
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

# The cap on a sampler's chains: as a multiple of their first length, and in standard seconds.
LONGEST, MOST_SECONDS = 16, 240
_MARGIN = 1.5  # on the length that the effective sample size calls for, which is itself noisy


@dataclass(frozen=True, eq=False)
class SuiteFit:
    """Calling it gives the record. The seed is the number of the replicate or fold."""

    entry: Entry
    task: str
    part: int
    source: Source
    data: str  # the hash that the data must have
    length: int | None = None  # of the chains, if it is not to be found by trial

    def __call__(self) -> Record:
        with attempt() as trying:
            record = self._record()
        if trying.status != "ok":
            return self.ended(trying.status, trying.message)
        return replace(record, warnings=tuple(dict.fromkeys([*record.warnings, *trying.warnings])))

    def ended(self, status: str, message: str = "") -> Record:
        """A record without scores."""
        return Record(self.task, self.part, self.data, status, message)

    def _record(self) -> Record:
        if (data := self.source(self.part)).hash != self.data:
            raise DataError(f"This worker's data for {self.task} are not the suite's.")
        training, held_out = data.panels()
        if (families := self.entry.families) and training.family not in families:
            return self.ended("unsuitable", f"Its settings are for {listing(families)} responses.")
        try:
            check_can_fit(self.entry.entrant.method, training)
            prepare(self.entry.entrant, training)
            fit, record = self._converged(training)
        except UnsuitableMethodError as error:
            return self.ended("unsuitable", str(error))
        estimates = {MAIN: fit, **fit.alternatives}
        scores = {name: score_fit(estimate, held_out) for name, estimate in estimates.items()}
        for name, values in (item for one in scores.values() for item in one.items()):
            if not np.isfinite(values).all():
                raise MethodFailedError(f"The {name} of {fit.method} is not finite.")
        return replace(record, scores=scores, warnings=fit.warnings)

    def _converged(self, training: Panel) -> tuple[Fit, Record]:
        """The fit; a sampler's is made again with longer chains until they converge, or may not."""
        fit, record = self._timed(training, self.length or 1)
        while self.entry.lengthen and not self.length and record.converged is False:
            if (length := longer(fit, record)) == record.length:
                break
            try:
                fit, record = self._timed(training, length)
            except MethodFailedError as error:
                # The longer run was our choice, so it must not cost the method the fit it made.
                return fit, replace(record, message=f"{error} (with chains {length} times as long)")
        return fit, record

    def _timed(self, training: Panel, length: int) -> tuple[Fit, Record]:
        method, reference, start = self.entry.method(length), reference_seconds(), process_time()
        fit = checked_fit(method, training, self.part)
        seconds = fit.details.get("cpu_seconds", process_time() - start) - compile_seconds(fit)
        times = round(max(seconds, 1e-3), 3), round(reference, 4)
        record = replace(self.ended("ok"), seconds=times[0], reference=times[1])
        # A built-in method that has draws and no chains takes them from a normal approximation.
        if fit.posterior is None or (self.entry.built_in and not self.entry.lengthen):
            return fit, record
        curves = fit.convergence()
        r_hat, ess = _finite(curves.r_hat.max(), 3), _finite(curves.ess_bulk.min(), 0)
        return fit, replace(record, length=length, converged=fit.converged, r_hat=r_hat, ess=ess)


def longer(fit: Fit, record: Record) -> int:
    """The next length to try: a power of two, or the present length if the cap allows no more."""
    assert record.length and record.seconds and record.reference
    least = fit.convergence(variances=True)[["ess_bulk", "ess_tail"]].min(axis=None)
    wanted = np.ceil(np.log2(np.fmax(2, _MARGIN * LEAST_ESS / np.fmax(least, 1))))
    seconds = record.seconds / record.reference * STANDARD_SECONDS
    allowed = np.floor(np.log2(min(LONGEST / record.length, MOST_SECONDS / seconds)))
    return record.length * 2 ** int(max(min(wanted, allowed), 0))


def _finite(value: float, decimals: int) -> float | None:
    return round(float(value), decimals) if np.isfinite(value) else None
