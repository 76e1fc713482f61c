"""The differenced regression for the time-varying covariates, and its tuning."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import OptionError, UnsuitableMethodError, listing
from vcm_bridge.estimators.paper.differences import Differences
from vcm_bridge.estimators.paper.options import SeriesOptions
from vcm_bridge.estimators.paper.tiled import TiledMatrix
from vcm_bridge.limits import require_memory
from vcm_bridge.progress import report_step
from vcm_bridge.solvers.cross_validation import (
    fold_paths,
    fold_problems,
    validation_curve,
    widen_paths,
)
from vcm_bridge.solvers.iterative import TooSlowError, iterated_curve, iterated_fit
from vcm_bridge.solvers.least_squares import LeastSquares, with_free_columns
from vcm_bridge.solvers.path import LassoPath
from vcm_bridge.solvers.problem import Problem
from vcm_bridge.solvers.selection import RISE, first_minimum, penalty_grid

PATIENCE = 2  # basis sizes tried beyond the best one, unless one is clearly worse
STANDS_OUT = 7.5  # times the median absolute gradient: five standard deviations of noise
MANY_ROWS, MANY_COVARIATES = 10_000, 100  # from which gradient steps beat Gram matrices


@dataclass(frozen=True, eq=False)
class VaryingStage:
    coefficients: Array  # (K, q)
    details: dict[str, Any]
    converged: bool = True


def basis_sizes(most: int) -> list[int]:
    """Whole waves, in steps of about a quarter, then the most that the times allow."""
    sizes = [1]
    while sizes[-1] < most:
        sizes.append(min(most, sizes[-1] + 2 * (1 + (sizes[-1] + 1) // 10)))
    return sizes


def fit_varying(data: Differences, folds: IntArray | None, options: SeriesOptions) -> VaryingStage:
    """`folds` has an entry per differenced row, or is None if nothing is left to tune."""
    if isinstance(options.penalty, tuple):
        raise OptionError("Differencing takes one penalty for all frequencies, not a list.")
    sizes = [options.n_basis] if options.n_basis else basis_sizes(data.max_basis)
    free = options.free_columns(data.panel, data.terms)
    if options.solver == "least-squares":
        return _least_squares(data, sizes, folds)
    if len(free):
        sizes = _affordable(data, len(free), sizes, "Name fewer as unpenalized")
    if folds is None:
        return _lasso(data, free, sizes[0], float(np.asarray(options.penalty)) / 2)
    return _tuned_lasso(data, free, sizes, folds, options)


def _affordable(data: Differences, count: int, sizes: list[int], remedy: str) -> list[int]:
    """The sizes at which the rows can determine `count` curves without a penalty."""
    rank = data.problem(1).rank
    if count * sizes[0] >= rank:
        raise UnsuitableMethodError(
            f"Least squares needs more pairs of visits ({len(data.response)}) than coefficients "
            f"({count} covariates × {sizes[0]} functions). {remedy}, or lower n_basis."
        )
    return sizes[:1] + [size for size in sizes[1:] if 2 * count * size <= rank]


def _tuned_lasso(
    data: Differences, free: IntArray, sizes: list[int], folds: IntArray, options: SeriesOptions
) -> VaryingStage:
    early = options.search == "early"
    paths: list[LassoPath] = []
    tiled = TiledMatrix.of(data, np.float32) if early and _is_large(data) else None
    alphas, errors = [], []
    for tried, size in enumerate(sizes):
        report_step("basis sizes", tried, len(sizes))
        problem = data.problem(size).freeing(data.columns_of(free, size))
        if len(free) == data.z.shape[1]:  # any penalty above rounding error gives the same fit
            grid = np.array([np.abs(data.response).max()])
        elif options.penalty is None:
            grid = penalty_grid(LassoPath(problem, data.response).alpha_max, problem.design.shape)
        else:
            grid = np.atleast_1d(options.penalty) / 2
        if tiled is not None:
            try:
                curve = iterated_curve(problem, tiled.resized(size), data.response, folds, grid)
            except TooSlowError:
                tiled = None
        if tiled is None:
            if paths and len(free) == 0:
                widen_paths(paths, fold_problems(problem, folds))
            else:
                paths = fold_paths(fold_problems(problem, folds), data.response)
            curve = validation_curve(paths, grid, stop_early=early)
        alphas.append(curve.alpha)
        errors.append(curve.error)
        best = first_minimum(np.array(errors))
        clearly_worse = errors[-1] > errors[best] * (1 + RISE / len(folds))
        if size == sizes[-1] or (early and (clearly_worse or len(errors) > best + PATIENCE)):
            stage = _lasso(data, free, sizes[best], alphas[best], curve.converged)
            if size == sizes[-1] or not _signal_beyond(data, stage.coefficients, size):
                break
    return stage


def _lasso(
    data: Differences, free: IntArray, size: int, alpha: float, converged: bool = True
) -> VaryingStage:
    problem, columns = data.problem(size), data.columns_of(free, size)
    penalised, solved = _solve(data, problem.freeing(columns), size, alpha)
    coefficients = with_free_columns(problem, columns, data.response[:, None], penalised[:, None])
    details = {"varying_n_basis": size, "varying_penalty": 2 * alpha}
    return VaryingStage(coefficients.reshape(size, -1), details, converged and solved)


def _solve(data: Differences, problem: Problem, size: int, alpha: float) -> tuple[Array, bool]:
    if _is_large(data):
        with suppress(TooSlowError):
            tiled = TiledMatrix.of(data, np.float64).resized(size)
            return iterated_fit(problem, tiled, data.response, alpha), True
    path = LassoPath(problem, data.response)
    return path.solve(alpha), path.converged


def _is_large(data: Differences) -> bool:
    return len(data.response) >= MANY_ROWS and data.z.shape[1] >= MANY_COVARIATES


def _signal_beyond(data: Differences, coefficients: Array, tried: int) -> bool:
    """Whether the residuals point at a frequency above those tried: a curve may skip some."""
    problem = data.problem(data.max_basis)
    residual = data.response[:, None] - data.pairs.apply(data.contribution(coefficients)[:, None])
    sizes = np.abs(problem.design.correlate(problem.project(residual).T)[0])
    return bool(sizes[tried * data.z.shape[1] :].max() > STANDS_OUT * np.median(sizes))


def _least_squares(data: Differences, sizes: list[int], folds: IntArray | None) -> VaryingStage:
    q = data.z.shape[1]
    sizes = _affordable(data, q, sizes, "Use solver='lasso'")
    require_memory(48 * (q * sizes[-1]) ** 2, "Least squares", "Use solver='lasso'.")
    errors: list[float] = []
    for size in sizes:
        regression = LeastSquares(data.problem(size))
        if len(regression.dependent) and errors:
            break
        if len(regression.dependent):
            raise UnsuitableMethodError(
                f"After differencing, least squares cannot determine "
                f"{listing(data.names(regression.dependent))}: they are linearly dependent, or "
                "change with time alone. Remove one, or use solver='lasso'."
            )
        problems = [] if folds is None else fold_problems(regression.problem, folds)
        errors.append(sum(_held_out_squares(fold, data.response) for fold in problems))
    size = sizes[first_minimum(np.array(errors))]
    coefficients = LeastSquares(data.problem(size)).solve(data.response[:, None])
    return VaryingStage(coefficients.reshape(size, q), {"varying_n_basis": size})


def _held_out_squares(fold: Problem, response: Array) -> float:
    regression = LeastSquares(fold)
    residuals = fold.residuals(response, regression.columns, regression.solve(response[:, None]))
    return float(np.sum(residuals[~fold.training] ** 2))
