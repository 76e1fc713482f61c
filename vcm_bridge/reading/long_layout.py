"""A table with a row per visit, and any tables of subjects, from either layout."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from vcm_bridge.errors import DataError, OptionError, listing
from vcm_bridge.reading.columns.ids import with_subject_column
from vcm_bridge.reading.files.formats import read_table
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.wide_layout import looks_wide, melt


def long_tables(
    table: CellTable, options: DataOptions, mentioned: Sequence[str]
) -> tuple[CellTable, list[CellTable]]:
    """The table of visits and any tables of subjects, with names as the user spelled them."""
    if unnamed := [role for role, name in options.roles.items() if not name]:
        flags = " ".join(f"--{role}" for role in unnamed)
        raise OptionError(
            f"Say which column is the {', the '.join(unnamed)} ({flags}). "
            f"The columns are {listing(table.columns, most=16)}."
        )
    if len(set(options.roles.values())) < 3:
        raise OptionError("subject, time and response must be three different columns.")
    if options.cluster in (options.time, options.response):
        raise OptionError("The cluster groups subjects, so it cannot be the time or the response.")
    if not table.n_rows:
        raise DataError(f"{table.origin or 'The table'} has no rows of data.")
    wanted = [*options.roles.values(), *options.id_columns, *_listed(options), *mentioned]
    table, subject_tables = with_subject_column(table.respelled(wanted), options), []
    if options.layout == "wide":
        table, subjects = melt(table, options)
        table, subject_tables = table.respelled(wanted), [subjects]
    elif options.time not in table.columns and looks_wide(table, options.response):
        raise DataError(
            f"There is no column {options.time!r}, but there seems to be a column per time. If "
            f"so, set the option layout (--layout) to 'wide'. Found {listing(table.columns)}."
        )
    for name in options.roles.values():
        table.cells(name)
    if options.subject_table is not None:
        subjects = read_subject_table(options, wanted)
        subject_tables.append(subjects)
        table = replace(table, notes=(*table.notes, *subjects.notes))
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


def settled_roles(table: CellTable, options: DataOptions) -> DataOptions:
    """Split a subject "patient,scan" that is no column's name, and name what `wide` makes."""
    if len(options.subject) == 1 and "," in (given := options.subject[0]):
        split = given not in table.respelled([given]).columns
        options = (
            replace(options, subject=tuple(map(str.strip, given.split(",")))) if split else options
        )
    if options.layout == "wide":
        return replace(options, time=options.time or "time", response=options.response or "y")
    return options


def _listed(options: DataOptions) -> list[str]:
    lists = (options.covariates, options.exclude, options.factors, options.time_invariant)
    return [name for names in (*lists, options.time_varying) for name in names or ()]
