"""Finding the table among an R file's objects, and laying its columns out flat."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.errors import DataError
from vcm_bridge.limits import SMALLER, require_memory, require_table
from vcm_bridge.notation.labels import loosely, tidy
from vcm_bridge.reading.files.choosing import choose_table
from vcm_bridge.reading.files.declarations import Declaration, declared_table
from vcm_bridge.reading.files.grid import named_columns
from vcm_bridge.reading.files.r_data.objects import RObject, unserialized
from vcm_bridge.reading.files.r_data.streams import NA_INTEGER
from vcm_bridge.reading.files.r_data.vectors import column_values, declaration
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import ROW_NAMES, CellTable


def read_r(path: Path, origin: str, options: DataOptions) -> CellTable:
    """The chosen data frame or matrix, or the only one that has the wanted columns."""
    require_memory(12 * path.stat().st_size, origin, SMALLER, DataError)
    chosen = _chosen(unserialized(path.read_bytes()), origin, options)
    flat = _flattened(chosen, origin)
    table = declared_table(flat.frame, origin, flat.declarations, flat.unreadable)
    table = replace(table, matrices=flat.matrices)
    names = _row_names(chosen)
    if names is None or ROW_NAMES in table.columns:
        return table
    columns = {ROW_NAMES: np.asarray(column_values(names)), **table.columns}
    return replace(table, columns=columns, unclear={ROW_NAMES: "", **table.unclear})


def r_frame(table: RObject) -> pd.DataFrame:
    """A data frame or a matrix. As in R, a matrix `m` within it gives columns `m.a`, `m.b`."""
    return _flattened(table, "The R object").frame


def _chosen(content: RObject, origin: str, options: DataOptions) -> RObject:
    objects = content.members if content.kind == "pairlist" else {"": content}
    objects |= dict(_within_lists(objects))
    ranks = {name: rank for name, value in objects.items() if (rank := _rank(value))}
    others = {name: value for name, value in objects.items() if name not in ranks}
    asked = [k for k in others if options.sheet and loosely(k) == loosely(options.sheet)]
    if (asked and options.sheet not in ranks) or (others and not ranks):
        names = (asked or list(others))[:8]
        held = ", ".join(
            f"{repr(k) if k else 'an object'} of class {others[k].classes[0]}" for k in names
        )
        what = "no table of that name" if asked else "no table"
        raise DataError(f"{origin} holds {what}, but {held}. Save a data frame in it.")

    def merit(name: str) -> int:
        return (
            4 * named_columns(_column_names(objects[name]), options) + ranks[name] - ("$" in name)
        )

    return objects[choose_table(list(ranks), merit, options, origin)]


def _within_lists(objects: dict[str, RObject]) -> Iterator[tuple[str, RObject]]:
    for name, value in objects.items():
        if value.classes == ["list"] and _rank(value) < 3:
            names = value.attribute("names") or [""] * len(value.values)
            for place, (own, member) in enumerate(zip(names, value.values, strict=True), start=1):
                if _rank(member) > 1 or not _rank(value):
                    yield f"{name}${own or place}".lstrip("$"), member


def _rank(value: RObject) -> int:
    """How plainly it is a table: 3 for a data frame, 0 for not at all."""
    if value.kind == "list":
        if "data.frame" in value.classes or "row.names" in value.attributes:
            return 3
        parts = value.values if value.classes == ["list"] and value.attribute("names") else []
        flat = all(part.kind != "list" or "POSIXlt" in part.classes for part in parts)
        return int(flat and len(parts) > 1 and len({_n_rows(part) for part in parts}) == 1)
    if len(value.attribute("dim")) != 2 or value.kind not in ("integer", "numeric", "character"):
        return 0
    return 2 if _dimension_names(value, 1) else 1


def _dimension_names(value: RObject, axis: int) -> list[str]:
    names = value.attribute("dimnames")
    return ["NA" if name is None else name for name in names[axis].values] if names else []


def _column_names(table: RObject) -> list[str]:
    if table.kind == "list":
        names = table.attribute("names") or [""] * len(table.values)
        return [tidy("NA" if name is None else name) for name in names]
    width = table.attribute("dim")[1]
    return [tidy(name) for name in _dimension_names(table, 1)] or [
        f"V{j + 1}" for j in range(width)
    ]


def _row_names(table: RObject) -> RObject | None:
    """None where the rows are merely counted, which R stores as NA and their number."""
    if table.kind != "list":
        return RObject("character", names) if (names := _dimension_names(table, 0)) else None
    values = table.attribute("row.names")
    counted = len(values) != _n_rows(table) or (len(values) == 2 and values[0] == NA_INTEGER)
    return None if counted or not len(values) else table.attributes["row.names"]


def _n_rows(value: RObject) -> int:
    if len(shape := value.attribute("dim")):
        return int(shape[0])
    if len(names := value.attribute("row.names")):
        return abs(int(names[1])) if len(names) == 2 and names[0] == NA_INTEGER else len(names)
    return len(value.values[0].values if "POSIXlt" in value.classes else value.values)


@dataclass
class _FlatColumns:
    """Columns of one value a row, and what is known of them."""

    n_rows: int
    columns: list[tuple[str, Any]] = field(default_factory=list)
    declarations: dict[str, Declaration] = field(default_factory=dict)
    matrices: dict[str, dict[str, str]] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)

    @property
    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(dict(enumerate(v for _, v in self.columns)), range(self.n_rows))
        return frame.set_axis([name for name, _ in self.columns], axis=1)

    def add_all(self, table: RObject, prefix: str = "") -> None:
        # foreign::read.dta keeps the value labels with the frame.
        sets = table.attributes.get("label.table", RObject("list")).members
        uses = dict(enumerate(table.attribute("val.labels")))
        for place, (name, column) in enumerate(
            zip(_column_names(table), table.values, strict=True)
        ):
            self.add(prefix + name, column, sets.get(uses.get(place, "")))

    def add(self, name: str, column: RObject, labels: RObject | None) -> None:
        if _rank(column) == 3 and _n_rows(column) == self.n_rows:
            self.add_all(column, f"{name}.")
            return
        values, shape = column_values(column), column.attribute("dim")
        width = prod(map(int, shape[1:]))
        if values is None or len(values) != self.n_rows * width or len(shape) > 2:
            classes = [one for one in column.classes if one != "AsIs"] or [column.kind]
            self.unreadable[name] = f"of class {'array' if len(shape) > 2 else classes[0]}"
            self.columns.append((name, np.full(self.n_rows, np.nan)))
            return
        names = [name]
        if width != 1:
            parts = [tidy(part) for part in _dimension_names(column, 1)]
            if len(set(parts) - {""}) < width:
                parts = [str(j + 1) for j in range(width)]
            names = [f"{name}.{part}" for part in parts]
            self.matrices[name] = dict(zip(names, parts, strict=True))
        self.add_slices(names, values, declaration(column, labels))

    def add_slices(self, names: list[str], values: Any, declared: Declaration) -> None:
        for j, name in enumerate(names):
            self.columns.append((name, values[j * self.n_rows : (j + 1) * self.n_rows]))
            self.declarations[name] = declared


def _flattened(table: RObject, origin: str) -> _FlatColumns:
    bare_list = table.kind == "list" and not len(table.attribute("row.names")) and table.values
    flat = _FlatColumns(_n_rows(table.values[0] if bare_list else table))
    require_table(flat.n_rows, len(_column_names(table)), origin)
    if table.kind == "list":
        flat.add_all(table)
    else:
        flat.add_slices(_column_names(table), column_values(table), declaration(table))
    return flat
