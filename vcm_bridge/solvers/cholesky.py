"""A Cholesky factor that gains and loses columns.

`factor[j, i]` is entry (i, j) of the lower triangle L, so each of its columns lies together and a
rotation is one long loop. The solvers take four columns a pass, since loads bound their speed.
"""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.solvers.compiled import inlined


@inlined
def solve_lower(factor: Array, size: int, values: Array) -> None:
    """Overwrite the first `size` values v with L⁻¹v."""
    whole = size - size % 4
    for j in range(0, whole, 4):
        a, b, c, d = factor[j], factor[j + 1], factor[j + 2], factor[j + 3]
        at_a = values[j] / a[j]
        at_b = (values[j + 1] - a[j + 1] * at_a) / b[j + 1]
        at_c = (values[j + 2] - a[j + 2] * at_a - b[j + 2] * at_b) / c[j + 2]
        at_d = (values[j + 3] - a[j + 3] * at_a - b[j + 3] * at_b - c[j + 3] * at_c) / d[j + 3]
        values[j], values[j + 1], values[j + 2], values[j + 3] = at_a, at_b, at_c, at_d
        for i in range(np.uintp(j + 4), np.uintp(size)):
            values[i] -= at_a * a[i] + at_b * b[i] + at_c * c[i] + at_d * d[i]
    for j in range(whole, size):
        values[j] /= factor[j, j]
        for i in range(j + 1, size):
            values[i] -= values[j] * factor[j, i]


@inlined
def solve_upper(factor: Array, size: int, values: Array) -> None:
    """Overwrite the first `size` values v with L⁻ᵀv."""
    whole = size - size % 4
    for j in range(size - 1, whole - 1, -1):
        left = values[j]
        for i in range(j + 1, size):
            left -= factor[j, i] * values[i]
        values[j] = left / factor[j, j]
    for j in range(whole - 4, -1, -4):
        a, b, c, d = factor[j], factor[j + 1], factor[j + 2], factor[j + 3]
        at_a, at_b, at_c, at_d = values[j], values[j + 1], values[j + 2], values[j + 3]
        for i in range(np.uintp(j + 4), np.uintp(size)):
            at_a -= a[i] * values[i]
            at_b -= b[i] * values[i]
            at_c -= c[i] * values[i]
            at_d -= d[i] * values[i]
        at_d /= d[j + 3]
        at_c = (at_c - c[j + 3] * at_d) / c[j + 2]
        at_b = (at_b - b[j + 3] * at_d - b[j + 2] * at_c) / b[j + 1]
        at_a = (at_a - a[j + 3] * at_d - a[j + 2] * at_c - a[j + 1] * at_b) / a[j]
        values[j], values[j + 1], values[j + 2], values[j + 3] = at_a, at_b, at_c, at_d


@inlined
def remove_column(factor: Array, size: int, position: int, solved: Array, spare: Array) -> None:
    """Factor the matrix without its row and column `position`, by Givens rotations.

    Each of the two rows of `solved` is some L⁻¹v, and is kept so. `spare` is (size,) or longer.
    """
    start, last, one = np.uintp(position), np.uintp(size - 1), np.uintp(1)
    for i in range(start, last):
        spare[i] = factor[position, i + one]
    for j in range(position):
        column = factor[j]
        for i in range(start, last):
            column[i] = column[i + one]
    # Each later column is rotated with what is left of the removed one, and moves up a place.
    first, second = solved[0, position], solved[1, position]
    for j in range(position, size - 1):
        old, new = factor[j + 1], factor[j]
        length = np.sqrt(old[j + 1] * old[j + 1] + spare[j] * spare[j])
        cosine, sine = old[j + 1] / length, spare[j] / length
        new[j] = length
        for i in range(np.uintp(j + 1), last):
            new[i], spare[i] = _rotated(cosine, sine, old[i + one], spare[i])
        solved[0, j], first = _rotated(cosine, sine, solved[0, j + 1], first)
        solved[1, j], second = _rotated(cosine, sine, solved[1, j + 1], second)


@inlined
def _rotated(cosine: float, sine: float, left: float, right: float) -> tuple[float, float]:
    return cosine * left + sine * right, cosine * right - sine * left
