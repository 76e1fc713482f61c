"""The weighted residual of one chain, from which the sampler reads a column's scores.

Where it can, the residual has a row for each function or time and a column for each subject, so
that the innermost loops are long.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.compiled import inlined, multiply

# The layouts of the residual.
DIAGONAL = 0  # (J, rows) along axes in which every row's Φ'WΦ is diagonal
SUBJECTS = 1  # (K, n) each subject's Φ'Wr
GRID = 2  # (T, n) Wr on a common schedule; the columns are arranged alike
VISITS = 3  # (1, N) Wr
SCORES = 4  # (J, M) as DIAGONAL, times each column; a column is then its products with all M


class Rows(NamedTuple):
    """The likelihood. A layout leaves empty what it does not need."""

    layout: int
    functions: Array  # (J, K) the axes, (K, K) the identity, or (T, K) and (N, K) the basis
    gains: Array = np.empty((0, 0))  # (J, rows) those diagonals, or (K, K·n) the subjects' Φ'WΦ
    precisions: Array = np.empty(0)  # (T,) or (N,)
    loadings: Array = np.empty((0, 0))  # (T, L) or (N, L), as in `Precision`
    starts: IntArray = np.empty(0, np.intp)  # (n + 1,)


class Layout(NamedTuple):
    """Some columns as the sweeps take them."""

    rows: Rows
    columns: Array
    arrange: Callable[[Array], Array]  # from the likelihood's residuals to each chain's values


class Residual(NamedTuple):
    """Its values in the layout of the `Rows`, and room to work in."""

    values: Array
    curve: Array  # one number for each row of `Rows.functions`
    changes: Array  # the shape of `values`
    scaled: Array  # (L, T) on a grid
    shared: Array  # (L, n) on a grid, and otherwise (1, L)

    @classmethod
    def of(cls, rows: Rows, values: Array) -> "Residual":
        size, on_grid = rows.loadings.shape[1], rows.layout == GRID
        shapes = (
            len(rows.functions),
            values.shape,
            (size, len(values) * on_grid),
            (size, values.shape[1]) if on_grid else (1, size),
        )
        return cls(values, *map(np.empty, shapes))


@inlined
def read_scores(rows: Rows, columns: Array, m: int, residual: Residual, scores: Array) -> None:
    """Write the (K,) B'Wr of column m into `scores`."""
    column = columns[m]
    values, sums, count = residual.values, residual.curve, residual.values.shape[1]
    if rows.layout == VISITS:
        for a in range(count):
            sums[a] = column[a] * values[0, a]
        multiply(sums, rows.functions, scores)
        return
    for k in range(len(scores)):
        scores[k] = 0.0
    step = count if rows.layout == GRID else 0
    for j in range(len(values)):
        total, own, row = 0.0, column[j * step : j * step + count], values[j]
        if rows.layout == SCORES:
            total = row[m]
        else:
            for i in range(count):
                total += own[i] * row[i]
        for k in range(len(scores)):
            scores[k] += total * rows.functions[j, k]


@inlined
def add_curve(rows: Rows, column: Array, coefficients: Array, residual: Residual) -> None:
    """Add the column times the curve of these (K,) coefficients to r."""
    values, curve, changes = residual.values, residual.curve, residual.changes
    if rows.layout == SUBJECTS:
        multiply(coefficients, rows.gains, changes.reshape(changes.size))
    else:
        multiply(rows.functions, coefficients, curve)
    if rows.layout == GRID:
        _add_on_grid(rows, column.reshape(values.shape), residual)
    elif rows.layout == VISITS:
        _add_at_visits(rows, column, curve, values[0], residual.shared[0])
    else:
        for j in range(len(values)):
            row, own, value = values[j], changes[j], 1.0
            if rows.layout != SUBJECTS:
                own, value = rows.gains[j], curve[j]
            for i in range(len(row)):
                row[i] += value * column[i] * own[i]


@inlined
def _add_on_grid(rows: Rows, column: Array, residual: Residual) -> None:
    curve, scaled = residual.curve, residual.scaled
    for k in range(len(scaled)):
        for t in range(len(curve)):
            scaled[k, t] = rows.loadings[t, k] * curve[t]
    multiply(scaled, column, residual.shared)
    multiply(rows.loadings, residual.shared, residual.changes)
    for t in range(len(curve)):
        row, own, taken = residual.values[t], column[t], residual.changes[t]
        value = curve[t] * rows.precisions[t]
        for i in range(len(row)):
            row[i] += value * own[i] - taken[i]


@inlined
def _add_at_visits(rows: Rows, column: Array, curve: Array, values: Array, shared: Array) -> None:
    for i in range(len(rows.starts) - 1):
        for k in range(len(shared)):
            shared[k] = 0.0
        for a in range(rows.starts[i], rows.starts[i + 1]):
            value, row = curve[a] * column[a], rows.loadings[a]
            values[a] += value * rows.precisions[a]
            for k in range(len(shared)):
                shared[k] += value * row[k]
        for a in range(rows.starts[i], rows.starts[i + 1]):
            value, row = 0.0, rows.loadings[a]
            for k in range(len(shared)):
                value += shared[k] * row[k]
            values[a] -= value
