"""The families of curves. Each is nested, and ordered from smooth to rough."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from vcm_bridge.arrays import Array
from vcm_bridge.basis import MOST_SMOOTH, FourierBasis, SmoothBasis

_SHARES = np.linspace(0, 1, 7)
_UNEVEN = 0.15  # the distance of the visits' quantiles from even ones that is worth a warp


@dataclass(frozen=True)
class Basis:
    """The first `size` Fourier functions, or the smoothest splines.

    With `warp`, the sextiles of the visit times, the splines are in a time that runs faster where
    visits are close. With `log_spread`, they are all multiplied by the exponential of the curve
    that has those coefficients.
    """

    periodic: bool
    size: int
    warp: tuple[float, ...] = ()
    log_spread: tuple[float, ...] = ()

    def __call__(self, unit_time: Array) -> Array:
        if self.periodic:
            return FourierBasis(self.size)(unit_time)
        if self.warp:
            inside = np.clip(unit_time, self.warp[0], self.warp[-1])
            shares = PchipInterpolator(self.warp, _SHARES)(inside)
            unit_time = 0.9 * shares + 0.1 * unit_time
        if not (known := self.log_spread):
            return SmoothBasis(self.size)(unit_time)
        values = SmoothBasis(max(self.size, len(known)))(unit_time)
        return values[:, : self.size] * np.exp(values[:, : len(known)] @ known)[:, None]

    @property
    def plain(self) -> bool:
        return not (self.periodic or self.warp or self.log_spread)

    @property
    def cycles(self) -> Array:
        """(size,) how often each function oscillates over the unit interval."""
        order = np.arange(self.size)
        return np.ceil(order / 2) if self.periodic else order / 2

    def resized(self, size: int) -> "Basis":
        return replace(self, size=size)


@dataclass(frozen=True)
class Stacked:
    """Several bases side by side."""

    parts: tuple[Basis, ...]

    def __call__(self, unit_time: Array) -> Array:
        return np.hstack([part(unit_time) for part in self.parts])


def families(choice: str, unit_time: Array) -> list[Basis]:
    """The bases that the option `basis` allows, at the largest size that the times can use."""
    size = min(MOST_SMOOTH, len(np.unique(unit_time)) + 2 | 1)
    if choice == "periodic":
        return [Basis(True, size)]
    found = [Basis(False, size)]
    low, high = unit_time.min(), unit_time.max()
    quantiles = np.quantile(np.unique(unit_time.round(12)), _SHARES)
    if np.abs(quantiles - low - _SHARES * (high - low)).max() > _UNEVEN * (high - low):
        found.append(Basis(False, size, tuple(quantiles.tolist())))
    return [*found, Basis(True, size)] if choice == "auto" else found
