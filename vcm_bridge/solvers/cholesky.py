"""A Cholesky factor that gains and loses columns.

The lower triangle L is packed by rows: row i starts at i(i + 1)/2.
"""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.solvers.compiled import compiled


@compiled
def solve_lower(factor: Array, size: int, values: Array) -> None:
    """Overwrite the first `size` values v with L⁻¹v."""
    start = 0
    for i in range(size):
        row = factor[start : start + i + 1]
        total = 0.0
        for j in range(i):
            total += row[j] * values[j]
        values[i] = (values[i] - total) / row[i]
        start += i + 1


@compiled
def solve_upper(factor: Array, size: int, values: Array) -> None:
    """Overwrite the first `size` values v with L⁻ᵀv."""
    for i in range(size - 1, -1, -1):
        start = i * (i + 1) // 2
        row = factor[start : start + i + 1]
        value = values[i] / row[i]
        values[i] = value
        for j in range(i):
            values[j] -= value * row[j]


@compiled
def remove_column(factor: Array, size: int, position: int) -> None:
    """Factor the matrix without its row and column `position`, by Givens rotations."""
    cosines, sines = np.empty(size), np.empty(size)
    for i in range(position + 1, size):
        old = factor[i * (i + 1) // 2 :]
        new = factor[(i - 1) * i // 2 :]
        for j in range(position):
            new[j] = old[j]
        carried = old[position]
        for j in range(position, i - 1):
            following = old[j + 1]
            new[j] = cosines[j] * carried + sines[j] * following
            carried = cosines[j] * following - sines[j] * carried
        length = np.sqrt(carried * carried + old[i] * old[i])
        cosines[i - 1], sines[i - 1] = carried / length, old[i] / length
        new[i - 1] = length
