"""The lasso on a Gram matrix: minimise ½ b'Gb − c'b + α‖b‖₁.

Coordinate descent over the screened columns brings variables in. Between sweeps the non-zero
coordinates are minimised as one block, from a Cholesky factor that is kept up to date, so the
answer is exact to rounding and correlated columns cost no extra sweeps.
"""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.cholesky import remove_column, solve_lower, solve_upper
from vcm_bridge.solvers.compiled import compiled

SLACK = 1 + 1e-9  # a gradient must exceed α by more than rounding, or ties would break at random
DEPENDENT = 1e-11  # the unexplained share of a column below which it repeats the active ones
MAX_SWEEPS = 2000


class State(NamedTuple):
    """A warm start over P columns, at most R of them active."""

    coefficients: Array  # (P,)
    gradient: Array  # (P,) c − Gb
    active: IntArray  # (R,) the non-zero columns, in the factor's order
    factor: Array  # (R(R + 1)/2,)
    size: IntArray  # (1,) how many are active


@compiled
def zero_state(target: Array, max_active: int) -> State:
    return State(
        np.zeros(len(target)),
        target.copy(),
        np.empty(max_active, np.intp),
        np.empty(max_active * (max_active + 1) // 2),
        np.zeros(1, np.intp),
    )


@compiled
def descend(gram: Array, target: Array, alpha: float, last_alpha: float, state: State) -> bool:
    """Move `state` from the solution at `last_alpha` to that at `alpha`; False if it gives up."""
    coefficients, gradient = state.coefficients, state.gradient
    screened = np.empty(len(target), np.intp)
    work = np.empty(len(state.active) + 1)
    # Half of the strong rule's margin: the optimality check catches the few columns it misses.
    count = _screen(state, alpha - 0.5 * abs(last_alpha - alpha), screened)
    for _ in range(MAX_SWEEPS):
        _minimise_active(target, alpha, state, work)
        if _sweep(gram, target, alpha, state, screened[:count], work):
            continue
        _refresh_gradient(gram, target, state)
        violations = 0
        for j in range(len(target)):
            violations += (abs(gradient[j]) > alpha * SLACK * SLACK) & (coefficients[j] == 0)
        if violations == 0:
            return True
        count = _screen(state, 0.99 * alpha, screened)
    return False


@compiled
def _screen(state: State, threshold: float, screened: IntArray) -> int:
    coefficients, gradient = state.coefficients, state.gradient
    count = 0
    for j in range(len(gradient)):
        screened[count] = j
        count += (abs(gradient[j]) > threshold) & (coefficients[j] == 0)
    return count


@compiled
def _sweep(
    gram: Array, target: Array, alpha: float, state: State, screened: IntArray, work: Array
) -> bool:
    """One soft-thresholding step for each screened column that is zero; True if any moved."""
    coefficients, active = state.coefficients, state.active
    moved = False
    for j in screened:
        if coefficients[j] != 0:
            continue
        size, row, slope = state.size[0], gram[j], target[j]
        for i in range(size):
            work[i] = row[active[i]]
            slope -= work[i] * coefficients[active[i]]
        if abs(slope) <= alpha * SLACK:
            continue
        if _append(j, row[j], state, work):
            coefficients[j] = np.sign(slope) * (abs(slope) - alpha) / row[j]
            moved = True
        elif not moved:
            return _exchange(gram, j, np.sign(slope), state, work)
    return moved


@compiled
def _append(column: int, square: float, state: State, work: Array) -> bool:
    """Activate a column whose products with the active ones are `work`, unless it repeats them."""
    size = state.size[0]
    solve_lower(state.factor, size, work)
    pivot = square
    for i in range(size):
        pivot -= work[i] * work[i]
    if pivot <= DEPENDENT * square or size == len(state.active):
        return False
    row = state.factor[size * (size + 1) // 2 :]
    for i in range(size):
        row[i] = work[i]
    row[size] = np.sqrt(pivot)
    state.active[size] = column
    state.size[0] = size + 1
    return True


@compiled
def _exchange(gram: Array, column: int, sign: float, state: State, work: Array) -> bool:
    """Trade an active column for one in their span: the same fit at a smaller ℓ₁ norm."""
    size = state.size[0]
    solve_upper(state.factor, size, work)
    for i in range(size):
        work[i] *= -sign
    step = _advance(state, work, np.inf)
    if step == np.inf:
        return False
    for i in range(state.size[0]):
        work[i] = gram[column, state.active[i]]
    if _append(column, gram[column, column], state, work):
        state.coefficients[column] = sign * step
    return True


@compiled
def _minimise_active(target: Array, alpha: float, state: State, work: Array) -> None:
    """Minimise over the active columns with their signs held, dropping those that reach zero."""
    coefficients, active = state.coefficients, state.active
    while True:
        size = state.size[0]
        for i in range(size):
            work[i] = target[active[i]] - alpha * np.sign(coefficients[active[i]])
        solve_lower(state.factor, size, work)
        solve_upper(state.factor, size, work)
        for i in range(size):
            work[i] -= coefficients[active[i]]
        _advance(state, work, 1.0)
        if state.size[0] == size:
            return


@compiled
def _advance(state: State, direction: Array, limit: float) -> float:
    """Step along `direction` up to `limit` or the first zero, whose column leaves."""
    coefficients, active = state.coefficients, state.active
    size, step, first = state.size[0], limit, -1
    for i in range(size):
        value = coefficients[active[i]]
        if value * direction[i] < 0 and abs(value) <= step * abs(direction[i]):
            step, first = -value / direction[i], i
    if step == np.inf:
        return step
    for i in range(size - 1, -1, -1):
        value = coefficients[active[i]]
        moved = value + step * direction[i]
        if i != first and moved * value > 0:
            coefficients[active[i]] = moved
            continue
        coefficients[active[i]] = 0.0
        remove_column(state.factor, size, i)
        size -= 1
        for later in range(i, size):
            active[later] = active[later + 1]
    state.size[0] = size
    return step


@compiled
def _refresh_gradient(gram: Array, target: Array, state: State) -> None:
    coefficients, gradient, active = state.coefficients, state.gradient, state.active
    size = state.size[0]
    for j in range(len(target)):
        gradient[j] = target[j]
    # Four rows a pass: the loop is bound by memory traffic, not by arithmetic.
    for i in range(0, size - 3, 4):
        a, b, c, d = active[i], active[i + 1], active[i + 2], active[i + 3]
        row_a, row_b, row_c, row_d = gram[a], gram[b], gram[c], gram[d]
        at_a, at_b, at_c, at_d = coefficients[a], coefficients[b], coefficients[c], coefficients[d]
        for j in range(len(target)):
            gradient[j] -= at_a * row_a[j] + at_b * row_b[j] + at_c * row_c[j] + at_d * row_d[j]
    for i in range(size - size % 4, size):
        row, value = gram[active[i]], coefficients[active[i]]
        for j in range(len(target)):
            gradient[j] -= value * row[j]
