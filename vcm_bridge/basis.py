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
        # Powers of e^(2πit) hold each cosine beside its sine, at one exponential per time.
        turns = np.repeat(np.exp(2j * np.pi * unit_time)[:, None], self.size // 2, axis=1)
        values[:, 1:] = np.sqrt(2) * np.cumprod(turns, axis=1).view(float)[:, : self.size - 1]
        return values
