"""Reading cells as numbers, however a person or a spreadsheet spelled them."""

from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.errors import DataError
from vcm_bridge.limits import LARGEST_VALUE
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable, as_text

MISSING = ("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "\\n", ".", "#nv")
# These can be a factor's level, such as a treatment "none", but never a number.
MISSING_NUMBER = (*MISSING, "none", "nil", "missing", "-", "--", "–", "—", "?", "..", "...")
SAMPLE_CELLS = 200_000  # that are searched for a table's decimal mark
_TRUTH = {1.0: ("true", "wahr", "vrai"), 0.0: ("false", "falsch", "faux")}
_SPACING = "[ '’\u00a0\u2009\u202f]"


def _pattern(mark: str, group: str) -> str:
    """Digits may be grouped in threes by `group` or a space, or by twos as in India."""
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{_SPACING}\d{{3}})+|(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?$"


_OTHER = {".": ",", ",": "."}
_NUMBER = {mark: _pattern(mark, group) for mark, group in _OTHER.items()}


def matches(text: pa.Array, pattern: str) -> BoolArray:
    return np.asarray(pc.match_substring_regex(text, pattern))


def spelled_as(text: pa.Array, spellings: tuple[str, ...]) -> BoolArray:
    """Which cells are among `spellings`, in any letter case."""
    return np.asarray(pc.is_in(pc.utf8_lower(text), _lowered(spellings)))


@lru_cache
def _lowered(spellings: tuple[str, ...]) -> pa.Array:
    return pa.array([spelling.strip().lower() for spelling in spellings], pa.large_string())


def decimal_mark(text: pa.Array) -> str | None:
    """The mark used by most of the cells that can be read one way only, if there are any."""
    point, comma = (matches(text, pattern) for pattern in _NUMBER.values())
    lead = np.count_nonzero(point & ~comma) - np.count_nonzero(comma & ~point)
    return "," if lead < 0 else "." if (point != comma).any() else None


def parsed_numbers(table: CellTable, name: str, options: DataOptions) -> tuple[Array, BoolArray]:
    """A column's numbers, NaN where there is none, and which cells hold something else."""
    cells = table.cells(name)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
        return cells.astype(float, copy=False), np.zeros(len(cells), dtype=bool)
    return _from_text(as_text(cells), table, name, options)


def try_numbers(table: CellTable, name: str, options: DataOptions) -> tuple[Array, BoolArray]:
    """As `parsed_numbers`, but an infinite number is refused."""
    values, stray = parsed_numbers(table, name, options)
    if (infinite := np.abs(values) >= LARGEST_VALUE).any():
        raise DataError(
            f"{table.quote(name, int(infinite.argmax()))}, which is infinite or too large to "
            "square. Correct the cell, or leave it empty."
        )
    return values, stray


def blank_cells(table: CellTable, name: str, options: DataOptions) -> BoolArray:
    """Which cells hold no value, whether the column is of numbers or of labels."""
    cells = table.cells(name)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
        return np.isnan(try_numbers(table, name, options)[0])
    text = as_text(cells)
    absent = spelled_as(text, MISSING_NUMBER)
    if (
        name not in table.levels
        and matches(text.filter(pa.array(~absent)), "^[-+−]?[.,]?[0-9]").all()
    ):
        return absent
    spellings = ("",) if name in table.levels or table.marks_missing else MISSING
    return spelled_as(text, spellings)


def holds_truths(table: CellTable, name: str) -> bool:
    """Whether the column is what R calls logical."""
    cells = table.cells(name)
    if name in table.levels or (isinstance(cells, np.ndarray) and cells.dtype.kind != "O"):
        return name not in table.levels and cells.dtype.kind == "b"
    return bool(spelled_as(as_text(cells), (*MISSING_NUMBER, *_TRUTH[0], *_TRUTH[1])).all())


def read_numbers(table: CellTable, name: str, options: DataOptions) -> Array:
    """A column that must hold numbers; NaN where a value is missing."""
    values, stray = try_numbers(table, name, options)
    if stray.any():
        raise DataError(not_a_number(table, name, stray))
    return values


def not_a_number(table: CellTable, name: str, stray: BoolArray) -> str:
    """Name the first cell that is no number, and the remedies."""
    others = f" (one of {stray.sum()} such cells)" if stray.sum() > 1 else ""
    cost = f", which would empty {stray.sum():,} of {len(stray):,} rows" * bool(stray.mean() > 0.5)
    return (
        f"{table.quote(name, int(stray.argmax()))}, which is not a number{others}. Correct it, "
        f"or list its spelling under na_values if it means missing{cost}."
    )


def _from_text(
    text: pa.Array, table: CellTable, name: str, options: DataOptions
) -> tuple[Array, BoolArray]:
    expected = options.decimal or table.decimal or (None if "." in table.doubtful_marks else ".")
    absent = spelled_as(text, MISSING_NUMBER)
    values = np.full(len(text), np.nan)
    if (
        plain := _plain(text.filter(pa.array(~absent)) if absent.any() else text, expected)
    ) is not None:
        values[~absent] = plain
        return values, np.zeros(len(text), dtype=bool)
    if not matches(text, "[0-9]").any():
        return _from_words(text, absent)
    text = pc.replace_substring(text, "−", "-")
    mark = options.decimal or decimal_mark(text) or table.decimal
    either_way = rf"^[-+]?[1-9]\d{{0,2}}[{table.doubtful_marks}]\d{{3}}$"
    if mark is None and (either := matches(text, either_way)).any():
        raise DataError(
            f"{table.quote(name, int(either.argmax()))}, and nothing shows whether that mark "
            "starts decimals or groups thousands. Set the option decimal to '.' or ','."
        )
    mark = mark or "."
    readable = matches(text, _NUMBER[mark]) & ~absent
    digits = text.filter(pa.array(readable))
    if matches(digits, f"{_SPACING}|[{_OTHER[mark]}]").any():
        digits = pc.replace_substring_regex(digits, f"{_SPACING}|[{_OTHER[mark]}]", "")
    values[readable] = pc.replace_substring(digits, ",", ".").cast(pa.float64())
    return values, ~readable & ~absent


def _plain(text: pa.Array, mark: str | None) -> Array | None:
    """The quick way, for numbers as a program writes them: no regular expression is compiled."""
    if mark == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return None
        text = pc.replace_substring(text, ",", ".")
    try:
        return np.asarray(text.cast(pa.float64())) if mark else None
    except pa.ArrowInvalid:
        return None


def _from_words(text: pa.Array, absent: BoolArray) -> tuple[Array, BoolArray]:
    """TRUE and FALSE are 1 and 0, unless other words stand beside them."""
    values = np.full(len(text), np.nan)
    for value, words in _TRUTH.items():
        values[spelled_as(text, words)] = value
    if (np.isnan(values) & ~absent).any():
        return np.full(len(text), np.nan), ~absent
    return values, np.zeros(len(text), dtype=bool)
