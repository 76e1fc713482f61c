"""Families of random curves on the unit interval."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.basis import FourierBasis
from vcm_bridge.panel.panel import INTERCEPT

# Gauss-Legendre rule on [0, 1], exact to rounding for the products of any family's functions.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


@dataclass(frozen=True, eq=False)
class CurveFamily:
    """Curves Σ_k ζ_k d_k f_k(t) with independent ζ_k ~ U(−1, 1)."""

    functions: Callable[[Array], Array]  # times (T,) to the f_k, (T, K)
    decay: Array  # (K,) the d_k

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(K, count) coefficients of curves whose expected mean square over time is 1."""
        expected = np.trace(self.inner_products(np.diag(self.decay))) / 3
        weights = rng.uniform(-1, 1, (count, len(self.decay)))
        return (weights * self.decay).T / np.sqrt(expected)

    def inner_products(self, coefficients: Array) -> Array:
        """(J, J) integrals of the products of the curves with these (K, J) coefficients."""
        values = self.functions((_NODES + 1) / 2) @ coefficients
        return (values.T * _WEIGHTS / 2) @ values


@dataclass(frozen=True, eq=False)
class TrueCurves:
    """A panel's `truth`: from times to a column for each term whose curve is not zero."""

    functions: Callable[[Array], Array]
    coefficients: Array  # (K, terms)
    terms: tuple[str, ...]
    intercept: float = 0.0
    constants: Mapping[str, float] = field(default_factory=dict)  # added to these terms' curves

    def __call__(self, times: Array) -> pd.DataFrame:
        times = np.asarray(times, dtype=float)
        values = self.functions(times) @ self.coefficients
        curves = pd.DataFrame(values, index=pd.Index(times, name="time"), columns=list(self.terms))
        if self.intercept:
            curves.insert(0, INTERCEPT, self.intercept)
        for term, value in self.constants.items():
            curves[term] = curves.get(term, 0.0) + value
        return curves


def _cubic_splines(t: Array) -> Array:
    """The three functions of R's `bs(t, df = 3)` on [0, 1]."""
    return np.column_stack([3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])


def _smooth_shapes(t: Array) -> Array:
    """A level, a trend, a decay, a step, a bump and a wave: no estimator's basis spans them."""
    return np.column_stack(
        [
            np.ones_like(t),
            2 * t - 1,
            2 * np.exp(-4 * t),
            np.tanh(6 * (t - 0.6)),
            1.5 * np.exp(-(((t - 0.35) / 0.2) ** 2)),
            np.sin(2.5 * np.pi * t),
        ]
    )


FAMILIES = {
    "trigonometric": CurveFamily(FourierBasis(30), (np.arange(1, 31) // 2 + 1.0) ** -2.1),
    "spline": CurveFamily(_cubic_splines, np.ones(3)),
    "smooth": CurveFamily(_smooth_shapes, np.ones(6)),
}


def random_curves(
    family: str, time: Array, *, levels: bool
) -> tuple[Callable[[np.random.Generator, int], Array], Array]:
    """What draws the coefficients of random effects, and their functions at the times.

    With `levels` the effects are normal constants.
    """
    if levels:
        return lambda rng, count: rng.standard_normal((1, count)), np.ones((len(time), 1))
    return FAMILIES[family].draw, FAMILIES[family].functions(time)
