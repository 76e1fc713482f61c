"""An estimated curve with its covariance, and the intervals, bands and tests that follow from them.

Simultaneous bands use Hotelling's tube formula. For a smooth standardised Gaussian process that
traces a path of length κ on the unit sphere, P(max |Z| > c) ≤ 2Φ(−c) + (κ/π)·exp(−c²/2), and the
bound is close where that is small. A t-statistic enters as the normal score of the same tail.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.model.band import Band, BandKind, Inference
from vcm_bridge.panel.panel import Panel

GRID_SIZE = 201  # the times over which a band is simultaneous
_STEP = 1e-5  # of the unit interval, in differentiating a basis


class Interval(NamedTuple):
    """One number that a curve determines. `p_value` is for its being zero."""

    estimate: float
    se: float
    df: float
    lower: float
    upper: float
    p_value: float

    @classmethod
    def of(cls, estimate: float, error: float, freedom: float, level: float) -> "Interval":
        """For an estimate that has a t distribution about the truth."""
        half = -float(stdtrit(freedom, (1 - level) / 2)) * error
        p_value = (
            2 * float(stdtr(freedom, -abs(estimate) / error)) if error else float(not estimate)
        )
        return cls(estimate, error, freedom, estimate - half, estimate + half, p_value)


@dataclass(frozen=True, eq=False)
class CurveEstimate:
    """A curve's coefficients, which are taken to have a t distribution about the truth.

    Parameters
    ----------
    basis : callable
        From (T,) times on the unit interval to (T, K) values.
    coefficients : ndarray
        (K,).
    covariance : ndarray
        (K, K) of their errors.
    freedom : float or callable
        The degrees of freedom, or a function that gives them for (T, K) linear combinations.
    modelled : ndarray, optional
        (K, K) a steadier covariance, from which to take the correlations between times.
    warnings : tuple of str
        What a reader must be told.
    unit : float
        What the curve is to be multiplied by.
    scores : ndarray, optional
        (K, G) each cluster's share of the coefficients' errors, which ties this curve's errors to
        another's.
    floor : ndarray, optional
        (K, K) a covariance below which no variance is taken.
    influence : ndarray, optional
        (K, N) the weights of the whitened responses, which tie this curve's `floor` to another's.
    """

    basis: Callable[[Array], Array]
    coefficients: Array
    covariance: Array
    freedom: float | Callable[[Array], Array] = np.inf
    modelled: Array | None = None
    warnings: tuple[str, ...] = ()
    unit: float = 1.0
    scores: Array | None = None
    floor: Array | None = None
    influence: Array | None = None

    def errors(self, functionals: Array) -> Array:
        """Standard errors.

        Parameters
        ----------
        functionals : ndarray
            (T, K) linear combinations of the coefficients.

        Returns
        -------
        ndarray
            (T,).
        """
        variances = np.sum(functionals @ self.covariance * functionals, axis=1)
        least = 0 if self.floor is None else np.vecdot(functionals @ self.floor, functionals)
        return np.asarray(self.unit * np.sqrt(np.maximum(variances, least)))

    def interval(self, functional: Array, level: float) -> Interval:
        """One number that the curve determines, such as its average.

        Parameters
        ----------
        functional : ndarray
            (K,) a linear combination of the coefficients.
        level : float
            The confidence level.

        Returns
        -------
        Interval
            The estimate, its standard error, degrees of freedom, limits and p-value.
        """
        estimate = self.unit * float(functional @ self.coefficients)
        error = float(self.errors(functional[None])[0])
        return Interval.of(estimate, error, float(self._freedom(functional[None])[0]), level)

    def band(self, unit_time: Array, level: float, kind: BandKind, grid: Array) -> Band:
        """A confidence band.

        Parameters
        ----------
        unit_time : ndarray
            (T,) times on the unit interval.
        level : float
            The confidence level.
        kind : {"simultaneous", "pointwise"}
            Whether it is to hold the whole curve, or each value.
        grid : ndarray
            The times on the unit interval over which a band is simultaneous.

        Returns
        -------
        Band
            The estimate and the limits at those times.
        """
        tail, values = (1 - level) / 2, self.basis(unit_time)
        if kind == "simultaneous":
            length = self._length(self.basis(grid))
            tail = ndtr(-brentq(lambda score: exceedance(score, length) - (1 - level), 0, 40))
        centre = self.unit * (values @ self.coefficients)
        half = -stdtrit(self._freedom(values), tail) * self.errors(values)
        return Band(centre, centre - half, centre + half, self.warnings)

    def band_p_value(self, grid: Array) -> float:
        """The test of a zero curve that agrees with the simultaneous band.

        Parameters
        ----------
        grid : ndarray
            The times on the unit interval over which a band is simultaneous.

        Returns
        -------
        float
            One minus the highest level at which the band leaves out zero somewhere.
        """
        values = self.basis(grid)
        errors = np.maximum(self.errors(values) / self.unit, 1e-150)
        tail = stdtr(self._freedom(values), -np.abs(values @ self.coefficients) / errors).min()
        return min(float(exceedance(-ndtri(tail), self._length(values))), 1.0)

    def derivative(self, length: float) -> Self:
        """The curve's slope.

        Parameters
        ----------
        length : float
            That of the unit interval, in the user's units of time.

        Returns
        -------
        CurveEstimate
            With the same coefficients.
        """
        return replace(self, basis=Derivative(self.basis), unit=self.unit / length)

    def _freedom(self, functionals: Array) -> Array:
        if callable(self.freedom):
            return self.freedom(functionals)
        return np.full(len(functionals), self.freedom)

    def _length(self, values: Array) -> float:
        weighted = values @ self._correlated
        spreads = np.sqrt(np.maximum(np.sum(weighted * values, axis=1), 1e-150))
        cosines = np.sum(weighted[1:] * values[:-1], axis=1) / spreads[1:] / spreads[:-1]
        return float(np.arccos(np.clip(cosines, -1, 1)).sum())

    @cached_property
    def _correlated(self) -> Array:
        return self.covariance if self.modelled is None else self.modelled


def curve_of(inference: Inference, weights: Mapping[int, float]) -> CurveEstimate:
    """A weighted sum of terms' curves, from an inference that has the optional method `curve`."""
    if not hasattr(inference, "curve"):
        raise InferenceError(
            "This method gives finished bands, and no covariance from which to make other "
            "estimates. Give its inference a method `curve`, or its fit a posterior."
        )
    return cast(CurveEstimate, inference.curve(weights))


def band_grid(panel: Panel) -> Array:
    """Unit times across the range on which curves are reported."""
    return panel.time_map.to_unit(panel.time_map.grid(GRID_SIZE))


@dataclass(frozen=True, eq=False)
class Derivative:
    """A basis's derivative, by central differences, which are one-sided at the ends."""

    basis: Callable[[Array], Array]

    def __call__(self, unit_time: Array) -> Array:
        before, after = np.clip([unit_time - _STEP, unit_time + _STEP], 0, 1)
        return (self.basis(after) - self.basis(before)) / (after - before)[:, None]


def exceedance(score: Array | float, length: Array | float) -> Array:
    """The tube formula's chance of passing that score, for a path of that length."""
    return np.asarray(2 * ndtr(-score) + length / np.pi * np.exp(-(score**2) / 2))
