"""Dates in their many spellings, as days since 1970-01-01, and back."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError
from vcm_bridge.notation.short_years import in_their_century

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = timedelta(days=1)
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, month in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (month, month[:3], month[:4])
}
_WEEKDAY = "|".join(f"{day}|{day[:3]}" for day in calendar.day_name)
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_GAP = r"(?:[-/., ]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_CLOCK = r"(?:[ ,t]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?"
_DATE = re.compile(rf"(?:(?:{_WEEKDAY}),? )?{_PART}{_GAP}{_PART}{_GAP}{_PART}\.?{_CLOCK}", re.I)
# A month, quarter or half-year: 2024m1, 01/2024, Jan 2024, Jan-24, 2024 Jan, 2024-Q1, Q1 2024.
_PERIODS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(?P<year>\d{4})(?:[-/ ]|[-/ .]?(?P<unit>[mqh]))(?P<part>\d\d?)",
        r"(?P<unit>[qh])?(?P<part>\d\d?)[-/ ](?P<year>\d{4})",
        r"(?P<part>[a-z]{3,9})(?:[-/., ]*(?=\d{4})|-)(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})[-/. ]?(?P<part>[a-z]{3,9})",
    )
]
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def read_dates(texts: Sequence[str], order: str | None, quote: Callable[[int], str]) -> Array:
    """Dates in the one order of day, month and year that suits all; `quote(i)` names text i."""
    days = np.array([_iso_days(text) for text in texts])
    others: list[int] = np.flatnonzero(np.isnan(days)).tolist()
    found = [_DATE.fullmatch(texts[i]) for i in others]
    orders = [order] if order else list(_ORDER_NAMES)
    if not order and all(re.match(r"\d\d?(\.|\W?[a-z])", texts[i], re.I) for i in others):
        orders.remove("ymd")  # nobody puts a short year first in 05.01.24 or 05-Jan-24
    readings = {o: np.array([_ordered_days(match, o) for match in found]) for o in orders}
    best, *rivals = sorted(readings, key=lambda o: np.isnan(readings[o]).sum())
    if (unread := np.isnan(readings[best])).any():
        how = f" with the {_ORDER_NAMES[best]}" if order or not unread.all() else ""
        raise DataError(
            f"{quote(others[unread.argmax()])}, which is neither a number nor a date{how}. "
            "Write times as plain numbers or as dates like 2024-01-31, or set date_order."
        )
    for rival in rivals:
        differs = readings[rival] != readings[best]
        if not np.isnan(readings[rival]).any() and differs.any():
            raise DataError(
                f"{quote(others[differs.argmax()])}, which is ambiguous: every date can be read "
                f"with the {_ORDER_NAMES[best]} or the {_ORDER_NAMES[rival]}. Set the option "
                f"date_order (--date-order) to {best!r} or {rival!r}."
            )
    days[others] = readings[best]
    return in_their_century(days, texts)


def is_date(text: str) -> bool:
    """Whether `text` is a date in some order of day, month and year."""
    match = _DATE.fullmatch(text)
    return not np.isnan([_iso_days(text), *(_ordered_days(match, o) for o in _ORDER_NAMES)]).all()


def as_dates(days: Array) -> NDArray[np.datetime64]:
    """Days since 1970-01-01 as dates, to the millisecond."""
    return np.round(days * 86_400_000).astype(np.int64).astype("datetime64[ms]")


def moments(seconds: Array, epoch: str = "1970-01-01") -> NDArray[np.datetime64]:
    """Seconds since `epoch` as dates, to the microsecond; NaT where they are missing."""
    known = np.abs(seconds) < 1e12
    elapsed = np.round(np.where(known, seconds, 0) * 1e6).astype("timedelta64[us]")
    return np.where(known, np.datetime64(epoch, "us") + elapsed, np.datetime64("NaT", "us"))


def month_starts(months: Array) -> NDArray[np.datetime64]:
    """The first days of months counted as 12 × year + month − 1; NaT where they are missing."""
    known = np.abs(months) < 1e6
    starts = np.where(known, months - 12 * 1970, 0).astype(np.int64).astype("datetime64[M]")
    return np.where(known, starts.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def show_time(time: float, dated: bool) -> str:
    """One time, for a message."""
    if not dated:
        return f"{time:.10g}"
    return str(pd.Timestamp(as_dates(np.array([time]))[0])).removesuffix(" 00:00:00")


def _iso_days(text: str) -> float:
    """A date that can be read in one way only."""
    if period := next(filter(None, (pattern.fullmatch(text) for pattern in _PERIODS)), None):
        return _period_days(**period.groupdict())
    if not re.match(r"\d{4}-?W?\d\d", text):
        return np.nan
    try:
        moment = datetime.fromisoformat(text.removesuffix(" UTC"))
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / _DAY
    except (ValueError, OverflowError):
        return np.nan


def _period_days(year: str, part: str, unit: str | None = None) -> float:
    """The period's first day."""
    length = {"q": 3, "h": 6}.get((unit or "m").lower(), 1)
    try:
        month = (_MONTHS.get(part.lower()) or int(part)) * length - length + 1
        whole_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        return (datetime(whole_year, month, 1, tzinfo=UTC) - _EPOCH) / _DAY
    except ValueError:
        return np.nan


def _ordered_days(match: re.Match[str] | None, order: str) -> float:
    if match is None:
        return np.nan
    parts = dict(zip(order, match.group(1, 2, 3), strict=True))
    hour, minute, second, half = match.group(4, 5, 6, 7)
    try:
        year = int(parts["y"])
        if len(parts["y"]) != 4:
            year = datetime.strptime(parts["y"], "%y").year
        month = _MONTHS.get(parts["m"].lower()) or int(parts["m"])
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
        moment = datetime(year, month, int(parts["d"]), hours, int(minute or 0), tzinfo=UTC)
    except ValueError:
        return np.nan
    return (moment + timedelta(seconds=float(second or 0)) - _EPOCH) / _DAY
