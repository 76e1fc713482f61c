"""When the subjects were seen, and sums over their visits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.panel.panel import Panel
from vcm_bridge.solvers.compiled import compiled


@dataclass(frozen=True, eq=False)
class Schedule:
    """The N visits of n subjects.

    A function of time has a row for each of the T `times`: one subject's where all are seen
    alike, and otherwise every visit's.
    """

    starts: IntArray  # (n + 1,)
    subject: IntArray  # (N,)
    times: Array  # (T,) on the unit interval
    weights: Array  # (T,) by which the precision of the noise is multiplied

    @classmethod
    def of(cls, panel: Panel, weights: Array | None = None) -> "Schedule":
        rows = panel.starts[1] if panel.common_times is not None and weights is None else None
        times = panel.unit_time[:rows].copy()
        weights = np.ones(len(times)) if weights is None else weights
        return cls(panel.starts.copy(), panel.subject_index.copy(), times, weights)

    @classmethod
    def by_visit(cls, panel: Panel) -> "Schedule":
        """With a row for every visit, even where all subjects are seen alike."""
        return cls.of(panel, np.ones(panel.n_visits))

    @property
    def n_subjects(self) -> int:
        return len(self.starts) - 1

    @property
    def common(self) -> bool:
        return len(self.times) == self.starts[1]

    @cached_property
    def counts(self) -> IntArray:
        return np.diff(self.starts)

    def at_visits(self, values: Array) -> Array:
        """(T, ...) values as (N, ...)."""
        copies = (self.n_subjects, *[1] * (values.ndim - 1))
        return np.tile(values, copies) if self.common else values

    def totals(self, values: Array) -> Array:
        """(..., N) values to their (..., n) sums."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def scores(self, functions: Array, values: Array) -> Array:
        """(S, n, K) each subject's Φ'v, from (T, K) functions and (S, N) values."""
        if self.common:
            stacked = values.reshape(-1, len(functions)) @ functions
            return stacked.reshape(len(values), self.n_subjects, -1)
        return _scores(self.starts, *map(np.ascontiguousarray, (functions, values)))

    def curves(self, functions: Array, coefficients: Array) -> Array:
        """(S, N) each subject's Φb, from (T, K) functions and (S, n, K) coefficients."""
        if self.common:
            stacked = coefficients.reshape(-1, functions.shape[1]) @ functions.T
            return stacked.reshape(len(coefficients), -1)
        return _curves(self.starts, *map(np.ascontiguousarray, (functions, coefficients)))

    def grams(self, left: Array, right: Array) -> Array:
        """(n, a, b) each subject's left'right, for (T, ·) functions; (1, a, b) if all are equal."""
        return (left.T @ right)[None] if self.common else self.products(left, right)

    def products(self, left: Array, right: Array) -> Array:
        """(n, a, b) each subject's left'right, from (N, a) and (N, b) values, or stacks."""
        first = np.ascontiguousarray(left).reshape(prod(left.shape[:-2]), *left.shape[-2:])
        second = first if right is left else np.ascontiguousarray(right)
        found = _products(self.starts, first, second.reshape(len(first), *right.shape[-2:]))
        return found.reshape(*left.shape[:-2], *found.shape[1:])

    def transform(self, functions: Array, matrices: Array) -> Array:
        """(T, b) each subject's rows of (T, a) functions times its own of (·, a, b) matrices."""
        if self.common:
            return functions @ matrices[0]
        return _transform(self.starts, *map(np.ascontiguousarray, (functions, matrices)))

    def evaluate(self, basis: Callable[[Array], Array], coefficients: Array) -> Array:
        """(N,) one curve at the visits."""
        return self.at_visits(basis(self.times) @ coefficients)


@compiled
def _scores(starts: IntArray, functions: Array, values: Array) -> Array:
    scores = np.zeros((len(values), len(starts) - 1, functions.shape[1]))
    for s in range(len(values)):
        for i in range(len(starts) - 1):
            score = scores[s, i]
            for a in range(starts[i], starts[i + 1]):
                value, row = values[s, a], functions[a]
                for k in range(len(row)):
                    score[k] += value * row[k]
    return scores


@compiled
def _curves(starts: IntArray, functions: Array, coefficients: Array) -> Array:
    values = np.empty((len(coefficients), len(functions)))
    for s in range(len(values)):
        for i in range(len(starts) - 1):
            own = coefficients[s, i]
            for a in range(starts[i], starts[i + 1]):
                total, row = 0.0, functions[a]
                for k in range(len(row)):
                    total += own[k] * row[k]
                values[s, a] = total
    return values


@compiled
def _products(starts: IntArray, left: Array, right: Array) -> Array:
    products = np.empty((len(left), len(starts) - 1, left.shape[2], right.shape[2]))
    for s in range(len(left)):
        for i in range(len(starts) - 1):
            rows = slice(starts[i], starts[i + 1])
            np.dot(left[s][rows].T, right[s][rows], products[s, i])
    return products


@compiled
def _transform(starts: IntArray, values: Array, matrices: Array) -> Array:
    result = np.empty((len(values), matrices.shape[2]))
    for i in range(len(matrices)):
        np.dot(values[starts[i] : starts[i + 1]], matrices[i], result[starts[i] : starts[i + 1]])
    return result
