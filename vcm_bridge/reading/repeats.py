"""Refusing two rows for one visit, which are often two curves of one animal or patient."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vcm_bridge.errors import DataError
from vcm_bridge.notation.dates import show_time
from vcm_bridge.notation.labels import label
from vcm_bridge.reading.columns.ids import nested_flags, read_ids, repeat_column
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import ROW_NAMES, CellTable
from vcm_bridge.reading.visits import KeptVisits

_NESTED = (
    "If these are repeated curves, such as an animal's trials or a patient's scans, make each "
    "curve a subject, and the animal or patient the cluster"
)


def check_wide_rows(
    table: CellTable, subject_tables: Sequence[CellTable], options: DataOptions
) -> None:
    """In the wide layout a subject has one row, once the filter has been applied."""
    if table.wide_rows is None:
        return
    rows, subject = subject_tables[0].take(np.unique(table.wide_rows)), options.subject_column
    codes, ids = read_ids(rows, subject)
    if len(ids) < rows.n_rows:
        code = int(np.argmax(np.bincount(codes) > 1))
        repeat = repeat_column(rows, [subject]) or ROW_NAMES
        raise DataError(
            f"Subject {label(ids[code])!r} is in {rows.place(np.flatnonzero(codes == code))}, and "
            f"the wide layout needs one row for each. {_NESTED}: "
            f"{nested_flags(options.subject, repeat)}. A filter "
            f"that keeps one row of each would lose {rows.n_rows - len(ids):,} of {rows.n_rows:,}."
        )


def check_repeats(visits: KeptVisits, table: CellTable, options: DataOptions) -> None:
    """`table` has all the columns, among which one may tell the repeats apart."""
    subject, time, name = (
        visits.variables.subject_index,
        visits.variables.time,
        options.subject_column,
    )
    repeats = pd.DataFrame({"subject": subject, "time": time}).duplicated().to_numpy()
    if repeats.any():
        row = int(repeats.argmax())
        same = np.flatnonzero((subject == subject[row]) & (time == time[row]))
        repeat = repeat_column(table, [name, options.time]) or "COLUMN"
        raise DataError(
            f"Repeated subject and time: {name} {label(visits.ids[subject[row]])!r} at "
            f"{options.time} {show_time(time[row], visits.dated)} is in "
            f"{visits.table.place(same)}. {_NESTED}: {nested_flags(options.subject, repeat)}. "
            "Otherwise keep one row per visit, by "
            f"averaging or with a filter, which would lose {repeats.sum():,} of {len(time):,} rows."
        )
