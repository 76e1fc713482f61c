"""The differenced design as an `Operator`: products with a few of its columns, never built.

Visits are taken in tiles, so that the covariates are read from memory once for all folds.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.estimators.paper.differences import Differences
from vcm_bridge.estimators.paper.pairs import Pairs
from vcm_bridge.solvers.compiled import compiled, inlined

TILE = 256  # visits


@dataclass(frozen=True, eq=False)
class TiledMatrix:
    """Column k·q + j holds the differences of φ_k(t) z_j(t), as in `DifferencedMatrix`."""

    pairs: Pairs
    z: Array  # (tiles, q, TILE)
    basis: Array  # (tiles, most functions, TILE)
    changes: Array  # (q,) the mean square of each covariate's differences
    n_basis: int

    @classmethod
    def of(cls, data: Differences, precision: DTypeLike) -> "TiledMatrix":
        """With all the basis functions, in single or double precision."""
        changes = data.pairs.apply(data.z)
        squares = np.vecdot(changes.T, changes.T) / len(changes)
        z, basis = (_tiles(values, precision) for values in (data.z, data.basis))
        return cls(data.pairs, z, basis, squares, data.max_basis)

    def resized(self, n_basis: int) -> "TiledMatrix":
        return replace(self, n_basis=n_basis)

    @property
    def squares(self) -> Array:
        return np.tile(self.changes, self.n_basis)

    def multiply(self, coefficients: Array) -> Array:
        used = coefficients != 0
        sums = np.zeros((len(self.z), len(used), TILE), self.z.dtype)
        values = coefficients[used].astype(self.z.dtype)
        _multiply(self.z, self.basis, *self._listed(used), values, sums)
        at_visits = sums.swapaxes(0, 1).reshape(len(used), -1)[:, : self.pairs.n_visits]
        return self.pairs.apply(at_visits.T).T

    def correlate(self, vectors: Array, chosen: BoolArray) -> Array:
        spread = _tiles(np.array([self.pairs.spread(one) for one in vectors]).T, self.z.dtype)
        if chosen.all():
            return self._with_all(spread).reshape(chosen.shape)
        sums, products = np.zeros(np.count_nonzero(chosen)), np.zeros(chosen.shape)
        _correlate(self.z, self.basis, *self._listed(chosen), spread, sums)
        products[chosen] = sums
        return products

    def _with_all(self, vectors: Array) -> Array:
        """(B·K, q) by BLAS, which is faster where no column can be skipped."""
        sums = np.zeros((vectors.shape[1] * self.n_basis, len(self.changes)))
        for own, basis, z in zip(vectors, self.basis, self.z, strict=True):
            sums += (own[:, None] * basis[: self.n_basis]).reshape(-1, TILE) @ z.T
        return sums

    def _listed(self, marks: BoolArray) -> tuple[IntArray, IntArray]:
        """The marked covariates, and (B, K + 1) where those of each vector and function begin."""
        places, q = np.flatnonzero(marks), len(self.changes)
        firsts = np.arange(len(marks))[:, None] * self.n_basis + np.arange(self.n_basis + 1)
        return places % q, np.searchsorted(places, q * firsts)


def _tiles(values: Array, precision: DTypeLike) -> Array:
    """(N, C) as (tiles, C, TILE), with zeros after the last visit."""
    whole, rest = divmod(len(values), TILE)
    tiles = np.zeros((whole + 1, values.shape[1], TILE), precision)
    tiles[:whole] = values[: whole * TILE].reshape(whole, TILE, values.shape[1]).mT
    tiles[whole, :, :rest] = values[whole * TILE :].T
    return tiles


@compiled
def _multiply(
    z: Array, basis: Array, covariates: IntArray, starts: IntArray, values: Array, sums: Array
) -> None:
    four = np.zeros(4, z.dtype)
    for t in range(len(z)):
        for v in range(len(starts)):
            for k in range(starts.shape[1] - 1):
                last = starts[v, k + 1] - 1
                # Four columns a pass: the loop is bound by loads and stores, not by arithmetic.
                for e in range(starts[v, k], last + 1, 4):
                    for i in range(4):
                        four[i] = values[e + i] if e + i <= last else 0
                    a, b, c, d = _four(covariates, e, last)
                    at_a, at_b, at_c, at_d = four[0], four[1], four[2], four[3]
                    for i in range(z.shape[2]):
                        first = at_a * z[t, a, i] + at_b * z[t, b, i]
                        second = at_c * z[t, c, i] + at_d * z[t, d, i]
                        sums[t, v, i] += (first + second) * basis[t, k, i]


@compiled
def _correlate(
    z: Array, basis: Array, covariates: IntArray, starts: IntArray, vectors: Array, sums: Array
) -> None:
    zero = np.zeros(1, z.dtype)[0]
    for t in range(len(z)):
        for v in range(len(starts)):
            for k in range(starts.shape[1] - 1):
                last = starts[v, k + 1] - 1
                for e in range(starts[v, k], last + 1, 4):
                    a, b, c, d = _four(covariates, e, last)
                    of_a = of_b = of_c = of_d = zero
                    for i in range(z.shape[2]):
                        weight = vectors[t, v, i] * basis[t, k, i]
                        of_a += weight * z[t, a, i]
                        of_b += weight * z[t, b, i]
                        of_c += weight * z[t, c, i]
                        of_d += weight * z[t, d, i]
                    found = of_a, of_b, of_c, of_d
                    for i in range(min(4, last + 1 - e)):
                        sums[e + i] += found[i]


@inlined
def _four(covariates: IntArray, first: int, last: int) -> tuple[np.uintp, ...]:
    """Those from the `first` on; the `last` stands in for any beyond it."""
    return (
        np.uintp(covariates[first]),
        np.uintp(covariates[min(first + 1, last)]),
        np.uintp(covariates[min(first + 2, last)]),
        np.uintp(covariates[min(first + 3, last)]),
    )
