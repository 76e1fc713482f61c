"""A table with a row per visit, and any tables of subjects, from either layout."""

from collections.abc import Sequence

import pandas as pd

from vcm_bridge.reading.columns.ids import with_subject_column
from vcm_bridge.reading.files.formats import read_table
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.wide.layout import melt


def long_tables(
    table: CellTable, options: DataOptions, mentioned: Sequence[str]
) -> tuple[CellTable, list[CellTable]]:
    """The table of visits and any tables of subjects, with names as the user spelled them."""
    wanted = [*options.roles.values(), *options.id_columns, *_listed(options), *mentioned]
    table, subject_tables = with_subject_column(table.respelled(wanted), options), []
    if options.layout == "wide":
        table, subjects = melt(table, options, _listed(options), mentioned)
        table, subject_tables = table.respelled(wanted), [subjects]
    for name in options.roles.values():
        table.cells(name)
    if options.subject_table is not None:
        subjects = read_subject_table(options, wanted)
        subject_tables.append(subjects)
        table = table.noted(*subjects.notes)
    unreadable = {k: why for part in (table, *subject_tables) for k, why in part.unreadable.items()}
    left_out = [f"{k!r}, {why}" for k, why in unreadable.items() if k not in options.exclude]
    if left_out and options.covariates is None:
        table = table.doubted(f"Left out, because they cannot be read: {'; '.join(left_out)}.")
    return table, subject_tables


def read_subject_table(options: DataOptions, wanted: Sequence[str]) -> CellTable:
    """The table that the option `subject_table` gives, with the `wanted` names as spelled."""
    if isinstance(options.subject_table, pd.DataFrame):
        table = CellTable.from_frame(options.subject_table, origin="the subject table")
    else:
        # The other file may come from another program, so its sheet and delimiter are its own.
        own = DataOptions(subject=options.subject, encoding=options.encoding)
        table = read_table(options.subject_table, own)
    table = table.respelled(wanted)
    whole = set(options.subject) <= table.columns.keys()
    return with_subject_column(table, options) if whole else table


def _listed(options: DataOptions) -> list[str]:
    lists = (options.covariates, options.exclude, options.factors, options.time_invariant)
    return [name for names in (*lists, options.time_varying) for name in names or ()]
