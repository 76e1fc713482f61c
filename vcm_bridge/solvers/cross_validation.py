"""Cross-validation of one response's lasso, on a design of any width."""

from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.path import LassoPath, follow, gradients
from vcm_bridge.solvers.problem import Problem
from vcm_bridge.solvers.selection import ValidationCurve, has_risen


def fold_problems(problem: Problem, folds: IntArray) -> list[Problem]:
    """The problem without each fold in turn; `folds` is (rows,)."""
    return [replace(problem, training=folds != fold) for fold in np.unique(folds)]


def fold_paths(problems: list[Problem], response: Array) -> list[LassoPath]:
    residuals = [problem.partial_out(response[:, None])[:, 0] for problem in problems]
    targets = gradients(problems, residuals)
    return [LassoPath(p, response, target=t) for p, t in zip(problems, targets, strict=True)]


def widen_paths(paths: list[LassoPath], problems: list[Problem]) -> None:
    """Start the folds' paths again, on problems that have gained columns."""
    at_zero = [problem.partial_out(paths[0].response[:, None])[:, 0] for problem in problems]
    found = gradients(2 * problems, at_zero + [path.residual for path in paths])
    for fold, (path, problem) in enumerate(zip(paths, problems, strict=True)):
        path.widen(problem, found[fold], found[len(paths) + fold])


def validation_curve(paths: list[LassoPath], alphas: Array, *, stop_early: bool) -> ValidationCurve:
    """Walk all folds' paths down `alphas` together, until their pooled error has risen."""
    n_rows = len(paths[0].response)
    errors: list[float] = []
    risen = False
    while len(errors) < len(alphas) and not risen:
        coming = alphas[len(errors) :]
        residuals = follow(paths, coming[: paths[0].reach(coming)])
        squares = [
            np.sum(values[~path.problem.training] ** 2, axis=0)
            for path, values in zip(paths, residuals, strict=True)
        ]
        for error in np.sum(squares, axis=0) / n_rows:
            errors.append(error)
            if risen := stop_early and has_risen(np.array(errors), n_rows):
                break
    return ValidationCurve(alphas, np.array(errors), all(path.converged for path in paths))
