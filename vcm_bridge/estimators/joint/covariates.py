"""The two kinds of covariates, standardised. Column j times the basis Φ is its block B_j.

No more than one block exists at a time. Time-invariant blocks reduce to sums over subjects.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.noise import Weights
from vcm_bridge.estimators.joint.sweeps import Rows
from vcm_bridge.estimators.joint.visits import Visits

NEGLIGIBLE = 1e-10  # of a column's size: variation below this is rounding
CHUNK = 4_000_000  # entries of a temporary array


@dataclass(frozen=True, eq=False)
class Covariates(ABC):
    """The columns that vary, centred and scaled."""

    visits: Visits
    columns: Array  # (P, rows): a row is a subject or a visit
    positions: IntArray  # (P,) among the panel's terms
    means: Array  # (P,) in the user's units
    scales: Array  # (P,) signed

    def __len__(self) -> int:
        return len(self.columns)

    def fitted(self, which: IntArray, coefficients: Array, functions: Array) -> Array:
        """(N,) Σ B_j b_j, from (len(which), K) coefficients and the (N, K) basis."""
        return np.einsum(
            "ak,ak->a", self.at_visits(self.columns[which].T @ coefficients), functions
        )

    @abstractmethod
    def at_visits(self, values: Array) -> Array:
        """(rows, ...) values to (N, ...)."""

    @abstractmethod
    def row_scores(self, weighted: Array, functions: Array) -> Array:
        """(rows, K), such that `columns @ row_scores` holds every B_j'Wr; `weighted` is Wr."""

    @abstractmethod
    def grams(self, columns: Array, rows: Rows) -> Array:
        """(count, K, K) the B'WB of (count, rows) columns."""

    @abstractmethod
    def subject_grams(self, column: Array, rows: Rows, size: int) -> Array:
        """(n, size, size) each subject's part of one column's B'WB, for the first functions."""

    @abstractmethod
    def rows(self, functions: Array, weights: Weights) -> Rows:
        """What the sampler needs to know of the basis and the weights."""

    @abstractmethod
    def information(self, rows: Rows, weights: Weights) -> tuple[Array, Array]:
        """(P,) factors and one (K, K) matrix whose products approximate the B_j'WB_j."""


class Invariant(Covariates):
    """Time-invariant covariates."""

    def at_visits(self, values: Array) -> Array:
        return values[self.visits.subject]

    def row_scores(self, weighted: Array, functions: Array) -> Array:
        return self.visits.products(functions, weighted[:, None])[:, :, 0]

    def rows(self, functions: Array, weights: Weights) -> Rows:
        grams = weights.subject_grams(functions)
        return Rows(self.visits.starts, functions, weights.loadings, weights.variance, grams)

    def grams(self, columns: Array, rows: Rows) -> Array:
        squares = columns**2
        if len(rows.subject_grams) == 1:
            squares = squares.sum(axis=1, keepdims=True)
        return np.tensordot(squares, rows.subject_grams, 1)

    def subject_grams(self, column: Array, rows: Rows, size: int) -> Array:
        return column[:, None, None] ** 2 * rows.subject_grams[:, :size, :size]

    def information(self, rows: Rows, weights: Weights) -> tuple[Array, Array]:
        constant = np.broadcast_to(rows.subject_grams[:, 0, 0], self.visits.n_subjects)
        factors = np.einsum("ji,ji,i->j", self.columns, self.columns, constant) / constant.mean()
        return factors, rows.subject_grams.mean(axis=0)


class Varying(Covariates):
    """Time-varying covariates."""

    def at_visits(self, values: Array) -> Array:
        return values

    def row_scores(self, weighted: Array, functions: Array) -> Array:
        return functions * weighted[:, None]

    def rows(self, functions: Array, weights: Weights) -> Rows:
        none = np.empty((0, 0, 0))
        return Rows(self.visits.starts, functions, weights.loadings, weights.variance, none)

    def grams(self, columns: Array, rows: Rows) -> Array:
        weights, size = Weights(self.visits, rows.loadings, rows.variance), rows.functions.shape[1]
        grams = [weights.gram(column[:, None] * rows.functions) for column in columns]
        return np.reshape(grams, (len(columns), size, size))

    def subject_grams(self, column: Array, rows: Rows, size: int) -> Array:
        block = column[:, None] * rows.functions[:, :size]
        return self.visits.products(
            block, Weights(self.visits, rows.loadings, rows.variance)(block)
        )

    def information(self, rows: Rows, weights: Weights) -> tuple[Array, Array]:
        diagonal = 1 - np.sum(weights.loadings**2, axis=1)
        shape = (rows.functions.T * diagonal) @ rows.functions / diagonal.sum()
        return self.energies(weights), shape

    def energies(self, weights: Weights) -> Array:
        """(P,) each column's z'Wz."""
        pieces = np.array_split(self.columns, 1 + self.columns.size // CHUNK)
        shared = [self.visits.products(weights.loadings, piece.T) for piece in pieces if len(piece)]
        lost = np.concatenate([np.einsum("ilj,ilj->j", part, part) for part in shared])
        return np.maximum(self.columns.shape[1] - lost, 0) / weights.variance


def standardise(
    values: Array, trends: Array, response: Array, first: int
) -> tuple[Array, IntArray, Array, Array]:
    """The fields of `Covariates` for (rows, P) values whose first term is at position `first`.

    The orthonormal `trends` are projected out. Each column is then turned to correlate positively
    with the response, so that the sampler's draws do not depend on the sign of its unit.
    """
    largest = np.maximum(values.max(axis=0), -values.min(axis=0))
    largest[largest == 0] = 1
    columns = np.divide(values.T, largest[:, None], order="C")
    means = columns.mean(axis=1)
    columns -= means[:, None]
    for piece in np.array_split(columns, 1 + columns.size // CHUNK):
        piece -= (piece @ trends) @ trends.T
    scales = np.sqrt(np.einsum("ja,ja->j", columns, columns) / len(values))
    kept = np.flatnonzero(scales > NEGLIGIBLE)
    if len(kept) < len(columns):
        columns = columns[kept]
    scales = np.where(columns @ response < 0, -scales[kept], scales[kept])
    columns /= scales[:, None]
    return columns, first + kept, (means * largest)[kept], scales * largest[kept]
