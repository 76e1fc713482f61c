"""Many responses on one narrow design: one Gram matrix serves them all, and every fold."""

import numpy as np
from scipy.linalg.blas import dgemm

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.compiled import compiled
from vcm_bridge.solvers.descent import descend, zero_state
from vcm_bridge.solvers.path import STEP
from vcm_bridge.solvers.selection import ValidationCurve, has_risen


class SharedGram:
    """Lassos of (n, K) responses on (n, p) columns, both centred if there is an intercept."""

    def __init__(self, x: Array, responses: Array, *, intercept: bool) -> None:
        self._x, self._responses, self._intercept = x, responses, intercept
        self._gram = x.T @ x
        self._targets = responses.T @ x

    def solve(self, response: int, alpha: float) -> tuple[Array, bool]:
        """The (p,) coefficients, and whether they converged."""
        n, p = self._x.shape
        return _solve(self._gram, self._targets[response], n * alpha, min(n, p))

    def validation_curves(
        self, folds: IntArray, grids: list[Array], *, stop_early: bool
    ) -> list[ValidationCurve]:
        """A curve per response, over its own grid of penalties."""
        order = np.argsort(folds, kind="stable")
        starts = np.append(np.unique(folds[order], return_index=True)[1], len(folds))
        x, responses = self._x[order], self._responses[order]
        grams = np.empty((len(starts) - 1, *self._gram.shape))
        targets = np.empty((len(grids), len(grams), x.shape[1]))
        for fold in range(len(grams)):
            held = slice(starts[fold], starts[fold + 1])
            targets[:, fold] = self._subtract(x[held], responses[held], grams[fold])
        held_x, held_responses = np.ascontiguousarray(x.T), np.ascontiguousarray(responses.T)
        return [
            ValidationCurve(
                grid,
                *_errors(grams, targets[k], held_x, held_responses[k], starts, grid, stop_early),
            )
            for k, grid in enumerate(grids)
        ]

    def _subtract(self, x: Array, responses: Array, gram: Array) -> Array:
        """Write the Gram matrix of the other rows, return their targets, and recentre these."""
        removed_x, removed_responses = x, responses
        if self._intercept:
            # The other rows' means are minus these rows' sums over their count.
            others = len(self._x) - len(x)
            x_sum, response_sum = x.sum(axis=0), responses.sum(axis=0)
            removed_x = np.vstack([x, x_sum / np.sqrt(others)])
            removed_responses = np.vstack([responses, response_sum / np.sqrt(others)])
            x += x_sum / others
            responses += response_sum / others
        gram[:] = self._gram
        dgemm(-1.0, removed_x.T, removed_x.T, 1.0, gram.T, trans_b=True, overwrite_c=True)
        return self._targets - removed_responses.T @ removed_x


@compiled
def _solve(gram: Array, target: Array, alpha: float, max_active: int) -> tuple[Array, bool]:
    state, converged, current = zero_state(target, max_active), True, 0.0
    for value in target:
        current = max(current, abs(value))
    while current > alpha:
        following = max(STEP * current, alpha)
        converged = descend(gram, target, following, current, state)
        current = following
    return state.coefficients, converged


@compiled
def _errors(
    grams: Array,
    targets: Array,
    held_x: Array,
    held_response: Array,
    starts: IntArray,
    alphas: Array,
    stop_early: bool,
) -> tuple[Array, bool]:
    """The pooled error at each penalty; fold f holds out rows starts[f]:starts[f + 1]."""
    p, n = held_x.shape
    states = [zero_state(targets[fold], min(n, p)) for fold in range(len(grams))]
    errors, converged = np.zeros(len(alphas)), True
    # The full search finishes one fold before the next, which keeps its rows in the cache.
    run = 1 if stop_early else len(alphas)
    for first in range(0, len(alphas), run):
        for fold, state in enumerate(states):
            start, stop = starts[fold], starts[fold + 1]
            rows = n - (stop - start)
            for step in range(first, first + run):
                alpha, last_alpha = rows * alphas[step], rows * alphas[max(step - 1, 0)]
                converged &= descend(grams[fold], targets[fold], alpha, last_alpha, state)
                residual = held_response[start:stop].copy()
                for j in state.active[: state.size[0]]:
                    column, value = held_x[j, start:stop], state.coefficients[j]
                    for i in range(len(residual)):
                        residual[i] -= value * column[i]
                for value in residual:
                    errors[step] += value * value / n
        if stop_early and has_risen(errors[: first + 1], n):
            return errors[: first + 1], converged
    return errors, converged
