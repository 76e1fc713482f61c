"""From rows of text, as a CSV file or a sheet has them, to a table under its header."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from vcm_bridge.errors import DataError
from vcm_bridge.limits import SMALLER, require_within
from vcm_bridge.notation.labels import loosely, tidy
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable

Row = tuple[int, list[str]]  # its line in the file, and its cells
HEAD_ROWS = 50  # within which the header must come
_BATCH_CELLS = 1_000_000


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(str.strip, row[1])))


def named_columns(cells: Sequence[str], options: DataOptions) -> int:
    """How many of the subject, time and response this row names."""
    first = [part for name in options.subject[:1] for part in (name, name.split(",")[0])]
    wanted = {loosely(name) for name in (*first, options.time, options.response) if name}
    return len(wanted.intersection(map(loosely, cells)))


def find_header(head: Sequence[Row], options: DataOptions) -> int:
    """The first row to name the most wanted columns; failing that, the first not short of cells."""
    sizes = [sum(map(bool, cells)) for _, cells in head]
    usual = Counter(sizes).most_common(1)[0][0]
    enough = max(usual - 1, min(usual, 2))  # row names have no heading
    best, most = next(place for place, size in enumerate(sizes) if size >= enough), 0
    for place, (_, cells) in enumerate(head):
        if sizes[place] > 1 and (named := named_columns(cells, options)) > most:
            best, most = place, named
        if most == 3 or (most and sizes[best] >= enough):
            break
    return best


def table_from_rows(
    rows: Iterable[Row], options: DataOptions, origin: str, unit: str, **rest: Any
) -> CellTable:
    """Skip empty rows and any title, and gather the remaining cells by column."""
    body = filled_rows(rows)
    head = list(islice(body, HEAD_ROWS))
    if not head:
        raise DataError(f"{origin} is empty.")
    place = find_header(head, options)
    (header_line, header), head = head[place], head[place + 1 :]
    require_within("columns", len(header), origin, SMALLER)
    if place:
        skipped = f"What stands above the header in {unit} {header_line} of {origin} was skipped."
        rest["notes"] = (*rest.get("notes", ()), skipped)
    if _has_row_names(header, [cells for _, cells in head]):
        header = ["", *header]  # R's write.table leaves the row names without a heading
    while not header[-1].strip() and all(len(cells) < len(header) for _, cells in head):
        header = header[:-1]
    lines: list[int] = []
    batches = list(_batches(chain(head, body), len(header), lines, f"{origin}, {unit}"))
    cells = pa.concat_arrays(batches)
    del batches
    names = [tidy(name) for name in header]
    starts = np.arange(len(lines)) * len(header)
    columns = [cells.take(starts + j) for j in range(len(header))]
    return CellTable.from_columns(names, columns, np.array(lines), unit=unit, origin=origin, **rest)


def _has_row_names(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether each row has one cell more than the header, and starts with a name of its own."""
    return (
        all(len(cells) == len(header) + 1 for cells in rows)
        and any(cells[-1].strip() for cells in rows)
        and len({cells[0] for cells in rows}) == len(rows)
    )


def _batches(rows: Iterable[Row], width: int, lines: list[int], where: str) -> Iterator[pa.Array]:
    """The cells, row after row, in Arrow's compact form. Appends each row's number to `lines`."""
    batch: list[str] = []
    for line, cells in rows:
        if len(cells) != width:
            if len(cells) < width or any(map(str.strip, cells[width:])):
                raise DataError(
                    f"{where} {line} has {len(cells)} cells, and the header has {width}: "
                    f"{' | '.join(cells)[:60]!r}. Remove it if it is a footer; else look for a "
                    "stray delimiter or quote, or decimal commas in a comma-separated file."
                )
            cells = cells[:width]
        batch += cells
        lines.append(line)
        if len(batch) >= _BATCH_CELLS:
            yield pa.array(batch, pa.large_string())
            batch = []
    yield pa.array(batch, pa.large_string())
