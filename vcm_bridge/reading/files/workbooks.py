"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from functools import lru_cache, reduce
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from vcm_bridge.errors import DataError
from vcm_bridge.limits import SMALLER, require_memory, require_table, require_within
from vcm_bridge.notation.labels import label
from vcm_bridge.reading.columns.numerals import SAMPLE_CELLS, decimal_mark
from vcm_bridge.reading.files.choosing import choose_table
from vcm_bridge.reading.files.grid import (
    HEAD_ROWS,
    Row,
    filled_rows,
    named_columns,
    table_from_rows,
)
from vcm_bridge.reading.files.merged_cells import merged_ranges, unmerged
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable

_EXTENT = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')


def read_workbook(path: Path, origin: str, options: DataOptions) -> CellTable:
    """The chosen sheet, or the only one that has the wanted columns."""
    from python_calamine import CalamineWorkbook, MergedCellsNotSupported

    if zipfile.is_zipfile(path):
        _check_size(path, origin)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)

    @lru_cache(maxsize=1)
    def load(name: str) -> Any:
        try:
            return book.get_sheet_by_name(name, load_merged_cells=True)
        except MergedCellsNotSupported:  # in OpenDocument, where `merged_ranges` finds them
            return book.get_sheet_by_name(name, load_merged_cells=False)

    def merit(name: str) -> int:
        head = islice(filled_rows(_rows(load(name))), HEAD_ROWS)
        return max((named_columns(cells, options) for _, cells in head), default=-1)

    sheet = choose_table(book.sheet_names, merit, options, origin)
    if len(book.sheet_names) > 1:
        origin = f"{origin}, sheet {sheet!r}"
    mark = options.decimal or _typed_decimal(load(sheet))
    rows, ranges = (
        _rows(load(sheet), mark),
        merged_ranges(path, book.sheet_names.index(sheet), load(sheet)),
    )
    notes: tuple[str, ...] = ()
    if ranges:
        rows, notes = unmerged(list(rows), ranges, options)
    return table_from_rows(rows, options, origin, "row", decimal=mark, notes=notes)


def _values(sheet: Any) -> Iterator[list[Any]]:
    return iter(sheet.iter_rows() if sheet.height else ())


def _rows(sheet: Any, mark: str | None = None) -> Iterator[Row]:
    """Cells as text, with true numbers spelled as the numbers that were typed as text are."""

    def text(value: object) -> str:
        if isinstance(value, timedelta):
            value = value / timedelta(days=1)
        return label(value).replace(".", mark) if mark and type(value) is float else label(value)

    for number, values in enumerate(_values(sheet), start=1):
        yield number, [text(value) for value in values]


def _typed_decimal(sheet: Any) -> str | None:
    """The decimal mark of numbers that are stored as text."""
    sample = islice(chain.from_iterable(_values(sheet)), SAMPLE_CELLS)
    return decimal_mark(pa.array([v.strip() for v in sample if isinstance(v, str)], pa.string()))


def _check_size(path: Path, origin: str) -> None:
    """The reader lays each sheet out in full, and ends the process if that does not fit."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if not any(m.filename.startswith("xl/") or m.filename == "content.xml" for m in members):
            raise DataError(f"{origin} is a zip archive, but no workbook. Unpack it first.")
        size = sum(member.file_size for member in members)
        require_within("bytes", size, f"{origin}, unpacked,", SMALLER)
        require_memory(4 * size, origin, SMALLER, DataError)
        for member in members:
            with archive.open(member) as file:
                extent = _EXTENT.search(file.read(4096))
            if extent:
                width = reduce(lambda total, letter: 26 * total + letter - 64, extent[1], 0)
                what = f"{origin}, with a sheet used as far as {(extent[1] + extent[2]).decode()},"
                require_table(int(extent[2]), width, what, bytes_per_cell=80)
