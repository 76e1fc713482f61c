"""A study's unit of work: one method on one simulated panel."""

import gc
from dataclasses import dataclass, replace
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np

from vcm_bridge.errors import MethodFailedError
from vcm_bridge.evaluation.study.fingerprint import method_digest, package_digest
from vcm_bridge.evaluation.study.kept_fits import pack, unpack
from vcm_bridge.evaluation.study.plan import Scenario
from vcm_bridge.evaluation.study.records import MAIN, Record, Score
from vcm_bridge.evaluation.study.sample import Sample
from vcm_bridge.evaluation.study.scorers import Scorer
from vcm_bridge.methods.attempt import attempt, checked_fit, compile_seconds
from vcm_bridge.methods.protocol import Method, warm_up
from vcm_bridge.results.fit import Fit

_last_sample: dict[str, Sample] = {}  # by its id, for the replicate's next method in this process


@dataclass(frozen=True)
class Contender:
    """A method, and what a worker must know to run it."""

    method: Method
    oracle: bool
    own_digest: str | None  # of its own fingerprint, such as an R file's, when the study began


@dataclass(frozen=True, kw_only=True)
class ReplicateFit:
    """Calling it draws the panel from the seed, fits the method or opens its fit, and scores it.

    It returns the record, and the fit's file if there is a new one to keep.
    """

    scenario: Scenario
    replicate: int
    seed: int
    panel_id: str  # shared by the fits of one replicate
    last: bool  # whether it is the last of them
    key: str  # of its checkpoint file
    contender: Contender
    scorers: tuple[Scorer, ...]
    level: float
    kept: bytes | None  # the fit, from an earlier run
    most_bytes: float  # of a fit that is to be kept
    package_digest: str

    def __call__(self) -> tuple[Record, bytes | None]:
        self._check_code()
        result = self._result()
        if self.last:
            forget_panel()
        return result

    def _result(self) -> tuple[Record, bytes | None]:
        if (sample := _last_sample.get(self.panel_id)) is None:
            forget_panel()
            with attempt() as generating:
                panel = self.scenario.generator(self.scenario.options, self.seed)
                sample = _last_sample[self.panel_id] = Sample(self.scenario, self.seed, panel)
            if generating.status != "ok":
                return Record("failed", message=f"The generator failed: {generating.message}"), None
        assert sample is not None
        seen = sample.seen_by(self.contender.oracle)
        if self.kept and (fit := unpack(self.kept, seen, self.level)):
            return Record("ok", scores=self._scores(fit, sample, list(fit.warnings))), None
        with attempt() as fitting:
            warm_up(self.contender.method)  # starting R is no part of a fit's time
            start = perf_counter()
            fit = checked_fit(self.contender.method, seen, self.seed)
            values = {"seconds": perf_counter() - start - compile_seconds(fit)}
        if fitting.status != "ok":
            return Record(fitting.status, message=fitting.message, warnings=fitting.warnings), None
        assert fit is not None
        warnings = list(dict.fromkeys([*fit.warnings, *fitting.warnings]))
        scores = self._scores(fit, sample, [])
        if (converged := fit.converged) is not None:
            values["not_converged"] = float(not converged)
        record = Record("ok", values, "", warnings, _details(fit), scores)
        return record, pack(fit, self.most_bytes)

    def _scores(self, fit: Fit, sample: Sample, notes: list[str]) -> dict[str, dict[str, Score]]:
        def noted(score: Score) -> Score:
            return replace(score, warnings=[*notes, *score.warnings])

        return {
            name: {scorer.key: noted(scorer(estimate, sample)) for scorer in self.scorers}
            for name, estimate in {MAIN: fit, **fit.alternatives}.items()
        }

    def _check_code(self) -> None:
        one = self.contender
        if self.package_digest != package_digest() or (
            one.own_digest and one.own_digest != method_digest(one.method, {})
        ):
            raise MethodFailedError(
                "A worker's code differs from the code that the study began with. Give every "
                "worker the same vcm-bridge, libraries and R files, and run the study again."
            )


def _details(fit: Fit) -> dict[str, Any]:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in fit.details.items()}
    return {
        str(name): value if isinstance(value, int | str) else float(value)
        for name, value in plain.items()
        if isinstance(value, Real | str) and name != "input_digest"
    }


def forget_panel() -> None:
    """Free the panel that this process has kept."""
    _last_sample.clear()
    # A fit in a reference cycle holds its panel, and arrays never prompt a collection. The young
    # generations are enough, and far quicker to search than all three.
    gc.collect(1)
