"""Bases on the unit interval. Each maps times (T,) to values (T, size)."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array


@dataclass(frozen=True)
class FourierBasis:
    """φ_1 = 1, φ_k = √2 cos(πkt) for even k, φ_k = √2 sin(π(k − 1)t) for odd k."""

    size: int

    def __call__(self, unit_time: Array) -> Array:
        values = np.ones((len(unit_time), self.size))
        angles = 2 * np.pi * np.outer(unit_time, np.arange(1, self.size // 2 + 1))
        values[:, 1::2] = np.sqrt(2) * np.cos(angles)
        values[:, 2::2] = np.sqrt(2) * np.sin(angles[:, : (self.size - 1) // 2])
        return values
