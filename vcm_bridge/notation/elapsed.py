"""Times that are neither plain numbers nor dates: Week 2, 14 days, 8:30 and 2003-04."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError

SCHOOL_YEARS = "years such as 2003-04, each by its first"
_DASHED = " (the dash is no sign)"
_CYCLES = (12, 24, 52, 53)  # months, hours and weeks
_UNITS = {
    spelling: unit
    for unit, spellings in {
        "seconds": "s sec second",
        "minutes": "min minute",
        "hours": "h hr hour",
        "days": "d day",
        "weeks": "w wk week",
        "months": "m mo mon mth month",
        "years": "y yr year",
        "occasions": "t tp time timepoint v visit wave session cycle round period",
    }.items()
    for word in spellings.split()
    for spelling in (word, f"{word}s")
    if spelling != "ms"
}
_NUMBER = r"(?P<number>[-+−]?\d+(?:\.\d+|,\d\d?)?)"
_WITH_UNIT = [
    re.compile(pattern, re.I)
    for pattern in (rf"(?P<unit>[a-z]+)\.?[ _]*{_NUMBER}", rf"{_NUMBER}[ _]*(?P<unit>[a-z]+)\.?")
]
# Excel shows 25:30 as a time on 1 January 1900.
_CLOCK = re.compile(r"(?:1900-01-(\d\d) ?)?(?:(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)? ?([ap]m)?")
_SCHOOL_YEAR = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")


def time_unit(word: str) -> str | None:
    """The unit that a word such as "wk" stands for."""
    return _UNITS.get(word.lower())


def read_elapsed(
    texts: Sequence[str], expected: str | None, quote: Callable[[int], str]
) -> tuple[Array, str] | None:
    """Numbers and their unit, unless the texts may be dates; `quote(i)` names text i.

    New rows must be in the `expected` unit, the fit's. Without that a lone 2003-04 is a month.
    """
    years = [first_year(text) for text in texts]
    if all(years) and (len(texts) > 1 or expected == SCHOOL_YEARS):
        return np.array(years, dtype=float), SCHOOL_YEARS
    clocks = [_CLOCK.fullmatch(text.lower()) for text in texts]
    if (
        expected in (None, "days")
        and all(clocks)
        and any(clock and clock[2] and not clock[1] for clock in clocks)
    ):
        return np.array([_clock_days(clock) for clock in clocks if clock]), "days"
    found = [_with_unit(text) for text in texts]
    if not any(found):
        return None
    first = next(place for place, one in enumerate(found) if one)
    units = [one and one[1] for one in found]
    if odd := [place for place, unit in enumerate(units) if unit != units[first]]:
        raise DataError(
            f"{quote(odd[0])}, beside times in {units[first]} such as {texts[first]!r}. Write "
            "every time as a number in one unit."
        )
    numbers, unit = np.array([one[0] for one in found if one]), str(units[first])
    if expected and expected.removesuffix(_DASHED) != unit:
        raise DataError(f"{quote(0)}, and the fit's times are in {expected}. Use that unit.")
    # In "Week-2" and "Week-4" the dash is no sign, as it is in "Week -2" or beside "Week0".
    dashed = all(re.match(r"[a-z]+-", text, re.I) for text in texts)
    if dashed and expected in (None, unit + _DASHED):
        return np.abs(numbers), unit + _DASHED
    return numbers, unit


def restarts_a_cycle(times: Sequence[float]) -> bool:
    """Whether times in this order run on into the next year or day, as the months 11, 12, 1, 2."""
    steps = np.diff(times)
    if np.count_nonzero(steps < 0) != 1 or times[-1] >= times[0] or len(times) < 4:
        return False
    cycles = (cycle for cycle in _CYCLES if max(times) <= cycle)
    return any(0 < steps.min() + cycle <= steps.max() for cycle in cycles)


def first_year(text: str) -> int | None:
    """2003, of 2003-04 or 2003/2004."""
    match = _SCHOOL_YEAR.fullmatch(text)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def _with_unit(text: str) -> tuple[float, str] | None:
    for pattern in _WITH_UNIT:
        if (match := pattern.fullmatch(text)) and (unit := time_unit(match["unit"])):
            return float(match["number"].replace("−", "-").replace(",", ".")), unit
    return None


def _clock_days(clock: re.Match[str]) -> float:
    days, hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:4])
    hours = hours % 12 + 12 * (clock[5] == "pm") if clock[5] else hours
    return days + (3600 * hours + 60 * minutes + seconds) / 86_400
