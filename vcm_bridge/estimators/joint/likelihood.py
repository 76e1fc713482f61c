"""What the data say about the curves of one kind of columns, given all the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.estimators.joint.residuals import (
    DIAGONAL,
    GRID,
    SCORES,
    SUBJECTS,
    VISITS,
    Layout,
    Rows,
)

_UNSEEN = 1e-13  # a direction with this share of the most information has none


@dataclass(frozen=True, eq=False)
class SubjectLikelihood:
    """For columns that are constant within subjects. B is a column times the basis."""

    weights: Precision
    functions: Array  # (T, K)

    @cached_property
    def row_grams(self) -> Array:
        return self.weights.subject_grams(self.functions)

    def layout(self, columns: Array) -> Layout:
        """Of (M, rows) columns, in whichever form makes a step of the sampler cheapest."""
        size = self.functions.shape[1]
        if len(self.row_grams) > 1:
            grams = np.ascontiguousarray(self.row_grams.transpose(1, 2, 0)).reshape(size, -1)
            rows = Rows(SUBJECTS, np.eye(size), grams)
            return Layout(rows, columns, lambda residuals: residuals.transpose(0, 2, 1).copy())
        axes = gram_axes(self.row_grams[0])
        plain = along_axes(axes, np.ones((len(axes), columns.shape[1])), columns)
        if len(columns) > columns.shape[1]:
            return plain
        rows = Rows(SCORES, axes, np.ones((len(axes), len(columns))))
        return Layout(rows, columns @ columns.T, lambda given: plain.arrange(columns @ given))

    @property
    def move_size(self) -> int:
        """The multiplications for each row and function, when a row's Gram matrix is applied."""
        return self.functions.shape[1] if len(self.row_grams) > 1 else 1

    def residuals(self, weighted: Array) -> Array:
        """(S, rows, K) each row's Φ'Wr, from the (S, N) values of Wr."""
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
    move_size = 3

    def layout(self, columns: Array) -> Layout:
        weights, functions = self.weights, np.ascontiguousarray(self.functions)
        rows = Rows(VISITS, functions)._replace(
            precisions=weights.precisions, loadings=weights.loadings, starts=weights.schedule.starts
        )
        if not weights.schedule.common:
            return Layout(rows, columns, lambda residuals: residuals[:, None].copy())

        def by_time(values: Array) -> Array:
            return self._by_subject(values).transpose(0, 2, 1).copy()

        return Layout(rows._replace(layout=GRID), by_time(columns).reshape(columns.shape), by_time)

    def residuals(self, weighted: Array) -> Array:
        return weighted

    def scores(self, columns: Array, residuals: Array) -> Array:
        return columns @ (residuals[:, :, None] * self._at_visits)

    def grams(self, columns: Array) -> Array:
        times, size = self.functions.shape
        precisions, loadings = self.weights.precisions, self.weights.loadings
        if self.weights.schedule.common and times <= size * loadings.shape[1]:
            whole = np.diag(precisions) - loadings @ loadings.T
            found = [
                self.functions.T @ (own.T @ own * whole) @ self.functions
                for own in self._by_subject(columns)
            ]
        else:
            found = [self.joint_gram(column[None]) for column in columns]
        return np.reshape(found, (-1, size, size))

    def joint_gram(self, columns: Array) -> Array:
        block = columns.T[:, :, None] * self._at_visits[:, None]
        return self.weights.gram(block.reshape(len(block), -1))

    @cached_property
    def typical(self) -> Array:
        """For a column that is drawn afresh at each visit."""
        gram = (self.functions.T * self.weights.diagonal) @ self.functions
        return gram * len(self.weights.schedule.subject) / len(self.functions)

    def information(self, columns: Array) -> Array:
        return self.weights.energies(columns)

    @cached_property
    def _at_visits(self) -> Array:
        return self.weights.schedule.at_visits(self.functions)

    def _by_subject(self, values: Array) -> Array:
        return values.reshape(len(values), self.weights.schedule.n_subjects, len(self.functions))


Likelihood = SubjectLikelihood | VisitLikelihood


def gram_axes(gram: Array) -> Array:
    """(rank, K) orthogonal rows A with A'A = gram."""
    values, vectors = np.linalg.eigh(gram)
    seen = values > _UNSEEN * values[-1]
    return np.ascontiguousarray((vectors[:, seen] * np.sqrt(values[seen])).T)


def along_axes(axes: Array, gains: Array, columns: Array) -> Layout:
    """For rows whose Gram matrices are axes'·diag(gains[:, row])·axes."""
    inverse = np.linalg.pinv(axes.T)
    return Layout(
        Rows(DIAGONAL, axes, gains), columns, lambda given: inverse @ given.transpose(0, 2, 1)
    )


def likelihood_of(by_subject: bool, weights: Precision, functions: Array) -> Likelihood:
    return (SubjectLikelihood if by_subject else VisitLikelihood)(weights, functions)
