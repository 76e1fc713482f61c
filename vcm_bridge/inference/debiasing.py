"""The scaled, the nodewise and the debiased lasso, on arrays."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.inference.standard_errors import FrequencyErrors, directions_of
from vcm_bridge.solvers.path import SIGMA_FLOOR, solve_scaled
from vcm_bridge.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class ScaledLasso:
    coefficients: Array
    residual: Array
    sigma: float  # 0 if the columns interpolate the response
    converged: bool

    @property
    def support(self) -> IntArray:
        return np.flatnonzero(self.coefficients)


@cache
def quantile_level(n_rows: int, n_columns: int) -> float:
    """√(2/n)·L, where L = −Φ⁻¹((L⁴ + 2L²)/p): the level that hdi uses."""

    def excess(level: float) -> float:
        return float(level + ndtri(min((level**4 + 2 * level**2) / max(n_columns, 1), 0.99)))

    return float(np.sqrt(2 / n_rows) * brentq(excess, 1e-6, 10))


def scaled_lassos(
    problem: Problem, responses: Array, allowed: BoolArray | None = None, level: float | None = None
) -> list[ScaledLasso]:
    """For each of (rows, B) responses, the lasso whose penalty is `level` times the noise left."""
    allowed = np.ones(problem.design.shape[1], bool) if allowed is None else allowed
    level = level or quantile_level(*problem.design.shape)
    coefficients, residuals, converged = solve_scaled(problem, responses, allowed, level)
    starts, sigmas = (
        np.sqrt(np.mean(values[problem.training] ** 2, axis=0))
        for values in (problem.partial_out(responses), residuals)
    )
    sigmas *= sigmas > SIGMA_FLOOR * starts
    return [
        ScaledLasso(*fit) for fit in zip(coefficients, residuals.T, sigmas, converged, strict=True)
    ]


def scaled_lasso(
    problem: Problem, response: Array, allowed: BoolArray | None = None
) -> ScaledLasso:
    """`scaled_lassos` for one response, at the usual level."""
    return scaled_lassos(problem, response[:, None], allowed)[0]


def debias(
    scores: Array, columns: Array, initial: Array, residuals: Array, sigmas: Array
) -> tuple[Array, Array]:
    """Debiased estimates and standard errors, each (J, K), as in van de Geer et al. (2014).

    `scores` and `columns` are (n, J), `initial` (J, K), `residuals` (n, K) and `sigmas` (K,).
    With θ = score / score'column the estimate is initial + θ'r, and its standard error σ‖θ‖:
    the paper's σ/√n is that only for orthonormal columns.
    """
    directions = directions_of(scores, columns)
    errors = FrequencyErrors(columns, initial != 0, residuals, sigmas, np.arange(len(scores)))
    variances = [np.diag(errors.pooled(direction)) for direction in directions.T]
    return initial + directions.T @ residuals, np.sqrt(variances)
