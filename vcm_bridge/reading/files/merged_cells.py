"""Merged cells, which show one value over several rows or columns and store it in the first."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from vcm_bridge.reading.files.grid import HEAD_ROWS, Row, filled_rows, find_header
from vcm_bridge.reading.options import DataOptions

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class MergedRange(NamedTuple):
    """Its first and last row and column, from 0."""

    top: int
    left: int
    bottom: int
    right: int


def merged_ranges(path: Path, place: int, sheet: Any) -> list[MergedRange]:
    """Those of the workbook's sheet at that place, with columns counted from its first in use."""
    from python_calamine import MergedCellsNotSupported

    if sheet.start is None:
        return []
    try:
        corners = [(*first, *last) for first, last in sheet.merged_cell_ranges]
    except MergedCellsNotSupported:
        corners = list(_open_document(path, place))
    shift = sheet.start[1]
    return [
        MergedRange(t, left - shift, b, r - shift) for t, left, b, r in corners if left >= shift
    ]


def unmerged(
    rows: list[Row], ranges: Sequence[MergedRange], options: DataOptions
) -> tuple[Iterator[Row], tuple[str, ...]]:
    """The rows with a merged value in each of its cells, and a note. Titles are left alone."""
    head = list(islice(filled_rows(rows), HEAD_ROWS))
    if not head:
        return iter(rows), ()
    header = head[find_header(head, options)][0] - 1
    tall = [one for one in ranges if one.top <= header <= one.bottom]
    first = min((one.top for one in tall), default=header)
    last = min(max((one.bottom for one in tall), default=header), len(rows) - 1)
    grid, n_filled = [cells for _, cells in rows], 0
    in_use = [any(cells) for cells in grid]
    for top, left, bottom, right in ranges:
        if top < first or top == first == last or top >= len(grid) or left >= len(grid[top]):
            continue
        for row in (row for row in range(top, min(bottom + 1, len(grid))) if in_use[row]):
            for column in range(left, min(right + 1, len(grid[row]))):
                n_filled += top > last and not grid[row][column] and bool(grid[top][left])
                grid[row][column] = grid[top][left]
    names = [_heading(cells) for cells in zip(*grid[first : last + 1], strict=True)]
    note = f"{n_filled:,} merged cells took the value that they show."
    return iter([*rows[:first], (last + 1, names), *rows[last + 1 :]]), (note,) * bool(n_filled)


def _heading(cells: Sequence[str]) -> str:
    """Of a header in several rows, the lowest; "y" above a time, as 7, gives "y 7"."""
    *upper, lowest = list(dict.fromkeys(filter(None, cells))) or [""]
    return f"{upper[-1]} {lowest}" if upper and re.match(r"[-−]?\d", lowest) else lowest


def _open_document(path: Path, place: int) -> Iterator[tuple[int, int, int, int]]:
    """The workbook's reader reports no merged cells for OpenDocument."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if b"-spanned" not in content:
        return
    top = 0
    for row in list(ElementTree.fromstring(content).iter(f"{_TABLE}table"))[place].iter(
        f"{_TABLE}table-row"
    ):
        left = 0
        for cell in row:
            height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
            if height * width > 1:
                yield top, left, top + height - 1, left + width - 1
            left += _count(cell, "columns-repeated")
        top += _count(row, "rows-repeated")


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
