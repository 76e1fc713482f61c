"""The lasso on a Gram matrix: minimise ½ b'Gb − c'b + α‖b‖₁.

Coordinate descent over the screened columns brings variables in. Between sweeps the non-zero
coordinates are minimised as one block, from a Cholesky factor that is kept up to date, so the
answer is exact to rounding and correlated columns cost no extra sweeps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.cholesky import remove_column, solve_lower, solve_upper
from vcm_bridge.solvers.compiled import compiled, inlined

SLACK = 1 + 1e-9  # a gradient must exceed α by more than rounding, or ties would break at random
DEPENDENT = 1e-11  # the unexplained share of a column below which it repeats the active ones
MAX_SWEEPS = 2000
SINGLE_TERMS = 64  # products that are summed in single precision
LEVELS = 32767  # of a rough entry's size
ROUGH_ERROR = (SINGLE_TERMS + 4) * 2.0**-24 + 0.5 / LEVELS  # a bound on their relative error


class Grams(NamedTuple):
    """F lassos on P columns: one, or one for each fold."""

    exact: Array  # (F, P, P) G
    rough: NDArray[np.int16]  # G / scale off the diagonal, for the screening, which reads most
    scale: float  # so that the largest of those is near LEVELS

    @classmethod
    def of(cls, exact: Array) -> "Grams":
        rough = np.zeros(exact.shape, np.int16)
        return cls(exact, rough, _roughen(np.ascontiguousarray(exact), rough))


class WarmStart(NamedTuple):
    """The solutions of F lassos on P columns, at most R of them active in each."""

    coefficients: Array  # (F, P)
    gradient: Array  # (F, P) c − Gb, roughly, at the columns that are zero
    active: IntArray  # (F, R) the non-zero columns, in the factor's order
    factor: Array  # (F, R, R) Lᵀ
    solved: Array  # (F, 2, R) L⁻¹c and L⁻¹sign(b), over the active columns
    size: IntArray  # (F,) how many are active

    @classmethod
    def at_zero(cls, targets: Array, max_active: int) -> "WarmStart":
        count = len(targets)
        return cls(
            np.zeros(targets.shape),
            targets.copy(),
            np.empty((count, max_active), np.intp),
            np.empty((count, max_active, max_active)),
            np.empty((count, 2, max_active)),
            np.zeros(count, np.intp),
        )


class Scratch(NamedTuple):
    """Arrays to work in."""

    screened: IntArray  # (P,)
    sums: NDArray[np.float32]  # (P,)
    single: NDArray[np.float32]  # (P,) the coefficients
    spare: Array  # (2, R + 1)

    @classmethod
    def to_fit(cls, state: WarmStart) -> "Scratch":
        width, most = state.coefficients.shape[1], state.active.shape[1]
        sums, single = np.zeros((2, width), np.float32)
        return cls(np.empty(width, np.intp), sums, single, np.empty((2, most + 1)))


@compiled
def _roughen(exact: Array, rough: NDArray[np.int16]) -> float:
    """Fill `rough` but for the diagonal, which no gradient at a zero needs. Returns its scale."""
    largest = np.zeros(exact.shape[2])
    for matrix in exact:
        for i in range(len(matrix)):
            for j in range(i):
                largest[j] = max(largest[j], abs(matrix[i, j]))
    top = 0.0
    for size in largest:
        top = max(top, size)
    scale = (top or 1.0) / (LEVELS - 1)  # G may be symmetric only to rounding
    for f in range(len(exact)):
        for i in range(exact.shape[1]):
            row, own = exact[f, i], rough[f, i]
            for j in range(len(row)):
                own[j] = np.int32(np.rint(min(max(row[j] / scale, -LEVELS), LEVELS)))
            own[i] = 0
    return scale


@inlined
def descend(
    grams: Grams,
    target: Array,
    alpha: float,
    last_alpha: float,
    state: WarmStart,
    which: int,
    scratch: Scratch,
) -> bool:
    """Move lasso `which` from its solution at `last_alpha` to that at `alpha`, or return False."""
    screened, spare, rough = scratch.screened, scratch.spare, grams.rough[which]
    gradient, size = state.gradient[which], state.size[which]
    coefficients, active = state.coefficients[which], state.active[which]
    factor, solved, work = state.factor[which], state.solved[which], spare[1]
    # Half of the strong rule's margin: the optimality check catches the few columns it misses.
    count = _screen(gradient, coefficients, alpha - 0.5 * abs(last_alpha - alpha), screened)
    entering, sign, step = -1, 0.0, 0.0  # a column in the active ones' span, to displace one
    checked, converged, doubt = False, False, 0.0
    for _ in range(MAX_SWEEPS):
        # Minimise over the active columns with their signs held, dropping those that reach zero.
        # Or trade one for the entering column: the same fit at a smaller ℓ₁ norm.
        while not checked:
            if entering < 0:
                for i in range(size):
                    work[i] = solved[0, i] - alpha * solved[1, i]
            solve_upper(factor, size, work)
            for i in range(size):
                work[i] = work[i] - coefficients[active[i]] if entering < 0 else -sign * work[i]
            before, limit = size, 1.0 if entering < 0 else np.inf
            step, size = _advance(coefficients, active, factor, solved, size, spare, limit)
            if size == before or entering >= 0:
                break
        # One soft-thresholding step for each screened column that is zero; or complete the trade.
        traded, entering = entering, -1
        moved, single = traded >= 0, scratch.single
        for j in range(len(single)):
            single[j] = coefficients[j]
        for position in range(count if traded < 0 else int(step < np.inf)):
            j = screened[position] if traded < 0 else traded
            row = grams.exact[which, j]
            if traded < 0:
                if coefficients[j] != 0:
                    continue
                # A rough slope rules most columns out. After a check, it comes with a bound.
                slope = gradient[j]
                if not checked:
                    slope = target[j] - grams.scale * _rough_product(rough[j], single)
                if abs(slope) <= alpha - doubt:
                    continue
                slope = target[j] - _product(row, coefficients, active, size)
                if abs(slope) <= alpha * SLACK:
                    continue
                sign, step = 1.0 if slope > 0 else -1.0, (abs(slope) - alpha) / row[j]
            if _append(row, j, target[j], sign, active, factor, solved, size, work):
                coefficients[j], size, moved = sign * step, size + 1, True
                single[j] = coefficients[j]
            elif not moved:
                entering, moved = j, True
                break
        converged = checked and not moved
        if converged:
            break
        checked = not moved
        if checked:
            doubt = _refresh(
                rough, grams.scale, target, gradient, coefficients, active, size, scratch.sums
            )
            count = _screen(gradient, coefficients, 0.99 * alpha - doubt, screened)
    state.size[which] = size
    return converged


@inlined
def _screen(gradient: Array, coefficients: Array, threshold: float, screened: IntArray) -> int:
    count = 0
    for j in range(len(gradient)):
        if abs(gradient[j]) > threshold and coefficients[j] == 0:
            screened[count] = j
            count += 1
    return count


@inlined
def _rough_product(row: NDArray[np.int16], coefficients: NDArray[np.float32]) -> float:
    total = np.float32(0)
    for j in range(len(row)):
        total += np.float32(row[j]) * coefficients[j]
    return float(total)


@inlined
def _product(row: Array, coefficients: Array, active: IntArray, size: int) -> float:
    total = 0.0
    if 6 * size > len(row):  # reading the whole row is then quicker than picking from it
        for j in range(len(row)):
            total += row[j] * coefficients[j]
    else:
        for i in range(size):
            total += row[active[i]] * coefficients[active[i]]
    return total


@inlined
def _append(
    row: Array,
    column: int,
    target: float,
    sign: float,
    active: IntArray,
    factor: Array,
    solved: Array,
    size: int,
    work: Array,
) -> bool:
    """Activate a column, given its row of G. If it repeats the active ones, `work` is L⁻¹ of it."""
    for i in range(size):
        work[i] = row[np.uintp(active[i])]
    solve_lower(factor, size, work)
    pivot = row[column]
    for i in range(size):
        pivot -= work[i] * work[i]
        target -= work[i] * solved[0, i]
        sign -= work[i] * solved[1, i]
    if pivot <= DEPENDENT * row[column] or size == len(active):
        return False
    root = np.sqrt(pivot)
    for i in range(size):
        factor[i, size] = work[i]
    factor[size, size], active[size] = root, column
    solved[0, size], solved[1, size] = target / root, sign / root
    return True


@inlined
def _advance(
    coefficients: Array,
    active: IntArray,
    factor: Array,
    solved: Array,
    size: int,
    spare: Array,
    limit: float,
) -> tuple[float, int]:
    """Step along `spare[1]` up to `limit` or the first zero, whose column leaves: (step, size)."""
    direction, step, first = spare[1], limit, -1
    for i in range(size):
        value = coefficients[active[i]]
        if value * direction[i] < 0 and abs(value) <= step * abs(direction[i]):
            step, first = -value / direction[i], i
    if step == np.inf:
        return step, size
    for i in range(size - 1, -1, -1):
        value = coefficients[active[i]]
        moved = value + step * direction[i]
        if i != first and moved * value > 0:
            coefficients[active[i]] = moved
            continue
        coefficients[active[i]] = 0.0
        remove_column(factor, size, i, solved, spare[0])
        size -= 1
        for later in range(i, size):
            active[later] = active[later + 1]
    return step, size


@inlined
def _refresh(
    rough: NDArray[np.int16],
    scale: float,
    target: Array,
    gradient: Array,
    coefficients: Array,
    active: IntArray,
    size: int,
    sums: NDArray[np.float32],
) -> float:
    """Recompute the gradient from the rough matrix, and return a bound on its error.

    `sums` is all zero, before and after.
    """
    norm = 0.0
    for i in range(size):
        norm += abs(coefficients[active[i]])
    for j in range(len(target)):
        gradient[j] = target[j]
    unit, last = norm * scale, size - 1
    # Four rows a pass: the loop is bound by loads and stores, not by arithmetic.
    for i in range(0, size, 4):
        a, b = active[i], active[min(i + 1, last)]
        c, d = active[min(i + 2, last)], active[min(i + 3, last)]
        row_a, row_b, row_c, row_d = rough[a], rough[b], rough[c], rough[d]
        at_a = np.float32(coefficients[a] / norm)
        at_b = np.float32(coefficients[b] / norm if i + 1 < size else 0.0)
        at_c = np.float32(coefficients[c] / norm if i + 2 < size else 0.0)
        at_d = np.float32(coefficients[d] / norm if i + 3 < size else 0.0)
        for j in range(len(target)):
            first = at_a * np.float32(row_a[j]) + at_b * np.float32(row_b[j])
            sums[j] += first + at_c * np.float32(row_c[j]) + at_d * np.float32(row_d[j])
        if (i + 4) % SINGLE_TERMS == 0 or i + 4 >= size:
            for j in range(len(target)):
                gradient[j] -= unit * sums[j]
                sums[j] = 0
    return ROUGH_ERROR * LEVELS * unit
