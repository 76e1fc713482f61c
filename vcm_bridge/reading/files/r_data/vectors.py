"""What R's vectors mean, by their class: factors, dates, durations and labelled codes."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.notation.dates import moments, month_starts
from vcm_bridge.reading.files.declarations import Declaration
from vcm_bridge.reading.files.r_data.objects import RObject
from vcm_bridge.reading.files.r_data.streams import NA_INTEGER

_DAY = 86_400
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
_PERIOD_DAYS = {"year": 365.25, "month": 365.25 / 12, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}
_NUMBERS = ("logical", "integer", "numeric")


def column_values(vector: RObject) -> Any:
    """An array that pandas takes, with durations in days; None if the vector is no such thing."""
    if "POSIXlt" in vector.classes and vector.kind == "list":
        return _from_calendar(vector)
    if vector.kind == "character":
        return np.array(vector.values, dtype=object)
    if vector.kind not in _NUMBERS:
        return None
    for name in vector.classes:
        if name in _BY_CLASS:
            return _BY_CLASS[name](vector)
    if vector.kind == "numeric":
        return vector.values
    absent = vector.values == NA_INTEGER
    if vector.kind == "logical":
        truth = vector.values != 0
        return pd.arrays.BooleanArray(truth, absent) if absent.any() else truth
    return pd.arrays.IntegerArray(vector.values, absent) if absent.any() else vector.values


def declaration(vector: RObject, labels: RObject | None = None) -> Declaration:
    """The value labels and missing codes that haven, labelled or foreign left on a vector."""
    if "factor" in vector.classes:
        if _reference(vector) is not None:
            return Declaration()
        own = "contrasts" in vector.attributes
        return Declaration(contrasts="contrasts of its own" if own else "polynomial contrasts")
    labels = vector.attributes.get("labels") or vector.attributes.get("value.labels") or labels
    named = zip(_plain(labels), labels.attribute("names"), strict=False) if labels else ()
    span = _plain(vector.attributes.get("na_range"))
    ranges = [(code, code) for code in _plain(vector.attributes.get("na_values"))]
    return Declaration(dict(named), ranges + ([(span[0], span[1])] if len(span) == 2 else []))


def _plain(vector: RObject | None) -> list[Any]:
    if vector is None or vector.kind not in (*_NUMBERS, "character"):
        return []
    return vector.values if vector.kind == "character" else _floats(vector).tolist()


def _floats(vector: RObject) -> Array:
    if vector.kind == "numeric":
        return np.asarray(vector.values)
    return np.where(vector.values == NA_INTEGER, np.nan, vector.values)


def _factor(vector: RObject) -> pd.Categorical:
    levels = ["<NA>" if level is None else level for level in vector.attribute("levels")]
    places, distinct = pd.factorize(np.array(levels, dtype=object))
    codes = np.nan_to_num(_floats(vector)).astype(np.intp) - 1
    factor = pd.Categorical.from_codes(np.append(places, -1)[codes], distinct)
    if not (reference := _reference(vector)):
        return factor
    return factor.reorder_categories(sorted(distinct, key=lambda one: one != levels[reference]))


def _reference(factor: RObject) -> int | None:
    """The place of the level that R would compare the others with; None under other contrasts."""
    contrasts, n_levels = factor.attributes.get("contrasts"), len(factor.attribute("levels"))
    if contrasts is None:
        return None if "ordered" in factor.classes else 0
    if contrasts.kind == "character":
        return {"contr.treatment": 0, "contr.SAS": n_levels - 1}.get(contrasts.values[0])
    if contrasts.kind not in _NUMBERS or len(contrasts.values) != n_levels * (n_levels - 1):
        return None
    columns = _floats(contrasts).reshape(-1, n_levels)
    marked = set(np.nonzero(columns)[1].tolist())
    indicators = np.isin(columns, (0, 1)).all() and (columns.sum(axis=1) == 1).all()
    return min({*range(n_levels)} - marked) if indicators and len(marked) == len(columns) else None


def _long_integers(vector: RObject) -> Any:
    """bit64 keeps its integers in the bits of doubles, with the least of them for NA."""
    integers = vector.values.view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _nanoseconds(vector: RObject) -> Array:
    return np.asarray(_long_integers(vector).to_numpy(dtype=float, na_value=np.nan)) / 1e9


def _chron(vector: RObject) -> Any:
    month, day, year = map(int, _plain(vector.attributes.get("origin")) or (1, 1, 1970))
    return moments(_floats(vector) * _DAY, f"{year:04}-{month:02}-{day:02}")


def _period(vector: RObject) -> Array:
    parts = (days * vector.attribute(unit) for unit, days in _PERIOD_DAYS.items())
    return np.asarray(sum(parts, _floats(vector) / _DAY))


def _from_calendar(vector: RObject) -> Any:
    """POSIXlt's fields as moments in UTC, as the same times in a POSIXct are."""
    second, minute, hour, day, month, year = map(_floats, vector.values[:6])
    size = max(map(len, (second, minute, hour, day, month, year)))
    seconds = np.resize(second, size) + 60 * np.resize(minute, size)
    seconds += 3600 * np.resize(hour, size) + _DAY * (np.resize(day, size) - 1)
    months = np.resize(12 * (year + 1900), size) + np.resize(month, size)
    clock = month_starts(months) + (moments(seconds) - np.datetime64("1970-01-01"))
    offset = vector.members.get("gmtoff")
    known = np.resize(_floats(offset), size) if offset else np.full(size, np.nan)
    zone = next(iter(vector.attribute("tzone")), "")
    if zone and np.isnan(known[~np.isnat(clock)]).any():
        summer = np.resize(_floats(vector.values[8]) > 0, size)
        with suppress(LookupError, ValueError):  # a zone that only R knows
            local = pd.DatetimeIndex(clock).tz_localize(zone, summer, "shift_forward")
            return local.tz_convert(None).to_numpy()
    return clock - np.nan_to_num(known).astype("timedelta64[s]")


_BY_CLASS: dict[str, Callable[[RObject], Any]] = {
    "factor": _factor,
    "integer64": _long_integers,
    "POSIXct": lambda v: moments(_floats(v)),
    "nanotime": lambda v: moments(_nanoseconds(v)),
    "nanoduration": lambda v: _nanoseconds(v) / _DAY,
    "difftime": lambda v: _floats(v) * _SECONDS_IN[v.attribute("units")[0]] / _DAY,
    "Period": _period,
    **dict.fromkeys(("chron", "dates"), _chron),
    **dict.fromkeys(
        ("Date", "yearmonth", "yearquarter", "yearweek"), lambda v: moments(_floats(v) * _DAY)
    ),
    **dict.fromkeys(("yearmon", "yearqtr"), lambda v: month_starts(np.round(12 * _floats(v)))),
    **dict.fromkeys(("Duration", "Interval", "ITime"), lambda v: _floats(v) / _DAY),
}
