"""Numbers that were typed as decimals and stored in single precision, where 0.3 is 0.300000012."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcm_bridge.arrays import Array

_DIGITS = 7  # that single precision holds
_PRINTING_ERROR = 5e-8  # relative, of a single that was exported with eight digits


def widened(singles: NDArray[Any]) -> Array:
    """As doubles: the decimals that were typed, if every number can be a short one."""
    exact = singles.astype(float)
    typed = np.where(~np.isfinite(exact) | (exact == np.round(exact)), exact, np.nan)
    with np.errstate(all="ignore"):
        scale = 10 ** -np.floor(np.log10(np.abs(exact)))
        for digits in (_DIGITS - 1, _DIGITS):
            places = np.round(scale * 10 ** (digits - 1))
            rounded = np.round(exact * places) / places
            typed = np.where(np.isnan(typed) & (rounded.astype("f4") == singles), rounded, typed)
    return typed if np.array_equal(np.isnan(typed), np.isnan(exact)) else exact


def as_typed(values: Array, number: float) -> Array:
    """`values` with `number` in place of its single-precision form, before the two are compared.

    That form outlives the type, as when R or a CSV file holds what Stata stored as a float.
    """
    whole = abs(number) < 2**53 and number == round(number)
    if whole or not 1e-37 < abs(number) < 3e38 or float(f"{number:.{_DIGITS}g}") != number:
        return values
    off = np.abs(values - float(np.float32(number)))
    same = (off < np.abs(values - number)) & (off <= _PRINTING_ERROR * abs(number))
    return np.where(same, number, values)
