"""Least squares on a design that may be implicit, and the columns that make it fail."""

import numpy as np
from scipy.linalg import eigh

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.problem import Problem

NEGLIGIBLE = 1e-11  # an eigenvalue of the columns' correlations below this is a dependence


class LeastSquares:
    """The regression on chosen columns of a problem; minimum-norm where they are dependent."""

    def __init__(self, problem: Problem, columns: IntArray | None = None) -> None:
        self.problem = problem
        self.columns = np.arange(problem.design.shape[1]) if columns is None else columns
        gram = problem.gram(self.columns, self.columns)
        squares = np.diag(gram)
        norms = np.sqrt(np.where(squares > 1e-20 * squares.max(initial=0), squares, np.inf))
        values, vectors = eigh(gram / np.outer(norms, norms))
        kept = values > NEGLIGIBLE * values.max(initial=0)
        root = vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]
        self.rank = int(kept.sum())
        self.inverse_gram: Array = root @ root.T / problem.n_rows
        self.dependent: IntArray = self.columns[np.sum(vectors[:, ~kept] ** 2, axis=1) > 1e-8]

    def solve(self, responses: Array) -> Array:
        """(len(columns), B) coefficients of (rows, B) responses."""
        products = self.problem.design.correlate(self.problem.project(responses).T)
        return self.inverse_gram @ products[:, self.columns].T


def with_free_columns(
    problem: Problem, free: IntArray, responses: Array, coefficients: Array
) -> Array:
    """Fill in the free ones among the (columns, B) coefficients of `problem.freeing(free)`."""
    if len(free) == 0:
        return coefficients
    completed = coefficients.copy()
    completed[free] = 0
    used = np.flatnonzero(completed.any(axis=1))
    left = responses - problem.design.take(used) @ completed[used]
    completed[free] = LeastSquares(problem, free).solve(left)
    return completed
