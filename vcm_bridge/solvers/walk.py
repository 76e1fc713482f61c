"""Lassos on Gram matrices, walked down a list of penalties.

One compiled function serves fits and cross-validation alike, since each would compile the whole
solver again.
"""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.compiled import compiled
from vcm_bridge.solvers.descent import Grams, Scratch, WarmStart, descend
from vcm_bridge.solvers.selection import has_risen


class HeldOut(NamedTuple):
    """The rows of all folds: fold f holds out starts[f]:starts[f + 1]."""

    x: Array  # (P, n)
    response: Array  # (n,)
    starts: IntArray


_NO_ROWS = HeldOut(np.empty((0, 0)), np.empty(0), np.zeros(2, np.intp))


def follow_penalties(
    alphas: Array, gram: Grams, target: Array, state: WarmStart, last_alpha: float
) -> tuple[Array, bool]:
    """Move one lasso on from `last_alpha`: its (penalties, P) solutions, and if all converged."""
    solutions = np.empty((len(alphas), target.size))
    penalties = np.append(last_alpha, alphas)[None]
    return solutions, _run(penalties, gram, target, state, _NO_ROWS, solutions, False)[1]


def held_out_errors(
    alphas: Array, grams: Grams, targets: Array, held: HeldOut, stop_early: bool
) -> tuple[Array, bool]:
    """The pooled error at each penalty tried, for Gram matrices that are sums over rows."""
    p, n = held.x.shape
    penalties = np.outer(n - np.diff(held.starts), np.append(alphas[0], alphas))
    state = WarmStart.at_zero(targets, min(n, p))
    return _run(penalties, grams, targets, state, held, np.empty((0, p)), stop_early)


def _run(
    penalties: Array,
    grams: Grams,
    targets: Array,
    state: WarmStart,
    held: HeldOut,
    solutions: Array,
    stop_early: bool,
) -> tuple[Array, bool]:
    errors, targets = np.zeros(penalties.shape[1] - 1), np.ascontiguousarray(targets)
    work = Scratch.to_fit(state), np.empty(len(held.response))
    count, converged = _walk(
        penalties, grams, targets, state, held, solutions, errors, stop_early, work
    )
    return errors[:count], converged


@compiled
def _walk(
    penalties: Array,
    grams: Grams,
    targets: Array,
    state: WarmStart,
    held: HeldOut,
    solutions: Array,
    errors: Array,
    stop_early: bool,
    work: tuple[Scratch, Array],
) -> tuple[int, bool]:
    """Fill `errors`, and `solutions` if it has rows. Each fold's penalties begin with its last."""
    scratch, residual = work
    converged, n = True, len(residual)
    # The full search finishes one fold before the next, which keeps its rows in the cache.
    run = 1 if stop_early else max(len(errors), 1)
    for first in range(0, len(errors), run):
        for fold in range(len(targets)):
            start, stop = held.starts[fold], held.starts[fold + 1]
            for step in range(first, first + run):
                last, alpha = penalties[fold, step], penalties[fold, step + 1]
                converged &= descend(grams, targets[fold], alpha, last, state, fold, scratch)
                if len(solutions):
                    for j in range(targets.shape[1]):
                        solutions[step, j] = state.coefficients[fold, j]
                    continue
                for i in range(stop - start):
                    residual[i] = held.response[start + i]
                for position in range(state.size[fold]):
                    j = state.active[fold, position]
                    column, value = held.x[j, start:stop], state.coefficients[fold, j]
                    for i in range(len(column)):
                        residual[i] -= value * column[i]
                squares = 0.0
                for i in range(stop - start):
                    squares += residual[i] * residual[i]
                errors[step] += squares / n
        if stop_early and has_risen(errors[: first + 1], n):
            return first + 1, converged
    return len(errors), converged
