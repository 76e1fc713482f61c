"""Reading times: numbers as they are, durations as days, dates as days since 1970-01-01."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError
from vcm_bridge.notation.dates import read_dates
from vcm_bridge.notation.packed_dates import unpacked
from vcm_bridge.reading.columns.numerals import MISSING_NUMBER, not_a_number, try_numbers
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable, distinct_text


def read_times(table: CellTable, name: str, options: DataOptions) -> tuple[Array, bool]:
    """A column of times, NaN where one is missing, and whether they are dates."""
    cells = table.cells(name)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
        return _days(cells), cells.dtype.kind == "M"
    values, stray = try_numbers(table, name, options)
    if not stray.any():
        # With the day or month first, date_order may well be meant for another column.
        order = options.date_order if name == options.time or options.date_order == "ymd" else None
        days = unpacked(values, order)
        return (values, False) if days is None else (days, True)
    codes, texts = distinct_text(cells)
    absent = {spelling.lower() for spelling in (*MISSING_NUMBER, *options.na_values)}
    present = np.array([text.lower() not in absent for text in texts])
    if stray.any() and 2 * stray.sum() < present[codes].sum():
        raise DataError(not_a_number(table, name, stray))
    places: list[int] = np.flatnonzero(present).tolist()
    days = np.full(len(texts), np.nan)
    days[places] = read_dates(
        [texts[place] for place in places],
        options.date_order,
        lambda i: table.quote(name, int(np.argmax(codes == places[i]))),
    )
    return days[codes], True


def holds_dates(table: CellTable, name: str, options: DataOptions) -> bool:
    """Whether the column is one of dates, and not of numbers or labels."""
    try:
        return read_times(table, name, options)[1]
    except DataError:
        return False


def given_times(times: ArrayLike, dated: bool, what: str = "times") -> Array:
    """Times that a caller passes: numbers, or, where the panel is `dated`, dates as well."""
    with suppress(TypeError, ValueError, OverflowError):
        listed = np.atleast_1d(np.asarray(times))
        table = CellTable({what: listed}, np.arange(len(listed)))
        if listed.dtype.kind in "US":
            table = CellTable({what: listed.astype(object)}, table.labels)
        values, are_dates = read_times(table, what, DataOptions())
        if values.ndim == 1 and np.isfinite(values).all() and (dated or not are_dates):
            return values
    kinds = "dates such as '2024-01-31', or days since 1970" if dated else "finite numbers"
    raise OptionError(f"{what} must be a flat sequence of {kinds}.")


def _days(cells: NDArray[Any]) -> Array:
    if cells.dtype.kind == "M":
        cells = cells.astype("datetime64[us]") - np.datetime64("1970-01-01")
    return np.asarray(cells / np.timedelta64(1, "D"))
