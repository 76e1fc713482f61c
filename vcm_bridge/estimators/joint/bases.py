"""The two families of curves. Both are orthonormal, nested, and ordered from smooth to rough."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh

from vcm_bridge.arrays import Array
from vcm_bridge.basis import FourierBasis

LARGEST = 41  # functions in a basis: twenty cycles over the time range

Families = tuple[bool, ...]  # the values of `Basis.periodic` to choose from

_DEGREE, _INTERVALS = 5, 60
_KNOTS = np.r_[np.zeros(_DEGREE), np.linspace(0, 1, _INTERVALS + 1), np.ones(_DEGREE)]


@dataclass(frozen=True)
class Basis:
    """The first `size` Fourier functions, or the `size` smoothest splines."""

    periodic: bool
    size: int

    def __call__(self, unit_time: Array) -> Array:
        if self.periodic:
            return FourierBasis(self.size)(unit_time)
        return BSpline(_KNOTS, _smoothest_splines()[:, : self.size], _DEGREE)(unit_time)

    @property
    def cycles(self) -> Array:
        """(size,) how often each function oscillates over the unit interval."""
        order = np.arange(self.size)
        return np.ceil(order / 2) if self.periodic else order / 2


@dataclass(frozen=True)
class Stacked:
    """Several bases side by side."""

    parts: tuple[Callable[[Array], Array], ...]

    def __call__(self, unit_time: Array) -> Array:
        return np.hstack([part(unit_time) for part in self.parts])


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
    coefficients = eigh((third.T * weights) @ third, (values.T * weights) @ values)[1]
    # Quadratics all have roughness zero, so the eigenproblem leaves their order open.
    legendre = np.polynomial.legendre.legvander(2 * times - 1, 2) * np.sqrt([1, 3, 5])
    coefficients[:, :3] = np.linalg.lstsq(values, legendre, rcond=None)[0]
    return (coefficients * np.sign(coefficients[-1]))[:, :LARGEST]
