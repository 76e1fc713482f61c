"""Double selection: a term's band allows for the covariates that explain it or the response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.candidates import descending
from vcm_bridge.inference.debiasing import scaled_lasso
from vcm_bridge.solvers.problem import DenseMatrix, Problem

ROWS_PER_CONTROL = 10  # with this many rows to a covariate, all of them are controls
MOST_CONTROLS = 300


@dataclass(frozen=True, eq=False)
class Controls:
    """Chooses controls among (P, rows) columns; `likely` are the response's, strongest first."""

    columns: Array
    likely: IntArray
    room: int  # independent rows

    def __call__(self, column: Array, own: int | None) -> IntArray:
        """The controls of a (rows,) column: `columns[own]`, or the intercept's."""
        allowed = np.arange(len(self.columns)) != own
        if len(allowed) <= min(self.room // ROWS_PER_CONTROL, MOST_CONTROLS) or not allowed.any():
            return np.flatnonzero(allowed)
        level = np.sqrt(2 * np.log(len(allowed) + 1) / len(column))
        sizes = np.abs(scaled_lasso(self._problem, column, allowed, level).coefficients)
        ordered = np.r_[descending(sizes)[: np.count_nonzero(sizes)], self.likely]
        distinct = np.array([j for j in dict.fromkeys(ordered) if j != own], dtype=np.intp)
        return distinct[: min(self.room // 2, MOST_CONTROLS)]

    @cached_property
    def _problem(self) -> Problem:
        sizes = np.sqrt(np.mean(self.columns**2, axis=1))
        return Problem.on_all_rows(DenseMatrix(self.columns.T / np.maximum(sizes, 1e-300)))


def span(columns: Array) -> Array:
    """(rows, rank) orthonormal columns that span the (count, rows) ones."""
    vectors, values, _ = np.linalg.svd(columns.T, full_matrices=False)
    return vectors[:, values > 1e-7 * values.max(initial=0)]
