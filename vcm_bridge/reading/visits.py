"""The visits as numbers: times, responses and covariates, without gaps or repeats."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import DataError, listing
from vcm_bridge.notation.dates import show_time
from vcm_bridge.notation.labels import label
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.columns.covariates import read_covariate
from vcm_bridge.reading.columns.ids import read_ids, rows_by_id
from vcm_bridge.reading.columns.numerals import read_numbers
from vcm_bridge.reading.columns.times import read_times
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable

MISSING_REMEDY = (
    "Set the option missing (--missing) to 'drop' to drop those rows, or to 'ewma' to impute "
    "covariates within each subject."
)


@dataclass(frozen=True, eq=False)
class KeptVisits:
    """The kept rows, in the order they were given."""

    table: CellTable  # for messages: only its labels follow the kept rows
    ids: list[Hashable]
    response: Array
    variables: Variables
    dated: bool

    def take(self, rows: IntArray, note: str) -> "KeptVisits":
        kept = pd.unique(self.variables.subject_index[rows])
        table = replace(self.table, columns={}).take(rows).noted(note)
        ids = [self.ids[i] for i in kept]
        return KeptVisits(table, ids, self.response[rows], self.variables.take(rows), self.dated)


def read_visits(
    table: CellTable,
    subject_tables: Sequence[CellTable],
    names: Sequence[str],
    options: DataOptions,
) -> KeptVisits:
    """Read the times, the response and the covariates `names`, and apply the rule for gaps."""
    visits = _complete(_read(table, subject_tables, names, options), options)
    _check_repeats(visits, options)
    return visits


def _read(
    table: CellTable,
    subject_tables: Sequence[CellTable],
    names: Sequence[str],
    options: DataOptions,
) -> KeptVisits:
    subject_index, ids = read_ids(table, options.subject)
    time, dated = read_times(table, options.time, options)
    response = read_numbers(table, options.response, options)
    homes = dict.fromkeys(table.columns, table)
    for subjects in subject_tables:
        rows = rows_by_id(subjects, options.subject, ids)
        in_order = np.array_equal(rows, np.arange(subjects.n_rows))
        homes = (
            dict.fromkeys(subjects.columns, subjects if in_order else subjects.take(rows)) | homes
        )
    blank = Variables(subject_index, time, {})
    values, levels = {}, {}
    for name in names:
        if name == options.time:
            values[name] = time
            continue
        column, found = read_covariate(homes[name], name, options, len(ids))
        values[name] = blank.compact(column)
        if found is not None:
            levels[name] = found
    return KeptVisits(table, ids, response, replace(blank, values=values, levels=levels), dated)


def _complete(visits: KeptVisits, options: DataOptions) -> KeptVisits:
    """Refuse missing values, or drop the rows that the chosen rule cannot mend."""
    variables = visits.variables
    required = {options.time: variables.time, options.response: visits.response}
    columns = required if options.missing == "ewma" else {**required, **variables.values}
    gaps = {
        name: np.isnan(variables.per_visit(column))
        for name, column in columns.items()
        if np.isnan(column).any()
    }
    if gaps:
        lost = np.logical_or.reduce(list(gaps.values()))
        if options.missing == "error":
            where = visits.table.place(np.flatnonzero(lost))
            raise DataError(f"Missing values: {counted(gaps)}; see {where}. {MISSING_REMEDY}")
        visits = _without(visits, lost, f"for missing values ({counted(gaps)})")
    return _without_unmeasured(visits) if options.missing == "ewma" else visits


def counted(gaps: dict[str, BoolArray], most: int = 12) -> str:
    """Count the gaps by column, the worst first."""
    counts = sorted(((int(gap.sum()), name) for name, gap in gaps.items()), key=lambda c: -c[0])
    rest = f", and some in {len(counts) - most} more columns" if len(counts) > most else ""
    return ", ".join(f"{count:,} in {name!r}" for count, name in counts[:most]) + rest


def _without_unmeasured(visits: KeptVisits) -> KeptVisits:
    variables = visits.variables
    unmeasured, names = np.zeros(len(visits.ids), dtype=bool), []
    for name, column in variables.values.items():
        if np.isnan(column).any():
            none = np.bincount(variables.subject_index, ~np.isnan(variables.per_visit(column))) == 0
            unmeasured |= none
            names += [name] * bool(none.any())
    if not names:
        return visits
    who = listing(sorted(label(visits.ids[i]) for i in np.flatnonzero(unmeasured)))
    reason = f"because {who} have no value to impute from in one of {listing(names)}"
    return _without(visits, unmeasured[variables.subject_index], reason)


def _without(visits: KeptVisits, lost: BoolArray, reason: str) -> KeptVisits:
    if lost.all():
        raise DataError(f"Every row would be dropped {reason}. Exclude the emptiest columns.")
    n_lost = len(visits.ids) - len(np.unique(visits.variables.subject_index[~lost]))
    subjects = f", and with them {n_lost:,} of {len(visits.ids):,} subjects," if n_lost else ""
    note = f"Dropped {lost.sum():,} of {len(lost):,} rows{subjects} {reason}."
    return visits.take(np.flatnonzero(~lost), note)


def _check_repeats(visits: KeptVisits, options: DataOptions) -> None:
    subject, time = visits.variables.subject_index, visits.variables.time
    repeats = pd.DataFrame({"subject": subject, "time": time}).duplicated().to_numpy()
    if repeats.any():
        row = int(repeats.argmax())
        same = np.flatnonzero((subject == subject[row]) & (time == time[row]))
        raise DataError(
            f"Repeated subject and time: {options.subject} {label(visits.ids[subject[row]])!r} at "
            f"{options.time} {show_time(time[row], visits.dated)} is in {visits.table.place(same)} "
            f"(duplicate rows in all: {repeats.sum():,}). Keep one row per visit, by averaging "
            "or with a filter."
        )
