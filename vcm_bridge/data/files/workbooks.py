"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import Any

from vcm_bridge.data.files.choosing import choose_table
from vcm_bridge.data.files.grid import HEAD_ROWS, Row, filled_rows, named_columns, table_from_rows
from vcm_bridge.data.limits import SMALLER, require_memory, require_table, require_within
from vcm_bridge.data.options import DataOptions
from vcm_bridge.data.table import Table, label
from vcm_bridge.errors import DataError

_EXTENT = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')


def read_workbook(path: Path, origin: str, options: DataOptions) -> Table:
    """The chosen sheet, or the only one that has the wanted columns."""
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _check_size(path, origin)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)

    def merit(name: str) -> int:
        head = islice(filled_rows(_rows(book, name)), HEAD_ROWS)
        return max((named_columns(cells, options) for _, cells in head), default=-1)

    sheet = choose_table(book.sheet_names, merit, options, origin)
    if len(book.sheet_names) > 1:
        origin = f"{origin}, sheet {sheet!r}"
    return table_from_rows(_rows(book, sheet), options, origin, "row")


def _rows(book: Any, name: str) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name)
    for number, cells in enumerate(sheet.iter_rows() if sheet.height else (), start=1):
        yield number, [label(c / timedelta(1) if type(c) is timedelta else c) for c in cells]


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
