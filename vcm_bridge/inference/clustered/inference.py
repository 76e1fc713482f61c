"""Estimates, bands and tests of a panel's terms, all from one fit and one variance."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from operator import add
from typing import Any, ClassVar, Literal, Self

import numpy as np
from scipy.special import ndtri

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.clustered import hypotheses
from vcm_bridge.inference.clustered.blocks import MEAN, Key
from vcm_bridge.inference.clustered.estimable import FEWEST_CLUSTERS, Estimable
from vcm_bridge.inference.clustered.least_squares import Contrast
from vcm_bridge.inference.clustered.regressions import Regression, Regressions
from vcm_bridge.inference.clustered.sandwich import LONE_CLUSTER, Sandwich
from vcm_bridge.inference.clustered.sharpness import enlarged
from vcm_bridge.inference.clustered.specification import AVERAGES, LEVELS, NONE, Specification
from vcm_bridge.inference.clustered.within import comparison
from vcm_bridge.inference.curve import CurveEstimate, Interval, band_grid
from vcm_bridge.inference.nodewise import NEARLY_COLLINEAR
from vcm_bridge.model.band import Band, BandKind, Hypothesis
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.panel.panel import INTERCEPT, Panel

FEWEST_TOGETHER = 30  # terms; fewer are tested one by one, which keeps their estimates for bands
BAND_FACTOR = 4.0  # a test's p is at most this times its band's, so that the two never clash

Weights = tuple[tuple[tuple[int, float], ...], ...]  # for each of d curves, its terms' weights


@dataclass(frozen=True, eq=False)
class ClusteredInference:
    """Generalised least squares under a working model, with cluster-robust errors."""

    meaning: ClassVar[Literal["confidence"]] = "confidence"
    panel: Panel
    working: WorkingModel
    specification: Specification
    _p_values: dict[object, float] = field(default_factory=dict, repr=False)
    # Of the terms that were tested together: the average's estimate, error and degrees of freedom.
    _averages: dict[int, tuple[float, float, float]] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        """Without the regressions, which are far larger than the data."""
        known = self._p_values, self._averages
        return type(self), (self.panel, self.working, self.specification, *known)

    def to_state(self) -> dict[str, Any]:
        """The JSON values and arrays from which `from_state` rebuilds this object."""
        return {"working": asdict(self.working), "specification": self.specification.to_state()}

    @classmethod
    def from_state(cls, panel: Panel, state: Mapping[str, Any]) -> Self:
        """The object that `to_state` described, for the same panel."""
        working = WorkingModel(**state["working"])
        working.check(panel)
        return cls(panel, working, Specification.from_state(state["specification"]))

    def curve(self, weights: Mapping[int, float]) -> CurveEstimate:
        """A weighted sum of the terms' curves."""
        return self._curve(weights, None)

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of one term's curve."""
        return self.contrast({term: 1.0}, unit_time, level, kind)

    def contrast(
        self, weights: Mapping[int, float], unit_time: Array, level: float, kind: BandKind
    ) -> Band:
        """The band of a weighted sum of curves."""
        return self.curve(weights).band(unit_time, level, kind, self._grid)

    def given(self, terms: Iterable[int]) -> Self:
        """For a model with these terms alone, in which nothing else needs adjusting for."""
        names = {self._owners[term] for term in terms}
        the_same = names == set(self.specification.controls) == set(self.panel.units)
        if the_same or not self.specification.smoothed:
            return self
        controls = tuple(name for name in self.panel.units if name in names)
        own = replace(self.specification, controls=controls, complete=True)
        return type(self)(self.panel, self.working, own)

    def mean_curve(self) -> CurveEstimate:
        """The response's curve at the covariates' means."""
        return self.curve(dict(enumerate(self.regressions.means)))

    def mean_band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of `mean_curve`."""
        return self.mean_curve().band(unit_time, level, kind, self._grid)

    def p_value(self, term: int) -> float:
        """For the hypothesis that the curve is zero."""
        return self.test([term], "zero")

    def test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        """For all of these curves being zero, or all being constant in time."""
        if (key := (*terms, hypothesis)) not in self._p_values:
            self._p_values[key] = self._test(terms, hypothesis)
        return self._p_values[key]

    def test_together(self, terms: Iterable[int]) -> None:
        """Work out many terms' `p_value` and `average` at once, which is far quicker.

        That serves the plain columns that are no controls. Whatever needs a warning, a refusal or
        more care is left until it is asked for.
        """
        if self.panel.n_clusters < FEWEST_CLUSTERS or np.ptp(self.panel.response) == 0:
            return
        regressions, alike = self.regressions, dict[Regression, dict[Key, int]]()
        for term in terms:
            if (term, "zero") not in self._p_values and term in regressions.plain_terms:
                key = regressions.plain_terms[term][0]
                alike.setdefault(regressions.regression(key), {})[key] = term
        for regression, own in alike.items():
            if len(own) >= FEWEST_TOGETHER:
                with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                    for keys, contrast in regressions.contrasts(list(own), regression):
                        self._record([own[key] for key in keys], contrast)

    def average(self, term: int, level: float) -> tuple[Interval, tuple[str, ...]]:
        """A curve's mean over all the visits, and any warnings."""
        if term in self._averages:
            return Interval.of(*self._averages[term], level), ()
        curve = self.curve({term: 1.0})
        return curve.interval(self._average[: len(curve.coefficients)], level), curve.warnings

    def average_under(self, term: int, degree: int) -> Interval:
        """`average` at 95%, were the subjects' fixed effects of that degree."""
        curve = self._curve({term: 1.0}, degree)
        return curve.interval(self._average[: len(curve.coefficients)], 0.95)

    def compares(self, term: int) -> str:
        """What the term's estimate compares, in words."""
        name = self._owners.get(term, "")
        if term <= len(self.panel.x_names) or name in self.regressions.design.slow - self._guarded:
            return "between subjects" * (term > 0)
        return comparison(self.specification.degrees.get(name, NONE))

    def weaker(self, term: int) -> dict[str, CurveEstimate]:
        """A time-varying term's curve under assumptions that guard less against confounding."""
        if term <= len(self.panel.x_names):
            return {}
        own = self.specification.degrees.get(self._owners[term], NONE)
        degrees = {"between": AVERAGES, "none": NONE, "levels": LEVELS} if own > NONE else {}
        found: dict[str, CurveEstimate] = {}
        for name, degree in degrees.items():
            with suppress(InferenceError):
                found |= (
                    {name: self._curve({term: 1.0}, degree)} if degree < max(own, LEVELS) else {}
                )
        return found

    @property
    def details(self) -> dict[str, Any]:
        """For a fit's details."""
        p_value = self.specification.confounding_p_value
        return {} if p_value is None else {"confounding_p_value": p_value}

    def curves(self) -> Curves:
        """Every control's curve, also where the data leave it open and a band would be refused."""
        return self.regressions.curves()

    def _curve(self, weights: Mapping[int, float], degree: int | None) -> CurveEstimate:
        regressions = self.regressions
        sizes = (abs(weight) * self._reach[term] for term, weight in weights.items())
        scale = abs(weights.get(0, 0)) or max(sizes)
        scaled = tuple((term, weight / scale) for term, weight in weights.items())
        contrasts, warnings = self._contrasts((scaled,), degree)
        size = max(len(one.estimate.values) for one in contrasts)
        estimate: Sandwich = reduce(
            add, (one.estimate.mapped(np.eye(size, len(one.estimate.values))) for one in contrasts)
        )
        values = estimate.values.copy()
        values[0] += weights.get(0, 0) / scale * regressions.centre / regressions.unit
        return self._as_curve(replace(estimate, values=values), warnings, scale * regressions.unit)

    def _as_curve(
        self, estimate: Sandwich, warnings: tuple[str, ...], unit: float
    ) -> CurveEstimate:
        regressions, values = self.regressions, estimate.values
        basis = Curves(regressions.basis, np.eye(regressions.n_functions, len(values)))
        return CurveEstimate(
            basis,
            values,
            estimate.covariance,
            estimate.freedom,
            estimate.modelled,
            warnings,
            unit,
            estimate.scores,
            estimate.modelled if self._floor else None,
            estimate.influence if self._floor else None,
        )

    def _record(self, terms: list[int], batch: Contrast) -> None:
        estimate, regressions = batch.estimate, self.regressions
        average = self._average[: estimate.values.shape[1]]
        p_values, mean = (
            hypotheses.p_value(batch, average, self._floor),
            estimate.mapped(average[None]),
        )
        freedom = mean.freedom(np.ones((1, 1)))[:, 0]
        errors = np.sqrt(np.maximum(mean.covariance, mean.modelled * self._floor)[:, 0, 0])
        plain = (batch.share >= NEARLY_COLLINEAR) & np.isfinite(p_values + errors)
        plain &= batch.cluster_shares.max(axis=1) <= LONE_CLUSTER
        for j in np.flatnonzero(plain & self._stands_out(estimate)).tolist():
            curve = self._as_curve(estimate[j], (), 1.0)
            p_values[j] = min(p_values[j], BAND_FACTOR * self._band_p_value(curve))
        for j in np.flatnonzero(plain).tolist():
            unit = regressions.plain_terms[terms[j]][1] * regressions.unit
            self._p_values[terms[j], "zero"] = float(p_values[j])
            self._averages[terms[j]] = unit * mean.values[j, 0], abs(unit) * errors[j], freedom[j]

    def _test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        if 0 in terms:
            return self._intercept_test(hypothesis)
        contrasts = self._contrasts(tuple(((j, 1 / self._reach[j]),) for j in terms), None)[0]
        if hypothesis == "constant":
            if not (contrasts := [c for c in contrasts if len(c.information) > c.width]):
                raise InferenceError(
                    f"{self._estimable.name(terms)} cannot be tested for change: it was fitted as "
                    "constant, or the visits are all at one time."
                )
            least = min(float(hypotheses.p_value(one, None, self._floor)) for one in contrasts)
            return min(1.0, len(contrasts) * least)
        found = len(contrasts) * min(
            float(
                hypotheses.p_value(
                    one, self._average[: len(one.information) // one.width], self._floor
                )
            )
            for one in contrasts
        )
        if len(terms) == 1 and self._stands_out(contrasts[0].estimate):
            found = min(found, BAND_FACTOR * self._band_p_value(self.curve({terms[0]: 1.0})))
        return min(1.0, found)

    def _stands_out(self, estimate: Sandwich) -> BoolArray:
        """Whether the curve or its average is anywhere far enough from zero to lower a p-value."""
        values = self._probes[:, : estimate.values.shape[-1]]
        limits = ndtri(0.025 / BAND_FACTOR) ** 2 * np.vecdot(values @ estimate.covariance, values)
        return np.asarray(np.any((estimate.values @ values.T) ** 2 > limits, axis=-1))

    def _intercept_test(self, hypothesis: Hypothesis) -> float:
        curve = self.curve({0: 1.0})
        if hypothesis == "zero":
            return curve.band_p_value(self._grid)
        if len(curve.coefficients) == 1:
            raise InferenceError("A change over time cannot be tested with one basis function.")
        return curve.derivative(1.0).band_p_value(self._grid)

    def _band_p_value(self, curve: CurveEstimate) -> float:
        average = curve.interval(self._average[: len(curve.coefficients)], 0.95)
        return min(curve.band_p_value(self._grid), average.p_value)

    @cached_property
    def _contrasts(self) -> Callable[[Weights, int | None], tuple[list[Contrast], tuple[str, ...]]]:
        """The last few are kept: a term's estimate, band and test are mostly asked for together."""
        return lru_cache(32)(self._estimate)

    def _estimate(self, rows: Weights, given: int | None) -> tuple[list[Contrast], tuple[str, ...]]:
        """A part from each regression that has a share in these curves, and any warnings.

        A `given` degree replaces the chosen ones. With `AVERAGES`, the curves are those of the
        subjects' averages, to which the covariates' own add.
        """
        regressions, weights = self.regressions, np.zeros((len(rows), len(self.panel.terms)))
        for row, pairs in zip(weights, rows, strict=True):
            row[[term for term, _ in pairs]] = [weight for _, weight in pairs]
        name = self._estimable.name(
            [0] if weights[0, 0] else np.flatnonzero(weights.any(axis=0)).tolist()
        )
        self._estimable.require_clusters(name)
        parts: dict[Regression, dict[Key, Array]] = {}
        for key, own in self._estimable.by_block(weights, name, given == AVERAGES).items():
            parts.setdefault(
                regressions.regression(key) if given is None else Regression(given), {}
            )[key] = own
        contrasts, warnings = [], []
        for regression, part in parts.items():
            found = regressions.contrast(part if len(rows) == 1 else _independent(part), regression)
            if MEAN in part and self.specification.smoothed:
                average = self._average if self.specification.free_average else None
                found = found.smoothed(average, INTERCEPT in regressions.sharp)
            warnings += self._estimable.checked(found, name, part)
            contrasts.append(found)
        return contrasts, tuple(dict.fromkeys(warnings))

    @cached_property
    def regressions(self) -> Regressions:
        """Fitted a second time if the first shows that some curves need more functions."""
        design = TermDesign.standardised(self.panel, self.working.response)
        first = Regressions(self.panel, self.working, self.specification, design)
        return enlarged(first) if self.specification.sharp_size else first

    @property
    def _floor(self) -> bool:
        return self.specification.model_floor

    @cached_property
    def _estimable(self) -> Estimable:
        return Estimable(self.panel, self.regressions)

    @cached_property
    def _reach(self) -> Array:
        """What weights are divided by, so that no choice of units makes variances overflow."""
        sizes = self._estimable.sizes
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _owners(self) -> dict[int, str]:
        return {term: name for name, terms in self.panel.units.items() for term in terms}

    @cached_property
    def _guarded(self) -> set[str]:
        return {name for name, degree in self.specification.degrees.items() if degree > NONE}

    @cached_property
    def _grid(self) -> Array:
        return band_grid(self.panel)

    @cached_property
    def _probes(self) -> Array:
        return np.vstack([self.regressions.basis(self._grid), self._average])

    @cached_property
    def _average(self) -> Array:
        """The basis's mean over the visits."""
        return self.regressions.basis(self.panel.unit_time).mean(axis=0)


def _independent(part: Mapping[Key, Array]) -> dict[Key, Array]:
    """Weights of as many curves as are linearly independent, with the same span."""
    stacked = np.hstack(list(part.values()))
    sizes = np.maximum(np.abs(stacked).max(axis=1, keepdims=True), 1e-300)
    _, values, axes = np.linalg.svd(stacked / sizes, full_matrices=False)
    cuts = np.cumsum([own.shape[1] for own in part.values()])[:-1]
    return dict(zip(part, np.split(axes[values > 1e-7 * values[0]], cuts, axis=1), strict=True))
