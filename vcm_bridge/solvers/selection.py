"""The rule that picks a penalty: its grid, when to stop, and which error wins."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.solvers.compiled import inlined

N_PENALTIES = 100
PATIENCE = 2
RISE = 12.0
NOT_CONVERGED = (
    "The lasso did not converge at some penalties, so the curves may be inexact. Remove nearly "
    "collinear covariates, or fix a larger penalty."
)


@dataclass(frozen=True, eq=False)
class ValidationCurve:
    """Mean squared held-out errors, for the leading penalties that were tried."""

    alphas: Array
    errors: Array
    converged: bool = True

    @property
    def alpha(self) -> float:
        return float(self.alphas[first_minimum(self.errors)])

    @property
    def error(self) -> float:
        return float(self.errors.min())


def penalty_grid(alpha_max: float, shape: tuple[int, int]) -> Array:
    """glmnet's grid: log-spaced down to 1% of the largest penalty if wide, else to 0.01%."""
    rows, columns = shape
    return alpha_max * (1e-2 if rows < columns else 1e-4) ** np.linspace(0, 1, N_PENALTIES)


def first_minimum(errors: Array) -> int:
    """The simplest model among those whose errors differ only by rounding."""
    return int(np.argmax(errors <= errors.min() + 1e-9 * abs(errors.min())))


@inlined
def has_risen(errors: Array, n_rows: int) -> bool:
    """Whether the last error is well past the least: by PATIENCE steps, and RISE rows' worth."""
    best = 0
    for step in range(len(errors)):
        if errors[step] < errors[best]:
            best = step
    last = len(errors) - 1
    return last - best >= PATIENCE and errors[last] > errors[best] * (1 + RISE / n_rows)
