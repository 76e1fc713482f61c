"""Named columns of cells as they were given, before any is read as a number, date or level."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vcm_bridge.arrays import IntArray
from vcm_bridge.errors import DataError, unknown
from vcm_bridge.limits import require_table
from vcm_bridge.notation.labels import encodable, label, loosely
from vcm_bridge.notation.precision import widened

# A NumPy array of numbers, dates or objects, or an Arrow array of text.
Cells = Any
ROW_NAMES = "(row names)"
_NO_NAME = re.compile(r"|Unnamed: \d+|\.\.\.\d+")
_COUNTER_NAMES = {"X", "index", "rownames", "row.names"}


@dataclass(frozen=True, eq=False)
class CellTable:
    """Columns of equal length, and what a message needs to point at a cell."""

    columns: Mapping[str, Cells]
    labels: NDArray[Any]  # each row's line in its file, or its label in its frame
    unit: str = "row"
    origin: str = ""
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of declared categories
    unclear: Mapping[str, str] = field(
        default_factory=dict
    )  # why it is unusable; "" for row labels
    decimal: str | None = None  # the decimal mark that the table's cells show, if they show one
    doubtful_marks: str = ","  # which of 1.234 and 1,234 cannot be read where they show none
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # notes that are also warnings
    marks_missing: bool = False  # whether its file has a mark for missing, so that "NA" is text
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by code
    factor_notes: Mapping[str, str] = field(default_factory=dict)  # said if it is used as a factor
    unreadable: Mapping[str, str] = field(default_factory=dict)  # what each is: "of class list"
    # For each of R's matrix columns, the columns made of it, with their names within it.
    matrices: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    wide_rows: IntArray | None = None  # of visits made from the wide layout: each one's row there
    wide_rest: bool = False  # whether it is what those visits left of the wide table

    @classmethod
    def from_columns(
        cls, names: Sequence[str], cells: Sequence[Cells], labels: NDArray[Any], **rest: Any
    ) -> "CellTable":
        """Set row names aside, and drop columns without a name or a value."""
        columns: dict[str, Cells] = {}
        unclear = {}
        for place, (name, column) in enumerate(zip(names, cells, strict=True)):
            nameless = _NO_NAME.fullmatch(name.strip())
            if nameless and not pc.any(pc.not_equal(as_text(column), "")).as_py():
                continue
            if not columns and (nameless or (name in _COUNTER_NAMES and _counts_rows(column))):
                name = ROW_NAMES if nameless else name
                rest["notes"] = (*rest.get("notes", ()), *_row_name_note(name))
                unclear[name] = ""
            elif nameless:
                name = f"(column {place + 1})"
                unclear[name] = "has values but no name. Name it, or list it under exclude."
            columns[name] = column
        for name, count in Counter(names).items():
            if count > 1 and name in columns:
                unclear[name] = f"appears {count} times. Rename the copies, or remove them."
        return cls(columns, labels, unclear=unclear, **rest)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **rest: Any) -> "CellTable":
        """The frame's columns under their own names, and the named levels of its index."""
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"Expected a pandas DataFrame, not {type(frame).__name__}. For a file, use "
                "read_panel."
            )
        require_table(len(frame), frame.shape[1], "The table", bytes_per_cell=24)
        index = frame.index
        series = [*frame.items()]
        indexed = [name for name in index.names if name is not None and name not in frame.columns]
        series += [(name, pd.Series(index.get_level_values(name))) for name in indexed]
        names = [encodable(name) if isinstance(name, str) else label(name) for name, _ in series]
        levels = {
            name: _categories(column)
            for name, (_, column) in zip(names, series, strict=True)
            if isinstance(column.dtype, pd.CategoricalDtype)
        }
        rest.setdefault("labels", index.to_numpy() if index.is_unique else np.arange(len(frame)))
        cells = [_cells(column) for _, column in series]
        table = cls.from_columns(names, cells, levels=levels, **rest)
        aside = dict.fromkeys(names[frame.shape[1] :], "")
        return replace(table, unclear={**aside, **table.unclear})

    @property
    def n_rows(self) -> int:
        return len(self.labels)

    @property
    def data_columns(self) -> list[str]:
        """The columns that can be read, but for those that are used only if they are named."""
        return [k for k in self.columns if self.unclear.get(k) != "" and k not in self.unreadable]

    def cells(self, name: str) -> Cells:
        if name not in self.columns:
            where = f"{self.origin}: " if self.origin else ""
            raise DataError(where + unknown("column", name, self.columns))
        if name in self.unreadable:
            raise DataError(
                f"Column {name!r} is {self.unreadable[name]}, which cannot be read. Convert it to "
                "numbers, text, a factor or dates."
            )
        if self.unclear.get(name):
            raise DataError(f"Column {name!r} {self.unclear[name]}")
        return self.columns[name]

    def place(self, rows: Iterable[int], most: int = 5) -> str:
        """Where rows are, for a message: "lines 4, 9 of visits.csv"."""
        labels = pd.unique(self.labels[list(rows)])
        shown = ", ".join(map(str, labels[:most]))
        more = f" and {len(labels) - most} more" if len(labels) > most else ""
        origin = f" of {self.origin}" if self.origin else ""
        return f"{self.unit}{'s' * (len(labels) > 1)} {shown}{more}{origin}"

    def quote(self, name: str, row: int) -> str:
        """The start of a message about one cell."""
        text = as_text(self.columns[name].take([row]))[0].as_py()
        return f"Column {name!r} has {text[:60]!r} in {self.place([row])}"

    def take(self, rows: IntArray) -> "CellTable":
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        wide_rows = None if self.wide_rows is None else self.wide_rows[rows]
        return replace(self, columns=columns, labels=self.labels[rows], wide_rows=wide_rows)

    def noted(self, *notes: str) -> "CellTable":
        return replace(self, notes=(*self.notes, *notes))

    def doubted(self, *doubts: str) -> "CellTable":
        return replace(self, doubts=(*self.doubts, *doubts))

    def respelled(self, wanted: Iterable[str]) -> "CellTable":
        """Give the user's spelling to each column that differs from it only by case or spaces."""
        names = set(wanted)
        if names <= self.columns.keys():
            return self
        alike = defaultdict(list)
        for name in {*self.columns, *self.matrices} - names:
            alike[loosely(name)].append(name)
        matches = {name: alike[loosely(name)] for name in sorted(names - self.columns.keys())}
        return self.renamed({found[0]: name for name, found in matches.items() if len(found) == 1})

    def renamed(self, new: Mapping[str, str]) -> "CellTable":
        """With the `new` name of each column that has one."""

        def renamed(by_name: Mapping[str, Any]) -> dict[str, Any]:
            return {new.get(name, name): value for name, value in by_name.items()}

        return replace(
            self,
            columns=renamed(self.columns),
            levels=renamed(self.levels),
            unclear=renamed(self.unclear),
            value_labels=renamed(self.value_labels),
            factor_notes=renamed(self.factor_notes),
            unreadable=renamed(self.unreadable),
            matrices=renamed({name: renamed(parts) for name, parts in self.matrices.items()}),
        )


