"""Many responses on one narrow design: one Gram matrix serves them all, and every fold."""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import dgemm

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.descent import Grams, WarmStart
from vcm_bridge.solvers.path import STEP
from vcm_bridge.solvers.selection import ValidationCurve
from vcm_bridge.solvers.walk import HeldOut, follow_penalties, held_out_errors


class SharedGram:
    """Lassos of (n, K) responses on (n, p) columns, both centred if there is an intercept."""

    def __init__(self, x: Array, responses: Array, *, intercept: bool) -> None:
        self._x, self._responses, self._intercept = x, responses, intercept
        self._gram = x.T @ x
        self._targets = responses.T @ x

    def solve(self, response: int, alpha: float) -> tuple[Array, bool]:
        """The (p,) coefficients, and whether they converged."""
        n, p = self._x.shape
        target = self._targets[response : response + 1]
        alphas = [float(np.abs(target).max())]
        while alphas[-1] > n * alpha:
            alphas.append(max(STEP * alphas[-1], n * alpha))
        state = WarmStart.at_zero(target, min(n, p))
        solutions, converged = follow_penalties(
            np.array(alphas), self._whole, target, state, alphas[0]
        )
        return solutions[-1], converged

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
        by_fold, curves = Grams.of(grams), []
        for grid, target, response in zip(grids, targets, held_responses, strict=False):
            found = held_out_errors(
                grid, by_fold, target, HeldOut(held_x, response, starts), stop_early
            )
            curves.append(ValidationCurve(grid, *found))
        return curves

    @cached_property
    def _whole(self) -> Grams:
        return Grams.of(self._gram[None])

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
