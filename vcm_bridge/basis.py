"""Bases on the unit interval. Each maps times (T,) to values (T, size)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import BSpline

from vcm_bridge.arrays import Array

MOST_SMOOTH = 41  # functions in a SmoothBasis: twenty cycles over the time range

_DEGREE, _INTERVALS = 5, 60
_KNOTS = np.r_[np.zeros(_DEGREE), np.linspace(0, 1, _INTERVALS + 1), np.ones(_DEGREE)]


@dataclass(frozen=True)
class FourierBasis:
    """φ_1 = 1, φ_k = √2 cos(πkt) for even k, φ_k = √2 sin(π(k − 1)t) for odd k.

    Parameters
    ----------
    size : int
        The number of functions.
    """

    size: int

    def __call__(self, unit_time: Array) -> Array:
        values = np.ones((len(unit_time), self.size))
        # Powers of e^(2πit) hold each cosine beside its sine, at one exponential per time.
        turns = np.repeat(np.exp(2j * np.pi * unit_time)[:, None], self.size // 2, axis=1)
        values[:, 1:] = np.sqrt(2) * np.cumprod(turns, axis=1).view(float)[:, : self.size - 1]
        return values


@dataclass(frozen=True)
class SmoothBasis:
    """The smoothest splines: orthonormal, nested, ordered from smooth to rough, and not periodic.

    Parameters
    ----------
    size : int
        The number of functions, at most 41. The first three span the quadratics.
    """

    size: int

    def __post_init__(self) -> None:
        if self.size > MOST_SMOOTH:
            raise ValueError(f"There are {MOST_SMOOTH} smooth functions, not {self.size}.")

    def __call__(self, unit_time: Array) -> Array:
        return _splines(self.size)(unit_time)


Family = type[FourierBasis] | type[SmoothBasis]


@cache
def _splines(size: int) -> BSpline:
    return BSpline(_KNOTS, _smoothest_splines()[:, :size], _DEGREE)


@cache
def _smoothest_splines() -> Array:
    """B-spline coefficients of the orthonormal splines of least ∫f‴² (Demmler and Reinsch).

    They begin with Legendre's polynomials, but unlike those stay bounded at the ends.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_DEGREE + 1)
    times = ((np.arange(_INTERVALS)[:, None] + (nodes + 1) / 2) / _INTERVALS).ravel()
    weights = np.tile(weights, _INTERVALS) / (2 * _INTERVALS)
    splines = BSpline(_KNOTS, np.eye(_INTERVALS + _DEGREE), _DEGREE)
    values, third = splines(times), splines(times, nu=3)
    # The eigenproblem itself would square the condition, and differ by 1e-6 between processors.
    root = np.sqrt(weights)[:, None]
    orthonormal = np.linalg.inv(np.linalg.qr(root * values, mode="r"))
    rotation = np.linalg.svd(root * third @ orthonormal, full_matrices=False).Vh[::-1].T
    coefficients = orthonormal @ rotation
    # Quadratics all have roughness zero, so the eigenproblem leaves their order open.
    legendre = np.polynomial.legendre.legvander(2 * times - 1, 2) * np.sqrt([1, 3, 5])
    coefficients[:, :3] = np.linalg.lstsq(values, legendre, rcond=None)[0]
    return (coefficients * np.sign(coefficients[-1]))[:, :MOST_SMOOTH]