def as_text(cells: Cells) -> pa.Array:
    """Any column as trimmed text, empty where a value is missing."""
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind == "O":
            return pa.array([label(value) for value in cells], pa.large_string())
        codes, values = pd.factorize(pd.Series(cells), use_na_sentinel=False)
        return pa.array([label(value) for value in values], pa.large_string()).take(codes)
    return pc.utf8_trim_whitespace(cells.fill_null("") if cells.null_count else cells)


def distinct_text(cells: Cells) -> tuple[IntArray, list[str]]:
    """The distinct labels in order of appearance, and each row's place among them."""
    encoded = as_text(cells).dictionary_encode()
    labels = [unicodedata.normalize("NFC", text) for text in encoded.dictionary.to_pylist()]
    places = {text: place for place, text in enumerate(dict.fromkeys(labels))}
    merged = np.array([places[text] for text in labels], dtype=np.intp)
    return merged[encoded.indices.to_numpy()], list(places)


def _cells(column: pd.Series) -> Cells:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype == "f4":
        column = column.astype("f4")
    if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4:
        return widened(column.to_numpy(dtype="f4", na_value=np.nan))
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if column.dtype.kind == "f":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return column.astype(object).to_numpy()


def _categories(column: pd.Series) -> list[str]:
    levels = column.cat.categories
    return list(map(label, widened(levels.to_numpy()) if levels.dtype == "f4" else levels))


def _counts_rows(cells: Cells) -> bool:
    text = as_text(cells).to_pylist()
    return any(text == [str(row + start) for row in range(len(text))] for start in (0, 1))


def _row_name_note(name: str) -> tuple[str, ...]:
    if name == ROW_NAMES:
        return ()
    return (f"Column {name!r} only numbers the rows, so it is no covariate unless it is named.",)
