"""From a curve's debiased coefficients to its bands and its test (the paper's section 5)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.curve import CurveEstimate
from vcm_bridge.model.band import Band, BandKind, Hypothesis

# The tube formula is close to exact for normal estimates without bias, and these are neither. It
# gets this share of the error that a band may make.
TUBE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class CoefficientIntervals:
    """One curve's coefficients on `basis`: Bonferroni intervals, and the band that they span.

    The band uses the first `n_basis` coefficients. The test uses all that are given, with
    weights that are fixed over `n_considered`, so that choosing `n_basis` from the data does not
    inflate it.
    """

    basis: Callable[[Array], Array]  # unit times (T,) to (T, at least n_basis)
    estimates: Array  # (K,)
    covariance: Array  # (K, K)
    n_basis: int
    n_considered: int
    degrees_of_freedom: float
    delta: float = 1.0
    warnings: tuple[str, ...] = ()
    given_allowance: float | None = None  # for a sum of curves that each have their own
    has_origin: bool = False  # as the intercept has: its level is no measure of its size

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def allowance(self) -> float:
        """δ, for frequencies left out: the paper's order at smoothness 2, at the curve's scale."""
        if self.given_allowance is not None:
            return self.given_allowance
        size = float(np.linalg.norm(self.estimates[int(self.has_origin) : self.n_basis]))
        return float(self.delta * size * np.log(self.n_basis + 1) / self.n_basis**2)

    def band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        values = self.basis(unit_time)[:, : self.n_basis]
        if kind == "pointwise":
            half = self._quantile(level, 1) * self._errors(values)
        else:
            half = self._simultaneous(unit_time, values, level)
        centre, half = values @ self.estimates[: self.n_basis], half + self.allowance
        return Band(centre, centre - half, centre + half, self.warnings)

    def curve(self) -> CurveEstimate:
        """The coefficients that the band uses."""
        size = self.n_basis
        return CurveEstimate(
            lambda times: self.basis(times)[:, :size],
            self.estimates[:size],
            self.covariance[:size, :size],
            self.degrees_of_freedom,
            warnings=self.warnings,
        )

    def p_value(self, hypothesis: Hypothesis = "zero") -> float:
        """Bonferroni over the coefficients, weighting the k-th by 1/k, as smooth curves suggest.

        The first function is the constant, so a constant curve leaves all the others zero.
        """
        first = int(hypothesis == "constant")
        estimates, errors = self.estimates[first:], self.standard_errors[first:]
        if len(errors) == 0:
            raise InferenceError(
                "The curves have one basis function, and so cannot be tested for change. Raise "
                "n_basis, or use basis='non-periodic' if there are only two times."
            )
        ratios = np.divide(np.abs(estimates), errors, out=np.zeros(len(errors)), where=errors > 0)
        weights = 1 / np.arange(1, self.n_considered - first + 1)
        singles = 2 * stdtr(self.degrees_of_freedom, -ratios)
        return float(min(1, np.min(singles / weights[: len(singles)]) * weights.sum()))

    def _simultaneous(self, unit_time: Array, values: Array, level: float) -> Array:
        widths = self._quantile(level, self.n_basis) * self.standard_errors[: self.n_basis]
        return np.abs(values) @ widths

    def _errors(self, values: Array) -> Array:
        covariance = self.covariance[: self.n_basis, : self.n_basis]
        return np.sqrt(np.maximum(np.sum(values @ covariance * values, axis=1), 0))

    def _quantile(self, level: float, count: int) -> float:
        return float(-stdtrit(self.degrees_of_freedom, (1 - level) / (2 * count)))


class InterpolatedIntervals(CoefficientIntervals):
    """Bonferroni intervals at 2K equally spaced times, and every curve through them."""

    def _simultaneous(self, unit_time: Array, values: Array, level: float) -> Array:
        count = 2 * self.n_basis
        at_knots = self.basis(np.arange(1, count + 1) / count)[:, : self.n_basis]
        widths = self._quantile(level, count) * self._errors(at_knots)
        return np.abs(periodic_kernel(unit_time, count)) @ widths


class TubeIntervals(CoefficientIntervals):
    """A band by the tube formula, which is about half as wide as the sum of the intervals."""

    def _simultaneous(self, unit_time: Array, values: Array, level: float) -> Array:
        level = 1 - TUBE_SHARE * (1 - level)
        band = self.curve().band(unit_time, level, "simultaneous", np.linspace(0, 1, 401))
        return band.upper - band.estimate


def periodic_kernel(unit_time: Array, count: int) -> Array:
    """(T, count) weights that interpolate from the times j/count, for an even count.

    sin(π·count·d) / (count·tan(πd)) is sinc wrapped round the circle. Unlike sinc, it reproduces
    every wave of fewer than count/2 cycles exactly.
    """
    distances = (unit_time[:, None] - np.arange(1, count + 1) / count + 0.5) % 1 - 0.5
    return np.sinc(count * distances) / np.sinc(distances) * np.cos(np.pi * distances)
