"""Which columns are the subject, the time and the response, and what to say if that is unclear."""

import re
import shlex
from dataclasses import replace

from vcm_bridge.errors import DataError, OptionError, listing
from vcm_bridge.notation.labels import loosely
from vcm_bridge.reading.columns.ids import nested_flags, read_ids, repeat_column
from vcm_bridge.reading.columns.numerals import blank_cells
from vcm_bridge.reading.columns.response_side import left_side
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import ROW_NAMES, CellTable
from vcm_bridge.reading.wide.layout import looks_wide

_ID_NAME = re.compile(r"((subject|subj|record|patient|participant)[_.]?)?id|subject")


def settled_roles(table: CellTable, options: DataOptions) -> tuple[CellTable, DataOptions]:
    """Spell out what the options abbreviate: "patient,scan", a matrix, the wide layout's names."""
    given = options.subject_column
    if len(options.subject) == 1 and "," in given and given not in table.respelled([given]).columns:
        options = replace(options, subject=tuple(map(str.strip, given.split(","))))
    if options.layout == "wide":
        options = replace(options, time=options.time or "time", response=options.response or "y")
        if not options.subject and (found := _id_column(table)):
            options = replace(options, subject=(found,))
            table = table.noted(f"Column {found!r} was taken as the subject.")
    return table, options


def check_roles(table: CellTable, options: DataOptions) -> None:
    """Refuse options that leave a role open, or that take a wide table for a long one."""
    timed = options.time in table.respelled([options.time]).columns
    in_matrix = loosely(options.response) in map(loosely, table.matrices)
    long = options.layout == "long" and options.response
    if long and (in_matrix or (not timed and looks_wide(table, options))):
        absent = (
            f"There is no column {options.time!r}, but there"
            if options.time and not timed
            else "There"
        )
        raise DataError(
            f"{absent} seems to be a column of {options.response!r} per time. If so, set the "
            f"option layout to 'wide': {_wide_flags(table, options)}"
        )
    if unnamed := [role for role, name in options.roles.items() if not name]:
        flags = " ".join(f"--{role}" for role in unnamed)
        rows = f" If each row is a subject: --subject {ROW_NAMES!r}." * (options.layout == "wide")
        raise OptionError(
            f"Say which column is the {', the '.join(unnamed)} ({flags}). "
            f"The columns are {listing(table.columns, most=16)}.{rows}"
        )
    if len(set(options.roles.values())) < 3:
        raise OptionError("subject, time and response must be three different columns.")
    if options.cluster in (options.time, options.response):
        raise OptionError("The cluster groups subjects, so it cannot be the time or the response.")
    if options.response in options.group_columns:
        raise OptionError(f"The response, {options.response!r}, cannot group the visits.")
    for role, name in options.sizes.items():
        if name in (left_side(options, ()).text, *options.id_columns):
            raise OptionError(f"Column {name!r} has another role, so it cannot be the {role}.")
    if not table.n_rows:
        raise DataError(f"{table.origin or 'The table'} has no rows of data.")


def _id_column(table: CellTable) -> str | None:
    found = [name for name in table.columns if _ID_NAME.fullmatch(loosely(name))]
    return found[0] if len(found) == 1 else None


def _wide_flags(table: CellTable, options: DataOptions) -> str:
    """The flags with which a wide table is read whole."""
    subject = options.subject or (_id_column(table) or ROW_NAMES,)
    table = table.respelled([*subject, options.response])
    flags = shlex.join(["--subject", ",".join(subject)])
    single = len(subject) == 1 and subject[0] in table.columns and not options.filter
    if single and len(read_ids(table, subject[0])[1]) < table.n_rows:
        flags = nested_flags(subject, repeat_column(table, subject, options) or ROW_NAMES)
    flags = f"--layout wide --response {shlex.quote(options.response)} {flags}"
    if options.covariates is not None or options.formula or not table.matrices:
        return flags
    curves = {name for matrix in table.matrices.values() for name in matrix}
    others = [k for k in table.data_columns if k not in curves and not table.unclear.get(k)]
    gappy = [name for name in others if blank_cells(table, name, options).any()]
    left_out = ",".join(dict.fromkeys([*options.exclude, *gappy]))
    return f"{flags} --exclude {shlex.quote(left_out)}" if gappy else flags
