"""Subjects' ids, and finding them in a table of subjects."""

import re
import shlex
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from vcm_bridge.arrays import IntArray
from vcm_bridge.errors import DataError
from vcm_bridge.notation.ids import match_ids
from vcm_bridge.notation.labels import label
from vcm_bridge.reading.columns.response_side import response_columns
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import ROW_NAMES, CellTable, distinct_text

GAPS_OR_IDS = frozenset({"NA", "N/A", "#N/A", "NaN", "nan", "NULL", "."})
_COLUMNS_TRIED = 30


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
    if not table.marks_missing and all(
        isinstance(key, str) and re.fullmatch(r"(0|[1-9]\d*)(\.0)?", key) for key in named
    ):
        present = named
    places = {key: place for place, key in enumerate(present)}
    return np.array([places.get(key, -1) for key in ids] + [-1])[codes], list(places)


def rows_by_id(subjects: CellTable, name: str, ids: Sequence[Hashable]) -> IntArray:
    """Each id's row in a table of subjects, or -1."""
    codes, labels = distinct_text(subjects.cells(name))
    for code in np.flatnonzero(np.bincount(codes) > 1):
        if labels[code]:
            raise DataError(
                f"Subject {labels[code]!r} is in {subjects.place(np.flatnonzero(codes == code))}. "
                "A table of subjects needs one row for each."
            )
    codes, known = read_ids(subjects, name)
    rows = np.flatnonzero(codes >= 0)[np.argsort(codes[codes >= 0])]
    return np.append(rows, -1)[match_ids(ids, known)]


def with_subject_column(table: CellTable, options: DataOptions) -> CellTable:
    """Where several columns name a subject together, add the column of its ids, as "1001/2".

    Rows that have no names of their own are named by their numbers.
    """
    if ROW_NAMES in options.subject and ROW_NAMES not in table.columns:
        table = replace(table, columns={**table.columns, ROW_NAMES: table.labels})
    if len(options.subject) < 2 or options.subject_column in table.columns:
        return table
    codes, ids = zip(*(read_ids(table, name) for name in options.subject), strict=True)
    distinct, rows = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    # Escaped, so that "a/b" with "c" is not "a" with "b/c".
    texts = [[re.sub(r"([/\\])", r"\\\1", label(key)) for key in keys] for keys in ids]
    joined = [
        "/".join(part[k] for part, k in zip(texts, row, strict=True)) if min(row) >= 0 else ""
        for row in distinct.tolist()
    ]
    cells = pa.array(joined, pa.large_string()).take(rows.ravel())
    return replace(table, columns={**table.columns, options.subject_column: cells})


def subject_rows(table: CellTable, subjects: CellTable, options: DataOptions) -> IntArray:
    """For each row of `table`, its row in a table of subjects or of clusters; -1 if it has none."""
    if subjects.wide_rest and table.wide_rows is not None:
        return table.wide_rows
    key = join_column(table, subjects, options)
    codes, ids = read_ids(table, key)
    return np.append(rows_by_id(subjects, key, ids), -1)[codes]


def join_column(table: CellTable, subjects: CellTable, options: DataOptions) -> str:
    """The subject's column or, in a table with a row per cluster or group, that of those."""
    shared = table.columns.keys() & subjects.columns.keys()
    keys = [name for name in (options.cluster, *options.group_columns) if name in shared]
    if not keys or options.subject_column in subjects.columns:
        return options.subject_column
    # A table of classes may also name each one's school.
    return str(max(keys, key=lambda name: len(read_ids(subjects, str(name))[1])))


def repeat_column(table: CellTable, keys: Sequence[str], options: DataOptions) -> str | None:
    """The column with the fewest labels that tells apart the rows that agree in `keys`.

    What was measured at a visit can do so by chance, so the response and its sizes are not tried.
    """
    measured = {options.response, *response_columns(options, table.columns)}
    known = [distinct_text(table.cells(name))[0] for name in keys]
    found = {}
    for name in [k for k in table.data_columns if k not in measured][:_COLUMNS_TRIED]:
        codes, texts = distinct_text(table.columns[name])
        few = len(texts) <= table.n_rows // 2 and not any("." in text for text in texts)
        if few and not pd.DataFrame(np.column_stack([*known, codes])).duplicated().any():
            found[name] = len(texts)
    return min(found, key=found.__getitem__, default=None)


def nested_flags(subject: Sequence[str], repeat: str) -> str:
    """The flags for curves that `repeat` counts within what the columns `subject` name."""
    return shlex.join(["--subject", ",".join([*subject, repeat]), "--cluster", subject[0]])


def read_clusters(
    table: CellTable, subject_index: IntArray, subjects: Sequence[Hashable], options: DataOptions
) -> NDArray[np.object_]:
    """(n,) the id of each subject's one cluster. `table` has a row per visit or per subject."""
    name = str(options.cluster)
    codes, ids = read_ids(table, name)
    if (codes < 0).any():
        where = table.place(np.flatnonzero(codes < 0))
        raise DataError(f"Column {name!r} has missing values in {where}. Give each a cluster.")
    if len(codes) > len(subjects):
        rule = "A subject must lie in one cluster"
        check_nested(table, name, (codes, ids), subject_index, subjects, options, rule)
        codes = codes[np.unique(subject_index, return_index=True)[1]]
    return np.fromiter((ids[code] for code in codes), dtype=object)


def check_nested(
    table: CellTable,
    name: str,
    column: tuple[IntArray, Sequence[Hashable]],
    subject_index: IntArray,
    subjects: Sequence[Hashable],
    options: DataOptions,
    rule: str,
    remedy: str = "Correct that.",
) -> None:
    """Refuse a subject whose visits differ in the column `name`, as `read_ids` gives it."""
    (codes, ids), subject = column, options.subject_column
    firsts = np.unique(subject_index, return_index=True)[1]
    if (strays := np.flatnonzero(codes != codes[firsts][subject_index])).size:
        row, who = strays[0], subject_index[strays[0]]
        raise DataError(
            f"{rule}, but {subject} {label(subjects[who])!r} is in "
            f"{name} {label(ids[codes[firsts[who]]])!r} and {label(ids[codes[row]])!r} (see "
            f"{table.place([firsts[who], row])}). {remedy} Or, if {subject} is counted "
            f"afresh within each {name}, name both as the subject: "
            f"--subject {shlex.quote(','.join([name, *options.subject]))}."
        )
