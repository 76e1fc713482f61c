"""A regression's design, its unpenalised columns and its training rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray

BLOCK = 128  # columns of a design that exist at once
SMALL = 400  # up to this many columns, the whole Gram matrix is cheaper than pieces of it


class DesignMatrix(Protocol):
    """A matrix that need not exist in memory."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def take(self, columns: IntArray) -> Array:
        """(rows, len(columns))."""
        ...

    def correlate(self, vectors: Array) -> Array:
        """The products of each of (B, rows) vectors with every column: (B, columns)."""
        ...


class DenseMatrix:
    """A design that does exist."""

    def __init__(self, values: Array) -> None:
        self.values = np.asfortranarray(values, dtype=float)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    def take(self, columns: IntArray) -> Array:
        return self.values.T[columns].T

    def correlate(self, vectors: Array) -> Array:
        return vectors @ self.values


@dataclass(frozen=True, eq=False)
class Problem:
    """Least squares over the training rows, after the unpenalised columns are partialled out."""

    design: DesignMatrix
    unpenalised: Array  # (rows, d); may be empty or lack full rank
    training: BoolArray  # (rows,)

    @classmethod
    def on_all_rows(cls, design: DesignMatrix, unpenalised: Array | None = None) -> "Problem":
        rows = design.shape[0]
        free = np.empty((rows, 0)) if unpenalised is None else unpenalised
        return cls(design, free, np.ones(rows, dtype=bool))

    def freeing(self, columns: IntArray) -> "Problem":
        """With these columns unpenalised too. Nothing is left of them for a lasso to select."""
        if len(columns) == 0:
            return self
        values = self.design.take(columns)
        norms = np.sqrt(np.mean(values**2, axis=0))
        values = values / np.where(norms > 0, norms, 1)
        return replace(self, unpenalised=np.column_stack([self.unpenalised, values]))

    @cached_property
    def n_rows(self) -> int:
        return int(np.count_nonzero(self.training))

    @property
    def rank(self) -> int:
        """The most columns that can be independent."""
        return self.n_rows - self.free.shape[1]

    def partial_out(self, values: Array) -> Array:
        """(rows, B) less their training fit on the unpenalised columns, at every row."""
        fitted = ((values.T @ self._free_training) @ self.free.T).T
        return np.subtract(values, fitted, out=fitted)

    def project(self, values: Array) -> Array:
        """`partial_out`, with zeros at the held-out rows: a symmetric, idempotent map."""
        projected = self.partial_out(values)
        projected *= self.training[:, None]
        return projected

    def residuals(self, response: Array, columns: IntArray, coefficients: Array) -> Array:
        """(rows, B) residuals, held-out rows too, for (len(columns), B) coefficients.

        `response` is (rows,), or has a column for each of theirs.
        """
        residuals = np.empty((len(response), coefficients.shape[1]), order="F")
        residuals[:] = response.reshape(len(response), -1)
        used = np.flatnonzero(coefficients.any(axis=1))
        for block in _blocks(len(used), BLOCK):
            residuals -= (coefficients[used[block]].T @ self.design.take(columns[used[block]]).T).T
        return self.partial_out(residuals)

    def gram(self, left: IntArray, right: IntArray) -> Array:
        """The products of two sets of projected columns, over the number of training rows."""
        if self.design.shape[1] <= SMALL:
            return self._whole_gram[left[:, None], right]
        return self._products(left, right)

    @cached_property
    def _whole_gram(self) -> Array:
        everything = np.arange(self.design.shape[1])
        return self._products(everything, everything)

    def _products(self, left: IntArray, right: IntArray) -> Array:
        products = np.empty((len(left), len(right)))
        for rows in _blocks(len(left), 4 * BLOCK):
            projected = self.project(self.design.take(left[rows])).T
            for columns in _blocks(len(right), 2 * BLOCK):
                products[rows, columns] = projected @ self.design.take(right[columns])
        products /= self.n_rows
        return products

    @cached_property
    def free(self) -> Array:
        """The unpenalised columns, recombined to be orthonormal over the training rows."""
        if self.unpenalised.shape[1] == 0:
            return self.unpenalised
        _, sizes, rotation = np.linalg.svd(self.unpenalised[self.training], full_matrices=False)
        kept = sizes > 1e-7 * sizes[0]
        return self.unpenalised @ (rotation[kept].T / sizes[kept])

    @cached_property
    def _free_training(self) -> Array:
        return self.free * self.training[:, None]


def _blocks(count: int, width: int) -> Iterator[slice]:
    return (slice(start, start + width) for start in range(0, count, width))
