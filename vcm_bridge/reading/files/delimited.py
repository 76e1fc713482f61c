"""CSV, TSV and their relatives."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TextIO

import pyarrow as pa

from vcm_bridge.errors import DataError, OptionError
from vcm_bridge.limits import SAMPLE_BYTES, require_text
from vcm_bridge.reading.columns.numerals import SAMPLE_CELLS, decimal_mark
from vcm_bridge.reading.files.encodings import find_encoding
from vcm_bridge.reading.files.grid import (
    HEAD_ROWS,
    Row,
    filled_rows,
    named_columns,
    table_from_rows,
)
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable, as_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_SPELLED_OUT = {"tab": "\t", "\\t": "\t", "space": " "}
_HEAD_CHARACTERS = 1 << 22


def read_delimited(path: Path, origin: str, options: DataOptions) -> CellTable:
    """Find the encoding, delimiter, header and decimal mark, and read every cell as text."""
    names = [*options.subject, options.time, options.response, *(options.covariates or ())]
    encoding, notes = find_encoding(path, origin, options.encoding, names)
    try:
        with path.open(encoding=encoding) as file:
            head = file.read(_HEAD_CHARACTERS)
            delimiter = _given_delimiter(options) or _find_delimiter(head, options)
            file.seek(0)
            _check_size(file, path.stat().st_size, delimiter, origin)
            file.seek(0)
            rows = _rows(file, delimiter, origin)
            table = table_from_rows(rows, options, origin, "line", notes=notes)
    except UnicodeError as error:
        raise DataError(
            f"{origin} is not valid {encoding} ({error}). Set the option encoding, or save the "
            "file as UTF-8."
        ) from error
    # Spreadsheets write semicolons just where the comma is the decimal mark.
    doubtful = ".," if delimiter == ";" else ","
    return replace(table, decimal=_shown_decimal(table, options), doubtful_marks=doubtful)


def _rows(lines: Iterable[str], delimiter: str, origin: str) -> Iterator[Row]:
    ends = " \t\n\x1a" if delimiter == " " else "\x1a"  # DOS ended its files with Ctrl-Z
    trimmed = (line.strip(ends) for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            if reader.line_num > first and _holds_a_row(cells, delimiter):
                raise csv.Error("a quoted cell has swallowed whole rows")
            yield first, cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{origin}, line {first} cannot be split into cells ({error}). Look for a quote that "
            "is never closed, or set the option delimiter."
        ) from error


def _holds_a_row(cells: list[str], delimiter: str) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) == len(cells) - 1 > 1 for line in later_lines)


def _given_delimiter(options: DataOptions) -> str | None:
    if options.delimiter is None:
        return None
    delimiter = _SPELLED_OUT.get(options.delimiter, options.delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise OptionError(f"delimiter is one character, 'tab' or 'space', not {delimiter!r}.")
    return delimiter


def _find_delimiter(head: str, options: DataOptions) -> str:
    """The one that sets the wanted names apart, or else splits most rows into equally many."""
    lines = head.splitlines(keepends=True)[: 4 * HEAD_ROWS]

    def merit(delimiter: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        with suppress(DataError):
            for _, cells in islice(filled_rows(_rows(lines, delimiter, "")), HEAD_ROWS):
                rows += [cells] * (len(cells) > 1)
        named = 0
        for cells in rows:
            if (named := max(named, named_columns(cells, options))) == 3:
                break
        return named, max(Counter(map(len, rows)).values(), default=0)

    return max(_DELIMITERS, key=merit)


def _check_size(file: TextIO, size: int, delimiter: str, origin: str) -> None:
    """Refuse from counts alone, which takes a small part of the time that parsing would."""
    n_characters = n_lines = n_cells = 0
    while block := file.read(_HEAD_CHARACTERS):
        n_characters += len(block)
        n_lines += block.count("\n")
        n_cells += block.count("\n") + (block.count(delimiter) if delimiter != " " else 0)
        growth = size / file.buffer.tell() if n_characters >= SAMPLE_BYTES else 1
        require_text(n_characters, n_lines, n_cells, origin, growth)


def _shown_decimal(table: CellTable, options: DataOptions) -> str | None:
    """The mark of a sample of cells, for columns whose own cells can all be read either way."""
    columns = [cells for name, cells in table.columns.items() if name not in options.id_columns][
        :1000
    ]
    if not columns:
        return None
    sample = pa.concat_arrays([cells[: SAMPLE_CELLS // len(columns)] for cells in columns])
    return decimal_mark(as_text(sample))
