"""The wide layout: a row per subject and a column per time."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from vcm_bridge.arrays import BoolArray
from vcm_bridge.errors import DataError, listing
from vcm_bridge.notation.dates import is_date
from vcm_bridge.notation.labels import loosely
from vcm_bridge.reading.columns.numerals import MISSING_NUMBER, spelled_as
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import Cells, CellTable, as_text

# A stem, then perhaps a separator, then a time: y0, y_7, bili.0.5, score 2024-01-31, X1990.
_STEM_AND_TIME = re.compile(r"(.*?)([ _.-]*?)((?<![^ _.])-)?(\d{4}-\d\d-\d\d.*|\d+(?:[.,]\d+)?)")


def looks_wide(table: CellTable, response: str) -> bool:
    return bool(_response_series(_series(table.data_columns), response))


def melt(table: CellTable, options: DataOptions) -> tuple[CellTable, CellTable]:
    """From a row per subject and a column per time, a table of visits and one of subjects."""
    named = {*options.id_columns, *(options.covariates or ()), *options.exclude}
    series = _series([name for name in table.data_columns if name not in named])
    key = _response_series(series, options.response)
    if key is None:
        raise DataError(
            f"The wide layout needs a column per time, named like '{options.response}_1' and "
            f"'{options.response}_2', or by the times alone. Found {listing(table.columns)}."
        )
    times = list(series[key])
    measured = {options.response: series[key]}
    for other, by_time in series.items():
        if other != key and _shares_times(other[1], by_time, key[1], times):
            first = _STEM_AND_TIME.fullmatch(next(iter(by_time.values())))
            measured[first[1] if first else other[0]] = by_time
    table.cells(options.subject_column)
    rows = np.tile(np.arange(table.n_rows), len(times))
    columns = {name: _stacked(table, by_time, times) for name, by_time in measured.items()}
    held = np.logical_or.reduce([~_empty(cells, options) for cells in columns.values()])
    columns |= {k: table.cells(k).take(rows) for k in options.id_columns if k in table.columns}
    columns[options.time] = pa.array(times).take(np.repeat(np.arange(len(times)), table.n_rows))
    melted = {name for by_time in measured.values() for name in by_time.values()}
    notes = [f"Read in the wide layout, with {len(times)} times for {listing(measured)}."]
    if not held.all():
        notes.append(f"{np.count_nonzero(~held)} times without any value were taken as no visit.")
    visits = replace(
        table, columns=columns, labels=table.labels[rows], notes=(*table.notes, *notes), levels={}
    )
    rest = {name: cells for name, cells in table.columns.items() if name not in melted}
    return visits.take(np.flatnonzero(held)), replace(table, columns=rest, notes=())


def _series(names: Sequence[str]) -> dict[tuple[str, str], dict[str, str]]:
    """Columns by their stem and separator, then by their time."""
    series: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for name in names:
        if is_date(name):
            series["", ""][name] = name
        elif match := _STEM_AND_TIME.fullmatch(name):
            stem, separator, sign, time = match.groups("")
            series[loosely(stem), separator][sign + time] = name
    return series


def _response_series(
    series: dict[tuple[str, str], dict[str, str]], response: str
) -> tuple[str, str] | None:
    """Columns named by their time alone are the response; R puts an X before such a name."""
    for stem in (loosely(response), "", "x"):
        keys = [key for key in series if key[0] == stem and len(series[key]) > 1]
        # x1, x2, ... are far more likely to be covariates than R's names for times.
        if keys and not (stem == "x" != loosely(response) and "1" in series[keys[0]]):
            return max(keys, key=lambda key: len(series[key]))
    return None


def _shares_times(
    separator: str, by_time: dict[str, str], response_separator: str, times: Sequence[str]
) -> bool:
    """Without a separator, x1 and x2 count as one covariate only if they have all the times."""
    if separator != response_separator or len(by_time) < 2:
        return False
    return by_time.keys() <= set(times) if separator else by_time.keys() == set(times)


def _stacked(table: CellTable, by_time: dict[str, str], times: Sequence[str]) -> Cells:
    blank = np.full(table.n_rows, np.nan)
    parts = [table.cells(by_time[time]) if time in by_time else blank for time in times]
    if all(isinstance(part, np.ndarray) and part.dtype.kind in "fiu" for part in parts):
        return np.concatenate(parts)
    return pa.concat_arrays([as_text(part).cast(pa.large_string()) for part in parts])


def _empty(cells: Cells, options: DataOptions) -> BoolArray:
    if isinstance(cells, np.ndarray) and not options.na_values:
        return np.isnan(cells)
    return spelled_as(as_text(cells), (*MISSING_NUMBER, *options.na_values))
