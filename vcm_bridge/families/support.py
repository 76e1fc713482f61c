"""The responses, trials, exposures and weights that each family admits."""

from collections.abc import Callable, Mapping

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import DataError

# What arithmetic may leave of a whole number, in single precision too: relative, and at most.
_ROUNDING, _MOST_ROUNDING = 1e-6, 1e-3


def whole(values: Array) -> Array:
    """With whole numbers for the values that miss one by a rounding error."""
    nearest = np.round(values) + 0.0
    reach = np.clip(_ROUNDING * np.abs(nearest), _ROUNDING, _MOST_ROUNDING)
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(values - nearest) <= reach, nearest, values)


def without_rounding_errors(
    family: str, response: Array, sizes: Mapping[str, Array]
) -> tuple[Array, dict[str, Array]]:
    """The response and the sizes, with those that are counts made `whole`."""
    sizes = {role: whole(values) if role == "trials" else values for role, values in sizes.items()}
    return (response if family == "gaussian" else whole(response)), sizes


def check_support(
    family: str,
    response: Array,
    sizes: Mapping[str, Array],
    names: Mapping[str, str],
    place: Callable[[IntArray], str],
) -> None:
    """Refuse values that the family cannot have. NaN passes.

    `names` has the column of "response" and of each of `sizes`, and `place` says where rows are.
    """

    def refuse(role: str, values: Array, wrong: BoolArray, rule: str) -> None:
        if (rows := np.flatnonzero(wrong)).size:
            value = f"{values[rows[0]]:.15g}" + " and the like" * (len(rows) > 1)
            raise DataError(
                f"The {role} column, {names[role]!r}, has {value} in {place(rows)}. {rule}"
            )

    for role, values in sizes.items():
        one = {"trials": "number of trials", "exposure": "exposure", "weights": "weight"}[role]
        refuse(role, values, values <= 0, f"Every {one} must be positive. {_CORRECT}")
    if "trials" in sizes:
        trials = sizes["trials"]
        refuse("trials", trials, trials % 1 > 0, f"Trials must be whole numbers. {_CORRECT}")
    if family == "gaussian":
        return
    if family == "binomial" and "trials" not in sizes:
        refuse("response", response, (response * (response - 1)) ** 2 > 0, _BINARY)
    refuse("response", response, response < 0, f"A count cannot be negative. {_CORRECT}")
    size = "trials" if family == "binomial" else "exposure"
    remedy = f"Give the count itself, not a rate or a share, and name its divisor under {size}."
    refuse("response", response, response % 1 > 0, f"A count must be a whole number. {remedy}")
    if "trials" in sizes:
        rule = f"That is more successes than the trials in {names['trials']!r}. {_CORRECT}"
        refuse("response", response, response > sizes["trials"], rule)


def check_varies(family: str, response: Array, sizes: Mapping[str, Array], name: str) -> None:
    """Refuse a response from which no odds or rates can be compared."""
    rates = response / sizes.get("trials" if family == "binomial" else "exposure", 1.0)
    if family != "gaussian" and len(rates) > 1 and rates.min() == rates.max():
        raise DataError(
            f"The response, {name!r}, has one value only, so a {family} model has nothing to "
            "estimate. Check the column, and any filter."
        )


_CORRECT = "Correct those rows, or filter them out."
_BINARY = (
    "A binomial response must be 0 or 1. If it counts successes, name the column of trials under "
    "trials, or write cbind(successes, failures); if it is a share, name its trials under weights; "
    "if it has two other codes, list it under factors."
)
