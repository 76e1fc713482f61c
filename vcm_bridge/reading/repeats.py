"""Two rows for one visit: two measurements, or two curves of one animal or patient."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vcm_bridge.arrays import BoolArray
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
_KEEP = "set the option duplicates to 'keep'."
_FEWEST_SHARED = 4  # of a subject's rows, before they look like a second curve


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
        repeat = repeat_column(rows, [subject], options) or ROW_NAMES
        raise DataError(
            f"Subject {label(ids[code])!r} is in {rows.place(np.flatnonzero(codes == code))}, and "
            f"the wide layout needs one row for each. {_NESTED}: "
            f"{nested_flags(options.subject, repeat)}. A filter "
            f"that keeps one row of each would lose {rows.n_rows - len(ids):,} of {rows.n_rows:,}."
        )


def checked_repeats(visits: KeptVisits, table: CellTable, options: DataOptions) -> KeptVisits:
    """Keep a subject's visits at one time, with a word, unless they are plainly two curves.

    `table` has all the columns, among which one may tell the repeats apart.
    """
    variables, name = visits.variables, options.subject_column
    subject, time = variables.subject_index, variables.time
    keys = pd.DataFrame({"subject": subject, "time": time})
    shared, repeats = keys.duplicated(keep=False).to_numpy(), keys.duplicated().to_numpy()
    if not repeats.any():
        return visits
    # The example is of the subject with the most, which is the likeliest to be two.
    counts = np.bincount(subject, shared)
    row = int(np.argmax(repeats & (subject == counts.argmax())))
    same = np.flatnonzero((subject == subject[row]) & (time == time[row]))
    found = (
        f"Repeated subject and time: {name} {label(visits.ids[subject[row]])!r} at {options.time} "
        f"{show_time(time[row], visits.dated)} is in {visits.table.place(same)}."
    )
    kept = (
        f"All {repeats.sum():,} such repeats were kept. joint and gee take each as a measurement, "
        "and methods that need one visit per time get their mean."
    )
    if options.duplicates == "keep":
        return replace(visits, table=visits.table.noted(f"{found} {kept}"))
    if ((counts >= _FEWEST_SHARED) & (counts > np.bincount(subject) / 2)).any():
        repeat = repeat_column(table, [name, options.time], options)
        nested = f"{_NESTED}: {nested_flags(options.subject, repeat or 'COLUMN')}."
        if repeat and shared.mean() > 0.5:
            raise DataError(f"{found} {nested} If they are measurements of one curve, {_KEEP}")
        doubt = f"{found} {kept} {nested} If not, {_KEEP}"
    elif n_copies := _n_copies(visits, keys, shared):
        doubt = (
            f"{found} {kept} But {n_copies:,} are copies of another row in every value, and so "
            f"count twice. Remove them or, if they were measured twice, {_KEEP}"
        )
    else:
        return replace(visits, table=visits.table.noted(f"{found} {kept}"))
    return visits.doubted(doubt)


def _n_copies(visits: KeptVisits, keys: pd.DataFrame, shared: BoolArray) -> int:
    """Rows that repeat another entirely. Counts and scores often do by chance, so not those."""
    if len(np.unique(visits.response)) < min(20, len(shared) / 2):
        return 0
    varying = [values for values in visits.variables.values.values() if len(values) == len(shared)]
    rows = np.column_stack([keys[shared], *(one[shared] for one in (visits.response, *varying))])
    return int(pd.DataFrame(rows).duplicated().sum())
