"""The form that every failed check takes."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from vcm_bridge.inference.curve import Interval

LEVEL = 0.01  # of each check over all its covariates, so that about one sound fit in 25 is queried
MOST_NAMED = 5  # values or covariates in one message, which must stay readable


@dataclass(frozen=True)
class Check:
    """The three texts are whole sentences. Each names its own cause, and no other check's."""

    cause: str  # such as "feedback"
    terms: tuple[str, ...]  # the covariates whose estimates are in doubt; none stands for all
    finding: str  # what was tested, and what was found
    consequence: str  # what that does to the conclusion
    remedy: str
    p_value: float = float("nan")  # adjusted for the number of tests; NaN where none is needed

    @property
    def message(self) -> str:
        return f"{self.finding} {self.consequence} {self.remedy}"


def shown(interval: Interval) -> str:
    """An estimate with its standard error, to the second digit of that."""
    digits = 1 - int(np.floor(np.log10(interval.se))) if 0 < interval.se < np.inf else 3
    estimate, error = (round(value, digits) + 0.0 for value in (interval.estimate, interval.se))
    style = f".{max(digits, 0)}f" if abs(digits) < 7 else ".3g"
    return f"{estimate:{style}} (s.e. {error:{style}})"


def stated(p_values: Collection[float]) -> str:
    """The covariates' p-values, for a message."""
    if (largest := max(p_values)) < 0.001:
        return "p < 0.001"
    return f"p {'≤' if len(p_values) > 1 else '='} {largest:.3f}"
