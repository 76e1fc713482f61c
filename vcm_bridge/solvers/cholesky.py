"""A Cholesky factor that gains and loses columns.

The lower triangle L is packed by rows: row i starts at i(i + 1)/2. Rows are taken several at a
time, because each one's arithmetic is a chain that would otherwise leave the processor waiting.
"""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.solvers.compiled import inlined


@inlined
def _start(row: int) -> int:
    return row * (row + 1) // 2


@inlined
def solve_lower(factor: Array, size: int, values: Array) -> None:
    """Overwrite the first `size` values v with L⁻¹v."""
    for i in range(size % 4):
        row = factor[_start(i) :]
        for j in range(i):
            values[i] -= row[j] * values[j]
        values[i] /= row[i]
    for i in range(size % 4, size, 4):
        a, b = factor[_start(i) :], factor[_start(i + 1) :]
        c, d = factor[_start(i + 2) :], factor[_start(i + 3) :]
        at_a, at_b, at_c, at_d = values[i], values[i + 1], values[i + 2], values[i + 3]
        for j in range(i):
            at_a -= a[j] * values[j]
            at_b -= b[j] * values[j]
            at_c -= c[j] * values[j]
            at_d -= d[j] * values[j]
        at_a /= a[i]
        at_b = (at_b - b[i] * at_a) / b[i + 1]
        at_c = (at_c - c[i] * at_a - c[i + 1] * at_b) / c[i + 2]
        at_d = (at_d - d[i] * at_a - d[i + 1] * at_b - d[i + 2] * at_c) / d[i + 3]
        values[i], values[i + 1], values[i + 2], values[i + 3] = at_a, at_b, at_c, at_d


@inlined
def solve_upper(factor: Array, size: int, values: Array) -> None:
    """Overwrite the first `size` values v with L⁻ᵀv."""
    for i in range(size - 4, -1, -4):
        a, b = factor[_start(i) :], factor[_start(i + 1) :]
        c, d = factor[_start(i + 2) :], factor[_start(i + 3) :]
        at_d = values[i + 3] / d[i + 3]
        at_c = (values[i + 2] - d[i + 2] * at_d) / c[i + 2]
        at_b = (values[i + 1] - d[i + 1] * at_d - c[i + 1] * at_c) / b[i + 1]
        at_a = (values[i] - d[i] * at_d - c[i] * at_c - b[i] * at_b) / a[i]
        values[i], values[i + 1], values[i + 2], values[i + 3] = at_a, at_b, at_c, at_d
        for j in range(i):
            values[j] -= at_a * a[j] + at_b * b[j] + at_c * c[j] + at_d * d[j]
    for i in range(size % 4 - 1, -1, -1):
        row = factor[_start(i) :]
        values[i] /= row[i]
        for j in range(i):
            values[j] -= values[i] * row[j]


@inlined
def remove_column(factor: Array, size: int, position: int, solved: Array, spare: Array) -> None:
    """Factor the matrix without its row and column `position`, by Givens rotations.

    Each row of `solved` is some L⁻¹v, and is kept so. `spare` is (6, size) or wider: four rows to
    work in, then the rotations' cosines and sines.
    """
    for first in range(position + 1, size, 4):
        count = min(4, size - first)
        # Each row moves up onto the last one's place, so they are rotated in a copy.
        for r in range(4):
            i = first + min(r, count - 1)
            _copy(factor[_start(i) + position :], spare[r, position:], i + 1 - position)
        _rotate_four(spare, position, first - 1)
        for r in range(count):
            i, row = first + r, spare[r]
            for j in range(first - 1, i - 1):
                row[j], row[j + 1] = _rotated(spare, j, row[j], row[j + 1])
            length = np.sqrt(row[i - 1] * row[i - 1] + row[i] * row[i])
            spare[4, i - 1], spare[5, i - 1] = row[i - 1] / length, row[i] / length
            row[i - 1], new = length, factor[_start(i - 1) :]
            _copy(factor[_start(i) :], new, position)
            _copy(row[position:], new[position:], i - position)
    for j in range(position, size - 1):
        for r in range(len(solved)):
            solved[r, j], solved[r, j + 1] = _rotated(spare, j, solved[r, j], solved[r, j + 1])


@inlined
def _copy(source: Array, destination: Array, count: int) -> None:
    for j in range(count):
        destination[j] = source[j]


@inlined
def _rotate_four(rows: Array, start: int, stop: int) -> None:
    a, b, c, d = rows[0, start], rows[1, start], rows[2, start], rows[3, start]
    for j in range(np.uintp(start), np.uintp(stop)):
        following = j + np.uintp(1)
        rows[0, j], a = _rotated(rows, j, a, rows[0, following])
        rows[1, j], b = _rotated(rows, j, b, rows[1, following])
        rows[2, j], c = _rotated(rows, j, c, rows[2, following])
        rows[3, j], d = _rotated(rows, j, d, rows[3, following])
    rows[0, stop], rows[1, stop], rows[2, stop], rows[3, stop] = a, b, c, d


@inlined
def _rotated(spare: Array, j: int, left: float, right: float) -> tuple[float, float]:
    cosine, sine = spare[4, j], spare[5, j]
    return cosine * left + sine * right, cosine * right - sine * left
