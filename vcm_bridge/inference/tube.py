"""Bands and a test from a curve's largest t-statistic, by Hotelling's tube formula.

For a smooth standardised Gaussian process that traces a path of length κ on the unit sphere,
P(max |Z| > c) ≤ 2Φ(−c) + (κ/π)·exp(−c²/2), and the bound is close where that is small. A
t-statistic enters as the normal score of the same tail probability.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from vcm_bridge.arrays import Array
from vcm_bridge.model.band import Band, BandKind


@dataclass(frozen=True, eq=False)
class Tube:
    """An estimated curve. At each time the largest of its variance estimates is used."""

    basis: Callable[[Array], Array]  # unit times (T,) to (T, K)
    estimates: Array  # (K,)
    covariances: Array  # (estimators, K, K)
    grid: Array  # (G,) the unit times over which the band is simultaneous
    freedom: Array  # (G,) degrees of freedom
    warnings: tuple[str, ...] = ()

    def band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        tail = (1 - level) / 2
        if kind == "simultaneous":
            tail = ndtr(-brentq(lambda score: self._exceedance(score) - (1 - level), 0, 40))
        centre, errors = self._at(unit_time)
        half = -stdtrit(np.interp(unit_time, self.grid, self.freedom), tail) * errors
        return Band(centre, centre - half, centre + half, self.warnings)

    def p_value(self) -> float:
        """One minus the highest level at which the simultaneous band leaves out zero somewhere."""
        centre, errors = self._at(self.grid)
        tail = stdtr(self.freedom, -np.abs(centre) / errors).min()
        return min(self._exceedance(-ndtri(tail)), 1.0)

    def _at(self, unit_time: Array) -> tuple[Array, Array]:
        values = self.basis(unit_time)
        variances = np.sum(values @ self.covariances * values, axis=2).max(axis=0)
        return values @ self.estimates, np.sqrt(variances)

    def _exceedance(self, score: float) -> float:
        return float(2 * ndtr(-score) + self._length / np.pi * np.exp(-(score**2) / 2))

    @cached_property
    def _length(self) -> float:
        values = self.basis(self.grid)
        weighted = values @ self.covariances
        spreads = np.sqrt(np.sum(weighted * values, axis=2))
        cosines = np.sum(weighted[:, 1:] * values[:-1], axis=2) / spreads[:, 1:] / spreads[:, :-1]
        return float(np.arccos(np.clip(cosines, -1, 1)).sum(axis=1).max())
