"""Random numbers that no release of NumPy can change."""

import hashlib
from itertools import count

import numpy as np
from scipy.special import ndtri

from vcm_bridge.arrays import Array, IntArray


class Stream:
    """Each call reads the output of SHAKE-256 for the stream's name and the call's number."""

    def __init__(self, name: str) -> None:
        self._keys = (f"{name} {number}".encode() for number in count())

    def uniform(self, *shape: int) -> Array:
        """Strictly between 0 and 1."""
        raw = hashlib.shake_256(next(self._keys)).digest(8 * int(np.prod(shape)))
        return ((np.frombuffer(raw, "<u8") >> np.uint64(12)).reshape(shape) + 0.5) / 2.0**52

    def normal(self, *shape: int) -> Array:
        return np.asarray(ndtri(self.uniform(*shape)))

    def student(self, df: int, *shape: int) -> Array:
        return self.normal(*shape) / np.sqrt(np.mean(self.normal(df, *shape) ** 2, axis=0))

    def autoregressive(self, correlation: float | Array, *shape: int) -> Array:
        """Standard normals, each with that correlation to the one before it on the second axis."""
        values = self.normal(*shape)
        kept = np.broadcast_to(correlation, values[:, 1:].shape)
        for j in range(shape[1] - 1):
            fresh = np.sqrt(1 - kept[:, j] ** 2) * values[:, j + 1]
            values[:, j + 1] = kept[:, j] * values[:, j] + fresh
        return values

    def permutation(self, *shape: int) -> IntArray:
        """Along the last axis."""
        return np.argsort(self.uniform(*shape), kind="stable")
