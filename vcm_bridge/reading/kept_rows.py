"""The rows that meet the filter, and whose subject is known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vcm_bridge.errors import DataError, OptionError, listing
from vcm_bridge.preparation.syntax import COMPARISONS, Node, with_constants
from vcm_bridge.reading.columns.computed import computed
from vcm_bridge.reading.columns.ids import join_column, read_ids, subject_rows
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable


def kept_rows(
    table: CellTable,
    subject_tables: Sequence[CellTable],
    condition: Node | None,
    options: DataOptions,
    groups: Sequence[str] = (),
) -> CellTable:
    """The table without the rows that fail `condition` or cannot be joined, or lack `groups`."""
    columns = {name for part in (table, *subject_tables) for name in part.columns}
    condition = condition and with_constants(condition, columns)
    # Filtering first, where it can be done, lets a filter remove rows that would not join.
    if condition and set(condition.names) <= table.columns.keys():
        table, condition = _filtered(table, [], condition, options), None
    table = _joinable(table, subject_tables, options, groups)
    return _filtered(table, subject_tables, condition, options) if condition else table


def _filtered(
    table: CellTable, subject_tables: Sequence[CellTable], condition: Node, options: DataOptions
) -> CellTable:
    if condition.kind not in (*COMPARISONS, "&", "|", "!", "%in%", "name", "call"):
        raise OptionError(f"The filter must be a condition, as 'age >= 18', not {condition.text}.")

    def home(name: str) -> CellTable:
        for subjects in subject_tables:
            if name in subjects.columns and name not in table.columns:
                rows = subject_rows(table, subjects, options)
                return replace(subjects, columns={name: subjects.columns[name]}).take(rows)
        return table

    truth, doubts = computed(condition, home, options, "filter")
    truth = np.broadcast_to(truth, table.n_rows)
    undecided = np.isnan(truth)
    kept = np.flatnonzero(~undecided & (truth != 0))
    if not len(kept):
        advice = " ".join(doubts) or "Check its values' spelling."
        raise DataError(f"No row meets the filter {condition.text}. {advice}")
    note = f"The filter {condition.text} keeps {len(kept):,} of {table.n_rows:,} rows."
    if undecided.any():
        note += f" Of the others, {undecided.sum():,} lack a value that it needs."
    # An empty cell among labels often means "none of these", which != is then meant to keep.
    unequal = (node for node in condition.walk() if node.kind == "!=")
    by_label = any(part.kind == "string" and part.value for node in unequal for part in node.parts)
    if by_label and 2 * undecided.sum() > table.n_rows - len(kept):
        advice = "To keep empty cells, write !(column %in% 'label') in place of !=."
        return table.take(kept).doubted(f"{note} {advice}", *doubts)
    return table.take(kept).noted(note).doubted(*doubts)


def _joinable(
    table: CellTable,
    subject_tables: Sequence[CellTable],
    options: DataOptions,
    groups: Sequence[str],
) -> CellTable:
    """The rows that have their ids, and whose subject is in every table of subjects."""
    lost, faults = np.zeros(table.n_rows, dtype=bool), []
    for name in dict.fromkeys([options.subject_column, options.cluster, *groups]):
        if name in table.columns and (blank := read_ids(table, str(name))[0] < 0).any():
            lost |= blank
            where = table.place(np.flatnonzero(blank))
            faults.append(f"Column {name!r} has missing values in {where}.")
    for subjects in subject_tables:
        if (absent := (subject_rows(table, subjects, options) < 0) & ~lost).any():
            lost |= absent
            codes, ids = read_ids(table, join_column(table, subjects, options))
            named = listing(ids[i] for i in np.unique(codes[absent]))
            faults.append(f"{subjects.origin or 'The subject table'} has no row for {named}.")
        for name in (k for k in groups if k in subjects.columns and k not in table.columns):
            codes = np.append(read_ids(subjects, name)[0], 0)
            if (blank := codes[subject_rows(table, subjects, options)] < 0).any():
                lost |= blank
                where = table.place(np.flatnonzero(blank))
                faults.append(f"Column {name!r} has missing values for {where}.")
    if not faults:
        return table
    loss = f"{lost.sum():,} of {table.n_rows:,} rows"
    if options.missing == "error" or lost.all():
        raise DataError(
            f"{' '.join(faults)} Correct the ids (007 is not 7), and give every row its own. "
            f"Setting the option missing (--missing) to 'drop' would lose {loss}."
        )
    note = f"{' '.join(faults)} Those {loss} were dropped."
    kept = table.take(np.flatnonzero(~lost))
    return kept.doubted(note) if lost.mean() > 0.5 else kept.noted(note)
