"""Bands, contrasts and tests for a joint fit.

They do not come from the posterior. The curve in question is fitted again, on the part of its
column that its controls leave, and its variance is that between clusters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.estimators.joint.clearing import Collinear
from vcm_bridge.estimators.joint.columns import Columns
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.fitted import Fitted
from vcm_bridge.estimators.joint.leftovers import Leftovers, SubjectLeftovers, VisitLeftovers
from vcm_bridge.estimators.joint.partial import Partial
from vcm_bridge.estimators.joint.refit import GRID, Refitted
from vcm_bridge.estimators.joint.wald import p_value
from vcm_bridge.inference.nodewise import NEARLY_COLLINEAR
from vcm_bridge.model.band import Band, BandKind, Hypothesis
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import Panel

FEWEST_CLUSTERS = 4


@dataclass(frozen=True, eq=False)
class JointInference:
    meaning: ClassVar[Literal["confidence"]] = "confidence"
    panel: Panel
    fitted: Fitted
    _refits: dict[object, tuple[Refitted, float, tuple[str, ...]]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type["JointInference"], tuple[Any, ...]]:
        """Without the caches, which hold copies of the covariates."""
        return type(self), (self.panel, self.fitted, self._refits)

    def to_state(self) -> dict[str, Any]:
        return self.fitted.to_state()

    @classmethod
    def from_state(cls, panel: Panel, state: Mapping[str, Any]) -> "JointInference":
        return cls(panel, Fitted.from_state(state))

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        return self.contrast({term: 1.0}, unit_time, level, kind)

    def contrast(
        self, weights: Mapping[int, float], unit_time: Array, level: float, kind: BandKind
    ) -> Band:
        """A sum of β and γ is estimated in two parts, whose bands are added at half the risk."""
        vector = np.zeros(len(self.panel.terms))
        vector[list(weights)] = list(weights.values())
        is_varying = np.arange(len(vector)) > len(self.panel.x_names)
        parts = [part for part in (vector * ~is_varying, vector * is_varying) if part.any()]
        level = 1 - (1 - level) / len(parts)
        bands = [self._band(self._leftovers(part), part, unit_time, level, kind) for part in parts]
        limits = np.sum([(band.estimate, band.lower, band.upper) for band in bands], axis=0)
        return Band(*limits, warnings=sum((band.warnings for band in bands), ()))  # type: ignore[misc]

    def mean_band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        return self._band(
            self._at_means, np.eye(1, len(self.panel.terms))[0], unit_time, level, kind
        )

    def p_value(self, term: int) -> float:
        return self.test([term], "zero")

    def test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        weights = np.zeros((len(terms), len(self.panel.terms)))
        weights[np.arange(len(terms)), list(terms)] = 1
        first, moving = len(self.panel.x_names), hypothesis == "constant"
        if min(terms) <= first < max(terms):  # a factor's columns can be of both kinds
            parts = [[j for j in terms if (j > first) == varying] for varying in (False, True)]
            return min(1.0, 2 * min(self.test(part, hypothesis) for part in parts))
        leftovers = self._leftovers(weights.sum(axis=0))
        shapes = leftovers.shapes(moving=moving)
        if shapes.functions.shape[1] <= moving:
            raise InferenceError("A change over time cannot be tested with visits at one time.")
        return p_value(self._partial(leftovers, weights)[0], shapes, moving=moving)

    def confounding(self, model: Regression, suspects: Sequence[int]) -> float:
        """The p-value for δ = 0: Bonferroni's over all averages, from the likeliest suspects."""
        self._require_clusters("The subjects' averages")
        vars(self)["_model"] = model  # its columns are made already
        x, averages, found = model.x, model.averages, [1.0]
        shapes = self._invariant.shapes(moving=False)
        for unit in suspects:
            values = averages.values[averages.of(np.array([unit]))]
            none = sparse.csc_array((len(self.panel.terms), len(values)))
            columns = Columns(
                np.vstack([x.values, values]),
                True,
                (*x.names, ""),
                np.r_[x.bounds, len(x.values) + len(values)],
                sparse.hstack([x.to_terms, none], format="csc"),
            )
            leftovers = replace(self._invariant, columns=columns)
            try:
                cleared = leftovers.clearing(
                    np.eye(len(values), 1 + len(columns.values), 1 + len(x.values))
                )
            except Collinear:
                continue
            nothing = np.zeros((len(values), len(self.panel.terms)))
            found.append(p_value(leftovers.partial(cleared, nothing), shapes, moving=False))
        return min(1.0, min(found) * len(averages.names))

    def _band(
        self, leftovers: Leftovers, weights: Array, unit_time: Array, level: float, kind: BandKind
    ) -> Band:
        """Widened, where need be, to hold the fit's own curve."""
        key = (leftovers is vars(self).get("_at_means"), weights.tobytes())
        if key not in self._refits:
            partial, scale, warnings = self._partial(leftovers, weights[None])
            self._refits[key] = Refitted.of(partial, leftovers.families), scale, warnings
        refitted, scale, warnings = self._refits[key]
        time_map = self.panel.time_map
        band = refitted.band(time_map.to_unit(time_map.grid(len(GRID))), unit_time, level, kind)
        curves = self.fitted.curves
        own = curves.basis(unit_time) @ (
            curves.coefficients @ self._at_origin(leftovers, weights[None])[0]
        )
        lower, upper = np.minimum(band.lower * scale, own), np.maximum(band.upper * scale, own)
        return Band(band.estimate * scale, lower, upper, warnings)

    def _at_origin(self, leftovers: Leftovers, weights: Array) -> Array:
        """The (d, terms) weights, with the intercept's spread over the terms of its origin."""
        if isinstance(leftovers, SubjectLeftovers):
            return weights + weights[:, :1] * leftovers.origin
        return weights

    def _partial(
        self, leftovers: Leftovers, weights: Array
    ) -> tuple[Partial, float, tuple[str, ...]]:
        """The regression for (d, terms) weights, its unit in the user's, and any warning."""
        terms = np.flatnonzero(weights.any(axis=0))
        name = listing(self.panel.terms[j] for j in terms)
        self._require_clusters(name)
        contrasts = leftovers.contrasts(weights)
        reach = np.abs(leftovers.columns.to_terms).sum(axis=1)[terms] + (terms == 0)
        known = contrasts.any(axis=1)
        if not known.any() or (len(weights) == 1 and not reach.all()):
            raise InferenceError(
                f"{name} has no band: it is the same for all subjects, so the data cannot tell its "
                "curve from the intercept's."
            )
        scales = np.abs(contrasts[known]).max(axis=1, keepdims=True)
        try:
            cleared = leftovers.clearing(contrasts[known] / scales)
        except Collinear as error:
            partners = listing(leftovers.names(error.args[0])) or "the subjects' random effects"
            raise InferenceError(
                f"{name} has no band: the data cannot tell its curve from those of {partners}, "
                "which it repeats. Remove one of them."
            ) from None
        warnings: tuple[str, ...] = ()
        if cleared.share < NEARLY_COLLINEAR and terms[0] > 0:
            partners = listing(leftovers.names(cleared.partners))
            warnings = (f"{name} is nearly collinear with {partners}, which widens its band.",)
        partial = leftovers.partial(cleared, self._at_origin(leftovers, weights[known]) / scales)
        return partial, scales[0, 0] * abs(self._model.unit), warnings

    def _require_clusters(self, name: str) -> None:
        count = self.panel.clusters.max() + 1
        if count < FEWEST_CLUSTERS:
            across = "subjects" if self.panel.cluster_name is None else "clusters"
            raise InferenceError(
                f"{name} has no band: its errors are judged across {across}, which takes "
                f"{FEWEST_CLUSTERS}, and there are {count}."
            )
        if np.ptp(self.panel.response) == 0:
            raise InferenceError(f"{name} has no band: the response never varies.")

    def _leftovers(self, weights: Array) -> Leftovers:
        if weights[1 + len(self.panel.x_names) :].any():
            return self._varying
        return self._at_zero if weights[0] else self._invariant

    @cached_property
    def _model(self) -> Regression:
        return Regression(self.panel, self.fitted.basis, self.fitted.exogenous, self.fitted.weights)

    @cached_property
    def _weights(self) -> Precision:
        schedule, unit = self._model.schedule, abs(self._model.unit)
        variances = np.exp(self.fitted.log_noise(schedule.times)[:, 0] - 2 * np.log(unit))
        return Precision.of(schedule, self.fitted.factors(schedule.times) / unit, variances)

    @cached_property
    def _invariant(self) -> SubjectLeftovers:
        origin = np.r_[0, term_means(self.panel)[1:]]
        return SubjectLeftovers(self._model, self.fitted, self._model.x, self._weights, origin)

    @cached_property
    def _at_means(self) -> SubjectLeftovers:
        """With the weights by which the mean curve was fitted."""
        return replace(self._invariant, weights=self._weights.for_mean())

    @cached_property
    def _at_zero(self) -> SubjectLeftovers:
        return replace(self._at_means, origin=np.zeros(len(self.panel.terms)))

    @cached_property
    def _varying(self) -> VisitLeftovers:
        weights = self._weights if self.fitted.exogenous else self._weights.without_levels()
        return VisitLeftovers(self._model, self.fitted, self._model.z, weights)
