"""What the data say about the curves of one kind of columns, given all the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.estimators.joint.sweeps import Rows

_NO_MATRIX = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class SubjectLikelihood:
    """For columns that are constant within subjects. B is a column times the basis."""

    weights: Precision
    functions: Array  # (T, K)

    @cached_property
    def row_grams(self) -> Array:
        return self.weights.subject_grams(self.functions)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.row_grams, np.empty(0, np.intp), _NO_MATRIX, np.empty(0), _NO_MATRIX)

    def residuals(self, weighted: Array) -> Array:
        """The sampler's form of the (S, N) values of Wr."""
        return self.weights.schedule.scores(self.functions, weighted)

    def scores(self, columns: Array, residuals: Array) -> Array:
        """(S, M, K) the B'Wr of (M, rows) columns."""
        return columns @ residuals

    def grams(self, columns: Array) -> Array:
        """(M, K, K) the B'WB of each column."""
        return self._weighted_sums(columns**2)

    def joint_gram(self, columns: Array) -> Array:
        """(M·K, M·K) the B'WB of the columns side by side."""
        blocks = np.array([self._weighted_sums(columns * column) for column in columns])
        return blocks.transpose(0, 2, 1, 3).reshape(len(columns) * blocks.shape[2], -1)

    @cached_property
    def typical(self) -> Array:
        """(K, K) the Gram matrix of a column of mean square 1."""
        return self.row_grams.mean(axis=0) * self.weights.schedule.n_subjects

    def information(self, columns: Array) -> Array:
        """(M,) the columns' Gram matrices are roughly these multiples of the typical one."""
        return np.einsum("ja,ja->j", columns, columns) / columns.shape[1]

    def _weighted_sums(self, weights: Array) -> Array:
        grams = self.row_grams
        if len(grams) == 1:
            return weights.sum(axis=1)[:, None, None] * grams
        return (weights @ grams.reshape(len(grams), -1)).reshape(-1, *grams.shape[1:])


@dataclass(frozen=True, eq=False)
class VisitLikelihood:
    """The same for columns that vary within subjects."""

    weights: Precision
    functions: Array  # (T, K)

    @cached_property
    def rows(self) -> Rows:
        schedule = self.weights.schedule
        functions = np.ascontiguousarray(schedule.at_visits(self.functions))
        return Rows(np.empty((0, 0, 0)), schedule.starts, functions, *self.weights.by_visit)

    def residuals(self, weighted: Array) -> Array:
        return weighted[:, None].copy()

    def scores(self, columns: Array, residuals: Array) -> Array:
        return columns @ (residuals.transpose(0, 2, 1) * self.rows.functions)

    def grams(self, columns: Array) -> Array:
        size = self.functions.shape[1]
        return np.reshape([self.joint_gram(column[None]) for column in columns], (-1, size, size))

    def joint_gram(self, columns: Array) -> Array:
        block = columns.T[:, :, None] * self.rows.functions[:, None]
        return self.weights.gram(block.reshape(len(block), -1))

    @cached_property
    def typical(self) -> Array:
        """For a column that is drawn afresh at each visit."""
        gram = (self.functions.T * self.weights.diagonal) @ self.functions
        return gram * len(self.weights.schedule.subject) / len(self.functions)

    def information(self, columns: Array) -> Array:
        return self.weights.energies(columns)


Likelihood = SubjectLikelihood | VisitLikelihood


def likelihood_of(by_subject: bool, weights: Precision, functions: Array) -> Likelihood:
    return (SubjectLikelihood if by_subject else VisitLikelihood)(weights, functions)
