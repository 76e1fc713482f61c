"""Sums over each subject's visits."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.panel.panel import Panel
from vcm_bridge.solvers.compiled import compiled


@dataclass(frozen=True, eq=False)
class Visits:
    """When each of n subjects was seen."""

    starts: IntArray  # (n + 1,)
    subject: IntArray  # (N,)
    unit_time: Array  # (N,)
    n_distinct: int  # distinct times
    common: bool  # whether all subjects have one schedule

    @classmethod
    def of(cls, panel: Panel) -> "Visits":
        distinct, common = len(np.unique(panel.time)), panel.common_times is not None
        return cls(
            panel.starts.copy(), panel.subject_index.copy(), panel.unit_time, distinct, common
        )

    @property
    def n_subjects(self) -> int:
        return len(self.starts) - 1

    def totals(self, values: Array) -> Array:
        """(N, ...) values to their (n, ...) sums."""
        return np.add.reduceat(values, self.starts[:-1])

    def products(self, left: Array, right: Array) -> Array:
        """(n, a, b) each subject's left'right, from (N, a) and (N, b)."""
        return _products(self.starts, np.ascontiguousarray(left), np.ascontiguousarray(right))

    def time_products(self, left: Array, right: Array) -> Array:
        """`products` of functions of time alone: just (1, a, b) on a common schedule."""
        if self.common:
            return (left[: self.starts[1]].T @ right[: self.starts[1]])[None]
        return self.products(left, right)

    def transform(self, values: Array, matrices: Array) -> Array:
        """(N, b) each subject's rows of (N, a) times its own of (n or 1, a, b) matrices."""
        if len(matrices) == 1:
            return values @ matrices[0]
        return _transform(self.starts, np.ascontiguousarray(values), np.ascontiguousarray(matrices))


@compiled
def _products(starts: IntArray, left: Array, right: Array) -> Array:
    products = np.empty((len(starts) - 1, left.shape[1], right.shape[1]))
    for i in range(len(products)):
        np.dot(left[starts[i] : starts[i + 1]].T, right[starts[i] : starts[i + 1]], products[i])
    return products


@compiled
def _transform(starts: IntArray, values: Array, matrices: Array) -> Array:
    result = np.empty((len(values), matrices.shape[2]))
    for i in range(len(matrices)):
        np.dot(values[starts[i] : starts[i + 1]], matrices[i], result[starts[i] : starts[i + 1]])
    return result
