"""The option `na_values`: such cells are emptied once, before anything else reads them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.errors import DataError
from vcm_bridge.notation.precision import as_typed
from vcm_bridge.reading.columns.numerals import parsed_numbers, spelled_as
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import Cells, CellTable, as_text

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\d+,\d\d?|inf)", re.I)


def without_codes(
    table: CellTable, codes: Mapping[str, Sequence[str]], options: DataOptions
) -> CellTable:
    """Empty the cells that have one of their column's `codes`, by its spelling, value or label."""
    columns = dict(table.columns)
    named = [(k, own) for name, own in codes.items() for k in table.matrices.get(name, [name])]
    for name, own in named:
        if name not in columns:
            continue
        lowered = {code.lower() for code in own}
        labels = table.value_labels.get(name, {})
        spellings = (*own, *(code for code, text in labels.items() if text.lower() in lowered))
        columns[name] = _emptied(columns[name], _spelled(columns[name], spellings))
        texts = (code.strip().replace("−", "-") for code in spellings)
        if numbers := [float(k.replace(",", ".")) for k in texts if _NUMBER.fullmatch(k)]:
            with suppress(DataError):  # raised again if the column is used
                alone = replace(table, columns={name: columns[name]})
                values = parsed_numbers(alone, name, options)[0]
                columns[name] = _emptied(columns[name], _valued(values, numbers))
    return replace(table, columns=columns)


def _spelled(cells: Cells, spellings: tuple[str, ...]) -> BoolArray:
    kind = cells.dtype.kind if isinstance(cells, np.ndarray) else "O"
    if kind in "fiu":
        return np.zeros(len(cells), dtype=bool)
    midnights = tuple(f"{spelling} 00:00:00" for spelling in spellings)
    return spelled_as(as_text(cells), spellings + midnights)


def _valued(values: Array, numbers: Sequence[float]) -> BoolArray:
    found = np.logical_or.reduce([as_typed(values, number) == number for number in numbers])
    with np.errstate(over="ignore"):
        # Single precision holds 99999999 as 1e8.
        if np.array_equal(values.astype("f4"), values, equal_nan=True):
            found |= np.isin(values, np.array(numbers).astype("f4"))
    return np.asarray(found)


def _emptied(cells: Cells, marks: BoolArray) -> Cells:
    if not marks.any():
        return cells
    if not isinstance(cells, np.ndarray):
        return pc.if_else(pa.array(marks), pa.scalar("", cells.type), cells)
    if cells.dtype.kind in "mM":
        return np.where(marks, cells.dtype.type("NaT"), cells)
    if cells.dtype.kind in "fiu" and not (np.abs(cells) >= 2**53).any():
        return np.where(marks, np.nan, cells)
    return np.where(marks, None, cells.astype(object))  # type: ignore[call-overload]
