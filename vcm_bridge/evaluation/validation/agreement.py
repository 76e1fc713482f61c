"""What a step of the validation finds."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from vcm_bridge.r.calling import call_r

ROUNDING = 1e-9  # the same arithmetic in another order
SOLVER = 1e-6  # two iterative solvers at tight tolerances
AMPLIFIED = 1e-5  # their error, enlarged by correlated columns or by a further solve
EIGENVECTORS = 1e-4  # of a matrix whose eigenvalues span thirteen orders of magnitude
TUNED = 1e-3  # whole fits, at the solvers' default tolerances


@dataclass(frozen=True)
class Agreement:
    """A row of the table. A quantity that was skipped has no difference, and a note saying why."""

    quantity: str
    difference: float
    tolerance: float
    verdict: Literal["agrees", "differs", "error", "skipped"]
    note: str = ""


def agreement(
    quantity: str,
    native: ArrayLike,
    r: ArrayLike,
    tolerance: float,
    unit: ArrayLike | None = None,
) -> Agreement:
    """The largest difference, in `unit`s: by default R's largest value. NaN never agrees."""
    ours, theirs = np.asarray(native, float), np.asarray(r, float)
    if ours.shape != theirs.shape:
        note = f"Shapes differ: {ours.shape} natively and {theirs.shape} in R."
        return Agreement(quantity, np.inf, tolerance, "differs", note)
    scale = np.abs(theirs).max() if unit is None else np.asarray(unit)
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = float(np.where(ours == theirs, 0, np.abs(ours - theirs) / scale).max())
    agrees = difference <= tolerance
    return Agreement(quantity, difference, tolerance, "agrees" if agrees else "differs")


def skipped(quantity: str, reason: str) -> Agreement:
    return Agreement(quantity, np.nan, np.nan, "skipped", reason)


def in_r(function: str, *arguments: Any) -> Any:
    return call_r("lib/paper/validation.R", function, *arguments).value
