"""Subjects' ids, and finding them in a table of subjects."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from vcm_bridge.arrays import IntArray
from vcm_bridge.errors import DataError
from vcm_bridge.notation.labels import label
from vcm_bridge.reading.table import CellTable, distinct_text

GAPS_OR_IDS = frozenset({"NA", "N/A", "#N/A", "NaN", "nan", "NULL", "."})


def read_ids(table: CellTable, name: str) -> tuple[IntArray, list[Hashable]]:
    """The distinct ids, and each row's place among them; -1 where it has none."""
    cells = table.cells(name)
    ids: list[Hashable]
    if isinstance(cells, np.ndarray):
        try:
            codes, found = pd.factorize(cells)
        except TypeError:
            raise DataError(f"Column {name!r} must hold ids, such as numbers or text.") from None
        ids = [value.strip() if isinstance(value, str) else value for value in pd.Series(found)]
    else:
        codes, texts = distinct_text(cells)
        ids = list(texts)
    present = dict.fromkeys(key for key in ids if key != "")
    # NA is Namibia among country codes, but among plain numbers it is how R writes a gap.
    named = {key: None for key in present if key not in GAPS_OR_IDS}
    if all(isinstance(key, str) and re.fullmatch(r"0|[1-9]\d*", key) for key in named):
        present = named
    places = {key: place for place, key in enumerate(present)}
    return np.array([places.get(key, -1) for key in ids] + [-1])[codes], list(places)


def rows_by_id(subjects: CellTable, name: str, ids: Sequence[Hashable]) -> IntArray:
    """Each id's row in a table of subjects, or -1. Ids match as text, so 7 finds "7"."""
    codes, labels = distinct_text(subjects.cells(name))
    for code in np.flatnonzero(np.bincount(codes) > 1):
        if labels[code]:
            raise DataError(
                f"Subject {labels[code]!r} is in {subjects.place(np.flatnonzero(codes == code))}. "
                "A table of subjects, like the wide layout, needs one row for each."
            )
    rows = {labels[code]: row for row, code in enumerate(codes)}
    return np.array([rows.get(label(key), -1) for key in ids], dtype=np.intp)
