"""Years of two digits: which century they are in, and whether they are years at all."""

import re
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from vcm_bridge.arrays import Array, IntArray

_YEARS_AHEAD = 10  # how far in the future a planned visit may lie
_MONTH_AND_NUMBER = re.compile(r"[a-z]{3,9}-(0[1-9]|[12]\d|3[01])", re.I)


def has_short_year(text: str) -> bool:
    return not re.search(r"\d{4}", re.sub(r"\d\d?:\d\d.*", "", text))


def in_their_century(days: Array, texts: Sequence[str]) -> Array:
    """Dates with each year of two digits in the century that suits the column.

    That is the one nearest to any years that are written out. Without those it is the latest that
    is not far in the future, or not in the future at all if the dates then lie closer together.
    """
    short = np.array([has_short_year(text) for text in texts], dtype=bool)
    if not short.any():
        return days
    months = _months(days)
    years, now = months // 12 + 1970, date.today().year
    ends = [now + _YEARS_AHEAD, now] if short.all() else [int(np.median(years[~short])) + 50]
    meant = min((np.where(short, end - (end - years) % 100, years) for end in ends), key=np.ptp)
    return days + _first_days(months + 12 * (meant - years)) - _first_days(months)


def century_note(days: Array, texts: Sequence[str], where: str) -> Iterator[str]:
    """What the years of two digits were read as, if there are any."""
    if any(map(has_short_year, texts)):
        years = _months(days) // 12 + 1970
        span = " to ".join(map(str, sorted({years.min(), years.max()})))
        yield f"The two-digit years in {where} name no century, and the dates were read as {span}."


def short_year_doubts(days: Array, texts: Sequence[str], where: str) -> Iterator[str]:
    """Warnings for years of two digits that may be days, or that came out in the future."""
    if _may_be_days(days, texts):
        month = np.datetime64(int(_months(days)[0]), "M").item()
        yield (
            f"{texts[0]!r} in {where} was read as a month and a year, {month:%B %Y}, and may mean "
            f"a day, {month.year % 100} {month:%B}. Write the dates in full, as 2024-01-31, or the "
            "months as 2024-01."
        )
    elif _months(days).max() // 12 + 1970 > date.today().year + 1:
        for note in century_note(days, texts, where):
            yield f"{note} That is in the future. If it is wrong, write four-digit years."


def across_2000(times: Sequence[float]) -> list[float] | None:
    """The years, if times in this order run as 98, 99, 0, 1 do."""
    falls = np.flatnonzero(np.diff(times) < 0)
    if not _two_digits(np.array(times)) or len(falls) != 1 or times[0] - times[-1] <= 50:
        return None
    return [time + (1900 if place <= falls[0] else 2000) for place, time in enumerate(times)]


def may_cross_2000(times: Array) -> bool:
    """Whether times in any order are far apart as numbers, and close together as years."""
    distinct = np.unique(times)
    if len(distinct) < 3 or not _two_digits(distinct):
        return False
    gaps = np.diff(distinct)
    *usual, widest = np.sort(gaps)
    late = len(gaps) - gaps.argmax()
    return bool(widest > 50 and late > 1 and distinct[0] + 100 - distinct[-1] <= usual[-1])


def _two_digits(times: Array) -> bool:
    return bool(((times >= 0) & (times < 100) & (times % 1 == 0)).all())


def _may_be_days(days: Array, texts: Sequence[str]) -> bool:
    """Mar-08 is a month if the column is much more evenly spaced so than as days of one year."""
    if not all(map(_MONTH_AND_NUMBER.fullmatch, texts)):
        return False
    months = np.unique(_months(days))
    numbers = (months // 12 + 1970) % 100
    if np.ptp(numbers) == 0:
        return False
    steps, day_steps = np.diff(months), np.diff(np.sort(31 * (months % 12) + numbers))
    even = 2 * steps.max() / steps.min() < day_steps.max() / max(day_steps.min(), 1)
    return not (even and steps.max() <= 24)


def _months(days: Array) -> IntArray:
    """Since January 1970."""
    return np.floor(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.intp)


def _first_days(months: IntArray) -> Array:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(float)
