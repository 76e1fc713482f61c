"""One regression per frequency, for the intercept and the time-invariant covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import UnsuitableMethodError, listing
from vcm_bridge.estimators.paper.options import SeriesOptions
from vcm_bridge.solvers.cross_validation import fold_problems
from vcm_bridge.solvers.lasso import Lassos
from vcm_bridge.solvers.least_squares import LeastSquares
from vcm_bridge.solvers.problem import DenseMatrix, Problem
from vcm_bridge.solvers.selection import first_minimum


@dataclass(frozen=True, eq=False)
class InvariantStage:
    intercepts: Array  # (K,)
    coefficients: Array  # (K, p)
    details: dict[str, Any]
    converged: bool = True


def fit_invariant(
    x: Array,
    names: list[str],
    free: IntArray,
    omega: Array,
    folds: IntArray | None,
    options: SeriesOptions,
) -> InvariantStage:
    """Regress (n, size) ω on standardised (n, p) x, whose columns `free` are not penalised.

    `folds` is None if nothing is left to tune.
    """
    if options.solver == "least-squares" or x.shape[1] == len(free):
        return _least_squares(x, names, omega, folds, options)
    if len(free):
        _regression(x[:, free], [names[j] for j in free], options)
    lassos = Lassos(x, omega, intercept=options.intercept, free=free)
    fixed = None
    if options.penalty is not None:
        fixed = np.broadcast_to(options.penalty, omega.shape[1]) / 2
    if folds is None:
        alphas = np.asarray(fixed)
    else:
        grids = None if fixed is None else [np.array([alpha]) for alpha in fixed]
        curves = lassos.cross_validate(folds, grids, stop_early=options.search == "early")
        size = options.n_basis or _best_size(np.array([curve.error for curve in curves]), omega)
        alphas = np.array([curve.alpha for curve in curves[:size]])
    intercepts, coefficients = lassos.solve(alphas)
    details = {"n_basis": len(alphas), "penalties": (2 * alphas).tolist()}
    return InvariantStage(intercepts, coefficients, details, lassos.converged)


def _best_size(errors: Array, omega: Array) -> int:
    """By Parseval the errors of the frequencies add, and one left out costs its mean square."""
    dropped = np.mean(omega**2, axis=0)
    # The first frequency is always kept, and its mean may be large enough to drown the rest.
    beyond = np.append(np.cumsum(dropped[:0:-1])[::-1], 0)
    rounding = 1e-12 * dropped.sum()  # so that errors of exact fits count as tied
    return first_minimum(np.cumsum(errors) + beyond + rounding) + 1


def _regression(x: Array, names: list[str], options: SeriesOptions) -> LeastSquares:
    """Least squares on all of x, or an error that says why there is none."""
    remedy = "Name fewer as unpenalized" if options.solver == "lasso" else "Use solver='lasso'"
    problem = Problem.on_all_rows(DenseMatrix(x), np.ones((len(x), int(options.intercept))))
    if x.shape[1] > problem.rank:
        raise UnsuitableMethodError(
            f"Least squares needs more subjects ({len(x)}) than time-invariant covariates "
            f"({x.shape[1]}). {remedy}, or use fewer covariates."
        )
    regression = LeastSquares(problem)
    if len(regression.dependent):
        raise UnsuitableMethodError(
            f"Least squares cannot separate {listing(names[j] for j in regression.dependent)}, "
            f"which are linearly dependent. {remedy}, or remove one."
        )
    return regression


def _least_squares(
    x: Array, names: list[str], omega: Array, folds: IntArray | None, options: SeriesOptions
) -> InvariantStage:
    regression = _regression(x, names, options)
    size = options.n_basis
    if size is None and folds is not None:
        squares = np.zeros(omega.shape[1])
        for fold in fold_problems(regression.problem, folds):
            residuals = fold.partial_out(omega - x @ LeastSquares(fold).solve(omega))
            squares += np.sum(residuals[~fold.training] ** 2, axis=0)
        size = _best_size(squares / len(x), omega)
    kept = omega[:, :size]
    intercepts = kept.mean(axis=0) * options.intercept
    return InvariantStage(intercepts, regression.solve(kept).T, {"n_basis": kept.shape[1]})
