"""Estimates, bands and tests of a panel's terms, all from one fit and one variance."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, lru_cache, reduce
from operator import add
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.clustered import hypotheses
from vcm_bridge.inference.clustered.blocks import MEAN, Key
from vcm_bridge.inference.clustered.estimable import Estimable, TermWeights
from vcm_bridge.inference.clustered.least_squares import Contrast
from vcm_bridge.inference.clustered.leverage import UNDETERMINED
from vcm_bridge.inference.clustered.regressions import SMALLER, Regression, Regressions
from vcm_bridge.inference.clustered.sandwich import LONE_CLUSTER, Sandwich
from vcm_bridge.inference.clustered.sharpness import enlarged
from vcm_bridge.inference.clustered.specification import AVERAGES, LEVELS, NONE, Specification
from vcm_bridge.inference.clustered.within import comparison
from vcm_bridge.inference.curve import CurveEstimate, Interval, band_grid, exceedance
from vcm_bridge.inference.nodewise import NEARLY_COLLINEAR
from vcm_bridge.limits import require_memory, within_memory
from vcm_bridge.model.band import Band, BandKind, Hypothesis
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.panel.panel import INTERCEPT, Panel

BAND_FACTOR = 4.0  # a test's p is at most this times its band's, so that the two never clash

_KEPT_ROWS = 1 << 20  # of the estimates that are kept at hand, which bounds their memory

guarded = within_memory("The work on bands and tests", SMALLER)


class Estimate(NamedTuple):
    """Of some curves: a part from each regression that has a share in them, and their sum."""

    contrasts: list[Contrast]
    total: Sandwich
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class ClusteredInference:
    """Generalised least squares under a working model, with cluster-robust errors."""

    meaning: ClassVar[Literal["confidence"]] = "confidence"
    panel: Panel
    working: WorkingModel
    specification: Specification
    _p_values: dict[object, float] = field(default_factory=dict, init=False)
    # Of the terms that were tested together: the average's estimate, error and degrees of freedom.
    _averages: dict[int, tuple[float, float, float]] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """Without the regressions, which are far larger than the data."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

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

    @guarded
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

    @guarded
    def mean_band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of `mean_curve`."""
        return self.mean_curve().band(unit_time, level, kind, self._grid)

    def p_value(self, term: int) -> float:
        """For the hypothesis that the curve is zero."""
        return self.test([term], "zero")

    @guarded
    def test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        """For all of these curves being zero, or all being constant in time."""
        if (key := (*terms, hypothesis)) not in self._p_values:
            self._p_values[key] = self._test(terms, hypothesis)
        return self._p_values[key]

    @guarded
    def test_together(self, terms: Iterable[int]) -> None:
        """Work out many terms' `p_value` and `average` at once, which is far quicker.

        Whatever needs a warning, a refusal or its band is left until it is asked for.
        """
        for own, batch in self._batches([j for j in terms if j not in self._averages], None):
            p_values = hypotheses.p_value(batch, "zero", self._floor)
            mean = batch.estimate.alone(self._average[None, : batch.estimate.values.shape[1]])
            final = ~self._may_lower(batch.estimate, p_values)
            freedom = mean.freedom(np.ones((1, 1)))[:, 0]
            errors = np.sqrt(np.maximum(mean.covariance, mean.modelled * self._floor)[:, 0, 0])
            for b, term in own.items():
                if np.isfinite(p_values[b] + errors[b]):
                    unit = self._reach[term] * self.regressions.unit
                    self._averages[term] = unit * mean.values[b, 0], unit * errors[b], freedom[b]
                    if final[b]:
                        self._p_values[term, "zero"] = float(p_values[b])

    @guarded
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
        if not self.panel.varying[term] or name in self.regressions.design.slow - self._guarded:
            return "between subjects" * (term > 0)
        return comparison(self.specification.degrees.get(name, NONE))

    @guarded
    def weaker(
        self, terms: Iterable[int], times: Array, shares: Array
    ) -> dict[int, dict[str, tuple[float, float]]]:
        """Time-varying terms' means over these times, and their errors, under assumptions that
        guard less against confounding."""
        degrees = {j: self.specification.degrees.get(self._owners.get(j, ""), NONE) for j in terms}
        found = {j: dict[str, tuple[float, float]]() for j in degrees}
        if not (cleared := [j for j, own in degrees.items() if own > NONE]):
            return found
        weights = shares @ self.regressions.basis(times)
        for name, degree in {"between": AVERAGES, "none": NONE, "levels": LEVELS}.items():
            wanted = [j for j in cleared if degree < max(degrees[j], LEVELS)]
            for own, batch in self._batches(wanted, degree, least=UNDETERMINED):
                mean = batch.estimate.alone(weights[None, : batch.estimate.values.shape[1]])
                variances = np.maximum(mean.covariance, mean.modelled if self._floor else 0)
                for b, term in own.items():
                    unit = self._reach[term] * self.regressions.unit
                    found[term][name] = unit * mean.values[b, 0], unit * variances[b, 0, 0] ** 0.5
        return found

    @property
    def details(self) -> dict[str, Any]:
        """For a fit's details."""
        p_value = self.specification.confounding_p_value
        return {} if p_value is None else {"confounding_p_value": p_value}

    def curves(self) -> Curves:
        """Every control's curve, also where the data leave it open and a band would be refused."""
        return self.regressions.curves()

    @guarded
    def _curve(self, weights: Mapping[int, float], degree: int | None) -> CurveEstimate:
        regressions = self.regressions
        sizes = (abs(weight) * self._reach[term] for term, weight in weights.items())
        scale = abs(weights.get(0, 0)) or max(sizes)
        scaled = tuple((term, weight / scale) for term, weight in weights.items())
        _, estimate, warnings = self._estimates((scaled,), degree)
        values = estimate.values[0].copy()
        values[0] += weights.get(0, 0) / scale * regressions.centre / regressions.unit
        return CurveEstimate(
            Curves(regressions.basis, np.eye(regressions.n_functions, len(values))),
            values,
            estimate.covariance[0],
            lambda functionals: estimate.freedom(functionals)[0],
            estimate.modelled[0],
            warnings,
            scale * regressions.unit,
            estimate.scores[0],
            estimate.modelled[0] if self._floor else None,
            estimate.influence[0] if self._floor else None,
        )

    def _batches(
        self, terms: Iterable[int], given: int | None, least: float = NEARLY_COLLINEAR
    ) -> Iterator[tuple[dict[int, int], Contrast]]:
        """Single terms' contrasts, with the terms of those members that rest on several clusters
        and keep that share of their information."""
        alike: dict[Regression, dict[int, dict[Key, Array]]] = {}
        for term in filter(None, terms):
            with suppress(InferenceError):
                if len(parts := self._parts(self._rows_of([term]), given, "")) == 1:
                    ((regression, part),) = parts.items()
                    alike.setdefault(regression, {})[term] = part
        for regression, own in alike.items():
            order = list(own)
            with suppress(np.linalg.LinAlgError):
                for members, batch in self.regressions.contrasts([*own.values()], regression):
                    plain = (batch.share >= least) & (batch.shares.max(axis=1) <= LONE_CLUSTER)
                    yield {b: order[members[b]] for b in np.flatnonzero(plain).tolist()}, batch

    def _rows_of(self, terms: Iterable[int]) -> TermWeights:
        return tuple(((j, 1 / self._reach[j]),) for j in terms)

    def _test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        if 0 in terms:
            return self._intercept_test(hypothesis)
        contrasts, total, _ = self._estimates(self._rows_of(terms), None)
        if hypothesis == "constant":
            contrasts = [one for one in contrasts if one.information.shape[-1] > one.width]
        if not contrasts:
            raise InferenceError(
                f"{self._estimable.name(terms)} cannot be tested for change: it was fitted as "
                "constant, or the visits are all at one time."
            )
        each = [hypotheses.p_value(one, hypothesis, self._floor) for one in contrasts]
        found = np.minimum(len(each) * np.min(each, axis=0), 1.0)
        if hypothesis == "zero" and len(terms) == 1 and self._may_lower(total, found):
            curve = self.curve({terms[0]: 1.0})
            average = curve.interval(self._average[: len(curve.coefficients)], 0.95)
            least = min(curve.band_p_value(self._grid), average.p_value)
            found = np.minimum(found, BAND_FACTOR * least)
        return float(found[0])

    def _may_lower(self, curves: Sandwich, p_values: Array) -> BoolArray:
        """(B,) whether a band or an average may be significant at 5% over `BAND_FACTOR`, and call
        for a lower p-value. The normal's tails, and half the tube's, are cheap bounds on that."""
        values = self._probes[:, : curves.values.shape[-1]]
        weighted = values @ curves.covariance
        errors = np.sqrt(np.maximum(np.vecdot(weighted, values), 1e-150))
        scores = np.abs(curves.values @ values.T) / errors
        cosines = np.vecdot(weighted[:, 1:-1], values[:-2]) / errors[:, 1:-1] / errors[:, :-2]
        highest, length = scores[:, :-1].max(axis=1), np.arccos(np.clip(cosines, -1, 1)).sum(axis=1)
        least = np.minimum(exceedance(highest, length / 2), 2 * ndtr(-scores[:, -1]))
        return np.asarray(BAND_FACTOR * least < np.minimum(p_values, 0.05))

    def _intercept_test(self, hypothesis: Hypothesis) -> float:
        curve = self.curve({0: 1.0})
        if hypothesis == "zero":
            return curve.band_p_value(self._grid)
        if len(curve.coefficients) == 1:
            raise InferenceError("A change over time cannot be tested with one basis function.")
        return curve.derivative(1.0).band_p_value(self._grid)

    @cached_property
    def _estimates(self) -> Callable[[TermWeights, int | None], Estimate]:
        """The last few are kept: a term's estimate, band and test are mostly asked for together."""
        return lru_cache(min(32, max(_KEPT_ROWS // self.panel.n_visits, 1)))(self._estimate)

    def _estimate(self, rows: TermWeights, given: int | None) -> Estimate:
        """A `given` degree replaces the chosen ones. With `AVERAGES`, the curves are those of the
        subjects' averages, to which the covariates' own add."""
        terms = sorted({term for row in rows for term, weight in row if weight})
        name, contrasts, warnings = self._estimable.name([0] if 0 in terms else terms), [], []
        for regression, part in self._parts(rows, given, name).items():
            asked = [part if len(rows) == 1 else _independent(part)]
            ((_, found),) = self.regressions.contrasts(asked, regression)
            if MEAN in part and self.specification.smoothed:
                average = self._average if self.specification.free_average else None
                found = found.smoothed(average, INTERCEPT in self.regressions.sharp)
            warnings += self._estimable.checked(found, name, part)
            contrasts.append(found)
        sizes = [one.estimate.values.shape[1] for one in contrasts]
        parts = (
            c.estimate.mapped(np.eye(max(sizes), k)) for c, k in zip(contrasts, sizes, strict=True)
        )
        return Estimate(contrasts, reduce(add, parts), tuple(dict.fromkeys(warnings)))

    def _parts(
        self, rows: TermWeights, given: int | None, name: str
    ) -> dict[Regression, dict[Key, Array]]:
        self._estimable.require_clusters(name)
        parts: dict[Regression, dict[Key, Array]] = {}
        for key, own in self._estimable.by_block(rows, name, given == AVERAGES).items():
            regression = self.regressions.regression(key) if given is None else Regression(given)
            parts.setdefault(regression, {})[key] = own
        return parts

    @cached_property
    @guarded
    def regressions(self) -> Regressions:
        """Fitted a second time if the first shows that some curves need more functions."""
        given = self.specification
        numbers = 150 + 3 * max(given.mean_size, given.sharp_size)  # for a visit, as measured
        require_memory(8 * numbers * self.panel.n_visits, "The work on bands and tests", SMALLER)
        design = TermDesign.standardised(self.panel, self.working.response).without_trends()
        first = Regressions(self.panel, self.working, given, design)
        return enlarged(first) if given.sharp_size else first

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
        regressions = self.regressions
        return regressions.rows.averages(np.ones(self.panel.n_visits), regressions.n_functions)


def _independent(part: Mapping[Key, Array]) -> dict[Key, Array]:
    """Weights of as many curves as are linearly independent, with the same span."""
    stacked = np.hstack(list(part.values()))
    sizes = np.maximum(np.abs(stacked).max(axis=1, keepdims=True), 1e-300)
    _, values, axes = np.linalg.svd(stacked / sizes, full_matrices=False)
    cuts = np.cumsum([own.shape[1] for own in part.values()])[:-1]
    return dict(zip(part, np.split(axes[values > 1e-7 * values[0]], cuts, axis=1), strict=True))
