"""A table with one spelling of each id, and of a missing value, before any column is read."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import IntArray
from vcm_bridge.notation.ids import id_text
from vcm_bridge.notation.labels import label
from vcm_bridge.reading.columns.ids import read_ids, with_subject_column
from vcm_bridge.reading.columns.missing_codes import without_codes
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable, distinct_text


def uniformly_spelled(table: CellTable, options: DataOptions, has_ids: bool = True) -> CellTable:
    """If it `has_ids` in several columns that name a subject together, their column is added."""
    table = without_codes(table, options.codes_by_column, options)
    if has_ids:
        table = with_subject_column(table, options)
    ids = [name for name in (options.subject_column, options.cluster) if name in table.columns]
    if common := options.common_codes:
        table = without_codes(table, {k: common for k in table.columns if k not in ids}, options)
    groups = [k for k in options.group_columns if k in table.columns and k != options.time]
    for name in dict.fromkeys([*ids, *groups]):
        table = _one_spelling(table, str(name), options)
    return table


def _one_spelling(table: CellTable, name: str, options: DataOptions) -> CellTable:
    """Make 7 of 7.0, unless both are subjects that were seen at the same times."""
    cells = table.cells(name)
    if isinstance(cells, np.ndarray) and cells.dtype.kind != "O":
        return table
    codes, ids = read_ids(table, name)
    groups = defaultdict(list)
    for code, key in enumerate(ids):
        groups[id_text(key)].append(code)
    twins = [group for group in groups.values() if len(group) > 1]
    if twins and name == options.subject_column:
        twins = _seen_apart(twins, codes, table, options)
    if not twins:
        return table

    def rank(code: int) -> tuple[int, str]:
        return len(label(ids[code])), repr(ids[code])

    kept = np.arange(len(ids))
    for group in twins:
        kept[group] = min(group, key=rank)
    firsts = np.unique(codes, return_index=True)[1][-len(ids) :]
    rows = np.where(codes < 0, np.arange(len(codes)), firsts[kept[codes]])
    shown: list[Hashable] = [ids[code] for code in sorted(twins[0], key=rank)]
    return replace(table, columns={**table.columns, name: cells.take(rows)}).noted(
        f"{len(twins):,} of the ids in {name!r} have several spellings, such as {shown[0]!r} and "
        f"{shown[1]!r}, which were taken as one."
    )


def _seen_apart(
    twins: list[list[int]], codes: IntArray, table: CellTable, options: DataOptions
) -> list[list[int]]:
    if options.time not in table.columns:
        return []
    times: dict[int, set[int]] = defaultdict(set)
    for code, time in zip(codes, distinct_text(table.cells(options.time))[0], strict=True):
        times[code].add(time)

    def shared(group: list[int]) -> float:
        own = [times[code] for code in group]
        return (sum(map(len, own)) - len(set.union(*own))) / min(map(len, own))

    return [group for group in twins if shared(group) <= 0.5]
