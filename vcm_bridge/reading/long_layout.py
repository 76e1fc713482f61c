"""A table with a row per visit, and any tables of subjects, from either layout."""

from collections.abc import Sequence

import pandas as pd

from vcm_bridge.errors import DataError, unknown
from vcm_bridge.reading.columns.spellings import uniformly_spelled
from vcm_bridge.reading.files.formats import read_table
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.wide.layout import melt


def long_tables(
    table: CellTable, options: DataOptions, mentioned: Sequence[str]
) -> tuple[CellTable, list[CellTable]]:
    """The table of visits and any tables of subjects, with names as the user spelled them."""
    wanted = [*options.roles.values(), *options.id_columns, *_listed(options), *mentioned]
    wanted += options.codes_by_column
    table, subject_tables = table.respelled(wanted), []
    table = uniformly_spelled(table, options)
    given = [*table.columns, *table.matrices]
    if options.layout == "wide":
        table, subjects = melt(table, options, _listed(options), mentioned)
        table, subject_tables = table.respelled(wanted), [subjects]
    for name in options.roles.values():
        table.cells(name)
    if options.subject_table is not None:
        subjects = read_subject_table(options, wanted)
        subject_tables.append(subjects)
        table = table.noted(*subjects.notes)
    known = {*given, *(name for part in (table, *subject_tables) for name in part.columns)}
    for name in options.codes_by_column:
        if name not in known:
            raise DataError(f"In na_values: {unknown('column', name, sorted(known))}")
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
    return uniformly_spelled(table, options, set(options.subject) <= table.columns.keys())


def _listed(options: DataOptions) -> list[str]:
    lists = (options.covariates, options.exclude, options.factors, options.time_invariant)
    return [name for names in (*lists, options.time_varying) for name in names or ()]
