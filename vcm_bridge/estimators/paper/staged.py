"""The bands of the paper's estimators: each term is handed to the stage that estimated it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.estimators.paper.differenced import DifferencedInference
from vcm_bridge.estimators.paper.options import DifferencingOptions, SeriesOptions
from vcm_bridge.estimators.paper.projected import ProjectedInference
from vcm_bridge.inference.curve import CurveEstimate
from vcm_bridge.inference.factor_levels import bonferroni, level_weights
from vcm_bridge.inference.intervals import CoefficientIntervals, TubeIntervals
from vcm_bridge.model.band import Band, BandKind, Hypothesis
from vcm_bridge.panel.panel import Panel

MANY_COVARIATES = 100  # with more in a stage, a quick test comes before the full one
UNREMARKABLE = 0.1  # a quick p-value above this stands


@dataclass(frozen=True, eq=False)
class StagedInference:
    """Bands, contrasts and tests of `projection`, `differencing` and `two-stage`."""

    meaning: ClassVar[Literal["confidence"]] = "confidence"

    panel: Panel
    projected: ProjectedInference | None
    differenced: DifferencedInference | None
    _known: dict[Any, CoefficientIntervals] = field(default_factory=dict, repr=False)
    _quick: dict[Any, float] = field(default_factory=dict, repr=False)

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of one term's curve."""
        return self.intervals(term).band(unit_time, level, kind)

    def contrast(
        self, weights: Mapping[int, float], unit_time: Array, level: float, kind: BandKind
    ) -> Band:
        """The band of a weighted sum of curves."""
        return self._combination(weights).band(unit_time, level, kind)

    def curve(self, weights: Mapping[int, float]) -> CurveEstimate:
        """A weighted sum of the terms' debiased curves."""
        return self._combination(weights).curve()

    def mean_curve(self) -> CurveEstimate:
        """The response's curve at the covariates' means."""
        return self._at_means().curve()

    def mean_band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of `mean_curve`."""
        return self._at_means().band(unit_time, level, kind)

    def p_value(self, term: int) -> float:
        """For the hypothesis that the curve is zero."""
        return self.test([term], "zero")

    def test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        """Several terms are a factor's: Bonferroni over its levels, each against their average."""
        contrasts, second = level_weights(self.panel, terms), self.projected
        p_values = (self._p_value(one, hypothesis) for one in contrasts)
        if second is None or not second.can_free(terms):
            return bonferroni(p_values)
        if len(second.columns) > MANY_COVARIATES and (quick := bonferroni(p_values)) > UNREMARKABLE:
            return quick
        return bonferroni(one.p_value(hypothesis) for one in second.levels(terms))

    def is_unremarkable(self, term: int) -> bool:
        """Whether the quick test settles a time-varying term, whose estimate would take longer."""
        try:
            return self._quick_p_value({term: 1.0}, "zero") > UNREMARKABLE
        except InferenceError:
            return False

    def intervals(self, term: int) -> CoefficientIntervals:
        """The term's debiased coefficients, and their covariance."""
        return self._combination({term: 1.0})

    def to_state(self) -> dict[str, Any]:
        """The JSON values and arrays from which `from_state` rebuilds this object."""
        state: dict[str, Any] = {}
        if first := self.differenced:
            state["differenced"] = {
                "options": DifferencingOptions.plain(first.options),
                "coefficients": first.coefficients,
            }
        if second := self.projected:
            state["projected"] = {
                "options": SeriesOptions.plain(second.options),
                "n_basis": int(second.n_basis),
                "covariates": second.covariates,
            }
        return state

    @classmethod
    def from_state(cls, panel: Panel, state: Mapping[str, Any]) -> "StagedInference":
        """The object that `to_state` described, for the same panel."""
        first = second = None
        if kept := state.get("differenced"):
            coefficients = np.array(kept["coefficients"], float)
            first = DifferencedInference(
                panel, DifferencingOptions(**kept["options"]), coefficients
            )
        if kept := state.get("projected"):
            options = SeriesOptions(**kept["options"])
            second = ProjectedInference(panel, options, kept["n_basis"], kept["covariates"], first)
        return cls(panel, second, first)

    def _at_means(self) -> CoefficientIntervals:
        if self.projected is None or not self.projected.options.intercept:
            raise InferenceError("The mean curve has no band: this fit has no intercept.")
        return self.projected.at_means()

    def _p_value(self, weights: Mapping[int, float], hypothesis: Hypothesis) -> float:
        quick = self._quick_p_value(weights, hypothesis)
        return quick if quick > UNREMARKABLE else self._combination(weights).p_value(hypothesis)

    def _quick_p_value(self, weights: Mapping[int, float], hypothesis: Hypothesis) -> float:
        """Without nodewise lassos, among many time-varying covariates; elsewhere zero."""
        first, key = self.differenced, (*weights.items(), hypothesis)
        if not (
            first and len(first.columns) > MANY_COVARIATES and first.columns.keys() >= {*weights}
        ):
            return 0.0
        if key not in self._quick:
            self._quick[key] = first.combination(weights, nodewise=False)[0].p_value(hypothesis)
        return self._quick[key]

    def _combination(self, weights: Mapping[int, float]) -> CoefficientIntervals:
        key = tuple(weights.items())
        if key not in self._known:
            self._known[key] = self._compute(weights)
        return self._known[key]

    def _compute(self, weights: Mapping[int, float]) -> CoefficientIntervals:
        first, second, p = self.differenced, self.projected, len(self.panel.x_names)
        varying = {j: w for j, w in weights.items() if first and j > p and j in first.columns}
        invariant = {j: w for j, w in weights.items() if j not in varying}
        for term in invariant:
            self._require_projected(term)
        if first is not None and not invariant:
            return first.combination(varying)[0]
        assert second is not None
        if first is None or not varying:
            return second.combination(invariant)[0]
        return _added([second.combination(invariant, sandwich=True), first.combination(varying)])

    def _require_projected(self, term: int) -> None:
        second, name = self.projected, self.panel.terms[term]
        if second and (term in second.columns or (term == 0 and second.options.intercept)):
            return
        if term > 0 and np.ptp(self.panel.column(name)) == 0:
            raise InferenceError(f"{name!r} has no band: it is constant. Remove it.")
        raise InferenceError(f"{name!r} has no band: this fit does not estimate its curve.")


@dataclass(frozen=True, eq=False)
class _SideBySide:
    """The functions that several bands use, as one basis."""

    parts: tuple[CoefficientIntervals, ...]

    def __call__(self, unit_time: Array) -> Array:
        return np.hstack([part.basis(unit_time)[:, : part.n_basis] for part in self.parts])


def _added(stages: list[tuple[CoefficientIntervals, Array | None]]) -> TubeIntervals:
    """The sum of two stages' curves, whose errors come from the same clusters."""
    parts = tuple(part for part, _ in stages)
    known = [shares[:, : part.n_basis] for part, shares in stages if shares is not None]
    if len(known) < len(stages):
        raise InferenceError("This contrast rests on a single subject, and has no band.")
    shares = np.hstack(known)
    return TubeIntervals(
        _SideBySide(parts),
        np.concatenate([part.estimates[: part.n_basis] for part in parts]),
        shares.T @ shares,
        shares.shape[1],
        shares.shape[1],
        min(part.degrees_of_freedom for part in parts),
        warnings=tuple(warning for part in parts for warning in part.warnings),
        given_allowance=sum(part.allowance for part in parts),
    )
