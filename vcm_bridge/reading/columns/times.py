"""Reading times: numbers as they are, durations as days, dates as days since 1970-01-01."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError
from vcm_bridge.notation.dates import read_dates
from vcm_bridge.notation.elapsed import first_year, read_elapsed
from vcm_bridge.notation.packed_dates import unpacked
from vcm_bridge.notation.short_years import century_note, short_year_doubts
from vcm_bridge.reading.columns.numerals import MISSING_NUMBER, not_a_number, try_numbers
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable, distinct_text


class Times(NamedTuple):
    """A column of times, NaN where one is missing, and how it was read."""

    values: Array
    dated: bool
    unit: str | None = None  # if its cells name one
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def read_times(table: CellTable, name: str, options: DataOptions, unit: str | None = None) -> Times:
    """`unit` is that of the fit, where these are new rows."""
    cells = table.cells(name)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
        return Times(_days(cells), cells.dtype.kind == "M")
    values, stray = try_numbers(table, name, options)
    if not stray.any():
        # With the day or month first, date_order may well be meant for another column.
        order = options.date_order if name == options.time or options.date_order == "ymd" else None
        days = unpacked(values, order)
        return Times(values, False) if days is None else Times(days, True)
    codes, labels = distinct_text(cells)
    present = np.array([text.lower() not in MISSING_NUMBER for text in labels])
    if 2 * stray.sum() < present[codes].sum():
        raise DataError(not_a_number(table, name, stray))
    places: list[int] = np.flatnonzero(present).tolist()
    texts = [labels[place] for place in places]

    def quote(i: int) -> str:
        return table.quote(name, int(np.argmax(codes == places[i])))

    elapsed = read_elapsed(texts, unit, quote) if name == options.time else None
    if elapsed is None:
        found = dated_times(read_dates(texts, options.date_order, quote), texts, f"column {name!r}")
    else:
        note = f"Times in {name!r} were read as {elapsed[1]}: {texts[0]!r} is {elapsed[0][0]:g}."
        found = Times(elapsed[0], False, elapsed[1], (note,))
    values = np.full(len(labels), np.nan)
    values[places] = found.values
    return found._replace(values=values[codes])


def dated_times(days: Array, texts: Sequence[str], where: str) -> Times:
    """Dates that were read from `texts`, with a word on whatever had to be guessed."""
    if doubts := tuple(short_year_doubts(days, texts, where)):
        return Times(days, True, doubts=doubts)
    if len(texts) > 1 and all(map(first_year, texts)):
        doubt = (
            f"{texts[0]!r} in {where} was read as a month, and may mean a school or financial "
            f"year. If it does, write its first year alone: {first_year(texts[0])}."
        )
        return Times(days, True, doubts=(doubt,))
    return Times(days, True, notes=tuple(century_note(days, texts, where)))


def holds_dates(table: CellTable, name: str, options: DataOptions) -> bool:
    """Whether the column is one of dates, and not of numbers or labels."""
    try:
        return read_times(table, name, options).dated
    except DataError:
        return False


def given_times(times: ArrayLike, dated: bool, what: str = "times") -> Array:
    """Times that a caller passes: numbers, or, where the panel is `dated`, dates as well."""
    with suppress(TypeError, ValueError, OverflowError):
        listed = np.atleast_1d(np.asarray(times))
        table = CellTable({what: listed}, np.arange(len(listed)))
        if listed.dtype.kind in "US":
            table = CellTable({what: listed.astype(object)}, table.labels)
        values, are_dates, *_ = read_times(table, what, DataOptions())
        if values.ndim == 1 and np.isfinite(values).all() and (dated or not are_dates):
            return values
    kinds = "dates such as '2024-01-31', or days since 1970" if dated else "finite numbers"
    raise OptionError(f"{what} must be a flat sequence of {kinds}.")


def _days(cells: NDArray[Any]) -> Array:
    if cells.dtype.kind == "M":
        cells = cells.astype("datetime64[us]") - np.datetime64("1970-01-01")
    return np.asarray(cells / np.timedelta64(1, "D"))
