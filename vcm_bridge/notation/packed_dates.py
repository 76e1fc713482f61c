"""Dates written as one number, such as 20240131 or 202401, whose gaps as numbers are wrong."""

import re
from datetime import datetime

import numpy as np

from vcm_bridge.arrays import Array

_YEAR, _MONTH, _DAY = r"(?P<year>(?:18|19|20|21)\d\d)", r"(?P<month>\d\d)", r"(?P<day>\d\d)"
_CLOCK = r"(?:(?P<hour>\d\d)(?:(?P<minute>\d\d)(?P<second>\d\d)?)?)?"
# How the number is printed, how that is read, and the value of date_order that asks for it.
_FORMS = (
    ("{:.0f}", _YEAR + _MONTH + _DAY + _CLOCK, "ymd"),
    ("{:.0f}", _YEAR + _MONTH, "ymd"),
    ("{:.2f}", _YEAR + r"\." + _MONTH, "ymd"),
    ("{:08.0f}", _DAY + _MONTH + _YEAR, "dmy"),
    ("{:08.0f}", _MONTH + _DAY + _YEAR, "mdy"),
    ("{:06.0f}", _MONTH + _YEAR, "dmy"),
    ("{:06.0f}", _MONTH + _YEAR, "mdy"),
)
# A year with its quarter, week or day, and a date with a year of two digits.
_OTHER_FORMS = (
    _YEAR + r"[1-4]",
    _YEAR + r"(0[1-9]|[1-4]\d|5[0-3])",
    _YEAR + r"([0-2]\d\d|3[0-5]\d|36[0-6])",
    r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])",
)


def unpacked(values: Array, order: str | None) -> Array | None:
    """Days since 1970-01-01, if every number is a packed date in that order. NaN stays."""
    if order is None:
        return None
    known = ~np.isnan(values)
    distinct, places = np.unique(values[known], return_inverse=True)
    for layout, pattern, own_order in _FORMS:
        if own_order == order and (days := _days(distinct, layout, pattern)):
            result = values.copy()
            result[known] = np.array(days)[places]
            return result
    return None


def packed_remedy(values: Array) -> str | None:
    """What to do about numbers that all look like packed dates; None if they do not."""
    distinct = np.unique(values)
    if orders := dict.fromkeys(
        o for layout, pattern, o in _FORMS if _days(distinct, layout, pattern)
    ):
        return f"set the option date_order to {' or '.join(map(repr, orders))}"
    for pattern in _OTHER_FORMS:
        if len(distinct) > 2 and all(re.fullmatch(pattern, f"{v:.15g}") for v in distinct):
            return "write them as 2024-01-31, 2024-W05 or 2024Q1"
    return None


def _days(values: Array, layout: str, pattern: str) -> list[float] | None:
    days = []
    for value in map(float, values):
        text = layout.format(value)
        if abs(float(text) - value) > 2e-4 or not (match := re.fullmatch(pattern, text)):
            return None
        parts = {name: int(part) for name, part in match.groupdict().items() if part}
        try:
            moment = datetime(**{"day": 1, **parts})  # type: ignore[arg-type]
        except ValueError:
            return None
        days.append((moment - datetime(1970, 1, 1)).total_seconds() / 86_400)
    return days
