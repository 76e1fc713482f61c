"""Confidence bands from the debiased coefficients that an R method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.inference.curve import CurveEstimate
from vcm_bridge.inference.factor_levels import bonferroni, level_weights
from vcm_bridge.inference.intervals import CoefficientIntervals, TubeIntervals
from vcm_bridge.inference.standard_errors import LEAST_FREEDOM, FrequencyErrors, sandwich_caveats
from vcm_bridge.model.band import Band, BandKind, Hypothesis
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.grid import spline_basis

AS_GOOD_AS_NORMAL = 1e10  # degrees of freedom


@dataclass(frozen=True, eq=False)
class DebiasedBands:
    """The native estimators' bands and tests, on R's estimates and standard errors.

    R's scores and residuals give the correlations, and the errors of contrasts.
    """

    meaning: ClassVar[Literal["confidence"]] = "confidence"

    panel: Panel
    basis: Array  # spline coefficients of the K functions that the estimates are coefficients of
    estimates: Array  # (K, terms); NaN for a term without a band
    errors: Array  # (K, terms)
    freedom: Array  # (terms,)
    directions: Array  # (n, terms) θ
    residuals: Array  # (n, K)
    used: Array  # (K, terms): 1 where the initial fit is not zero
    n_basis: Array  # these three are single values
    delta: Array
    sandwich: Array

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

    def p_value(self, term: int) -> float:
        """For the hypothesis that the curve is zero."""
        return self.test([term], "zero")

    def test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        """Several terms are a factor's: Bonferroni over its levels, each against their average."""
        contrasts = level_weights(self.panel, terms)
        return bonferroni(self._combination(one).p_value(hypothesis) for one in contrasts)

    def intervals(self, term: int) -> CoefficientIntervals:
        """The term's debiased coefficients, and their covariance."""
        return self._combination({term: 1.0})

    def to_state(self) -> dict[str, Any]:
        """The arrays from which `from_state` rebuilds this object."""
        return {item.name: getattr(self, item.name) for item in fields(self)[1:]}

    @classmethod
    def from_state(cls, panel: Panel, state: Mapping[str, Any]) -> "DebiasedBands":
        """From `to_state`, or from what r_scripts/lib/paper/frequency_bands.R returns."""
        return cls(panel, *(np.array(state[item.name], float) for item in fields(cls)[1:]))

    def _combination(self, weights: Mapping[int, float]) -> CoefficientIntervals:
        terms, factors = list(weights), np.array(list(weights.values()))
        for term in terms:
            if not np.isfinite([self.estimates[:, term], self.errors[:, term]]).all():
                name = self.panel.terms[term]
                raise InferenceError(f"{name!r} has no band: {self._reason(term)}")
        direction = self.directions[:, terms] @ factors
        # R's errors of one term, over the length of its θ, are the noise levels if they are pooled.
        sigmas = self.errors[:, terms[0]] / np.linalg.norm(self.directions[:, terms[0]])
        covariance = self._errors.pooled(direction) * np.outer(sigmas, sigmas)
        freedom, shares = float(self.freedom[terms].min()), None
        warnings: tuple[str, ...] = ()
        if self.sandwich.item():
            spread, names = self._errors.sandwich(direction), (self.panel.terms[j] for j in terms)
            warnings = sandwich_caveats(listing(names), spread.freedom, self.panel.cluster_name)
            if spread.freedom >= LEAST_FREEDOM:
                shares, freedom = spread.shares, max(spread.freedom, 1.0)
                if len(terms) == 1:
                    norms = np.maximum(np.linalg.norm(shares, axis=0), 1e-300)
                    shares = shares / norms * self.errors[:, terms[0]] * abs(factors[0])
                covariance = shares.T @ shares
        return (CoefficientIntervals if shares is None else TubeIntervals)(
            basis=Curves(spline_basis, self.basis),
            estimates=self.estimates[:, terms] @ factors,
            covariance=covariance,
            n_basis=int(self.n_basis.item()),
            n_considered=len(covariance),
            degrees_of_freedom=min(freedom, AS_GOOD_AS_NORMAL),
            delta=self.delta.item(),
            warnings=warnings,
        )

    @cached_property
    def _errors(self) -> FrequencyErrors:
        """At noise levels of 1."""
        used, panel = self.used[:, 1:].T != 0, self.panel
        x = panel.x[:, used.any(axis=1)]
        design = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])
        ones = np.ones(used.shape[1])
        used = np.vstack([ones > 0, used[used.any(axis=1)]])
        return FrequencyErrors(design, used, self.residuals, ones, panel.clusters)

    def _reason(self, term: int) -> str:
        if term == 0:
            return "this method centres the data. Use 'projection' for the intercept."
        if np.ptp(self.panel.column(self.panel.terms[term])) == 0:
            return "it is constant. Remove it."
        return "the other covariates reproduce it. Remove the redundant ones."
