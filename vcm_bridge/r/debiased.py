"""Confidence bands from the debiased Fourier coefficients that an R method returns."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.intervals import CoefficientIntervals
from vcm_bridge.model.band import Band, BandKind
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel

AS_GOOD_AS_NORMAL = 1e10  # degrees of freedom


@dataclass(frozen=True, eq=False)
class DebiasedBands:
    """The native estimators' bands and test, on R's estimates and standard errors."""

    meaning: ClassVar[Literal["confidence"]] = "confidence"

    panel: Panel
    functions: Curves  # the K functions that the estimates are coefficients of
    estimates: Array  # (K, 1 + p + q); NaN for a term without a band
    errors: Array  # (K, 1 + p + q)
    correlation: Array  # (K, K)
    n_basis: int
    degrees_of_freedom: float
    delta: float

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        return self.intervals(term).band(unit_time, level, kind)

    def p_value(self, term: int) -> float:
        return self.intervals(term).p_value()

    def intervals(self, term: int) -> CoefficientIntervals:
        estimates, errors = self.estimates[:, term], self.errors[:, term]
        if not np.isfinite([estimates, errors]).all():
            raise InferenceError(f"{self.panel.terms[term]!r} has no band: {self._reason(term)}")
        return CoefficientIntervals(
            basis=self.functions,
            estimates=estimates,
            covariance=self.correlation * np.outer(errors, errors),
            n_basis=self.n_basis,
            n_considered=len(estimates),
            degrees_of_freedom=min(self.degrees_of_freedom, AS_GOOD_AS_NORMAL),
            delta=self.delta,
        )

    def _reason(self, term: int) -> str:
        if term == 0:
            return "this method centres the data. Use 'projection' for the intercept."
        if np.ptp(self.panel.column(self.panel.terms[term])) == 0:
            return "it is constant. Remove it."
        return "the other covariates reproduce it. Remove the redundant ones."
