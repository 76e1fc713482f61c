"""The group of each visit, for the terms such as (1 | school)."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from vcm_bridge.arrays import IntArray
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.columns.ids import check_nested, read_ids
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable

# (N,) each visit's place among the ids, or -1 where it has none; and the ids.
GroupColumn = tuple[IntArray, Sequence[Hashable]]


def read_groups(
    homes: Mapping[str, CellTable], visits: Variables, options: DataOptions
) -> dict[str, GroupColumn]:
    """Those of the groupings' columns that there are."""
    found: dict[str, GroupColumn] = {}
    for name in (name for name in options.group_columns if name in homes):
        codes, ids = read_ids(homes[name], name)
        if name in options.time_invariant:
            first = visits.first_recorded(np.where(codes < 0, np.nan, codes))
            codes = np.nan_to_num(first, nan=-1).astype(np.intp)
        found[name] = codes if len(codes) == len(visits.time) else codes[visits.subject_index], ids
    return found


def check_subjects_nested(
    groups: Mapping[str, GroupColumn],
    table: CellTable,
    subject_index: IntArray,
    subjects: Sequence[Hashable],
    options: DataOptions,
) -> None:
    """Refuse (1 | school/id) where an id is in several schools."""
    outer = (name for term in options.group_terms if term.nests_subject for name in term.columns)
    for name in dict.fromkeys(outer):
        rule = f"The formula nests {options.subject_column} in {name}"
        remedy = f"If subjects move between groups, write (1 | {name})."
        check_nested(table, name, groups[name], subject_index, subjects, options, rule, remedy)


def combined(columns: Sequence[GroupColumn]) -> GroupColumn:
    """The combinations that occur, whose ids are tuples. One column stays as it is."""
    if len(columns) == 1:
        return columns[0]
    codes = np.column_stack([codes for codes, _ in columns])
    complete, index = (codes >= 0).all(axis=1), np.full(len(codes), -1)
    index[complete], found = pd.MultiIndex.from_arrays(list(codes[complete].T)).factorize()
    ids = [tuple(own[k] for (_, own), k in zip(columns, row, strict=True)) for row in found]
    return index, ids
