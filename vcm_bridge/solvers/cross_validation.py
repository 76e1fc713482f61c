"""Cross-validation of one response's lasso, on a design of any width."""

from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.solvers.path import LassoPath
from vcm_bridge.solvers.problem import Problem
from vcm_bridge.solvers.selection import ValidationCurve, has_risen


def fold_problems(problem: Problem, folds: IntArray) -> list[Problem]:
    """The problem without each fold in turn; `folds` is (rows,)."""
    return [replace(problem, training=folds != fold) for fold in np.unique(folds)]


def validation_curve(paths: list[LassoPath], alphas: Array, *, stop_early: bool) -> ValidationCurve:
    """Walk all folds' paths down `alphas` together, until their pooled error has risen."""
    n_rows = len(paths[0].response)
    errors: list[float] = []
    risen = False
    while len(errors) < len(alphas) and not risen:
        coming = alphas[len(errors) :]
        run = coming[: paths[0].reach(coming)]
        squares = [_held_out_squares(path.follow(run), path.problem.training) for path in paths]
        for error in np.sum(squares, axis=0) / n_rows:
            errors.append(error)
            if risen := stop_early and has_risen(np.array(errors), n_rows):
                break
    return ValidationCurve(alphas, np.array(errors), all(path.converged for path in paths))


def _held_out_squares(residuals: Array, training: BoolArray) -> Array:
    return np.sum(residuals[~training] ** 2, axis=0)
