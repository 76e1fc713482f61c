"""From tables of cells to the visits that the analysis keeps: joined, filtered and complete."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import DataError, OptionError, listing
from vcm_bridge.panel.preparation.expressions import Scope, evaluate
from vcm_bridge.panel.preparation.syntax import COMPARISONS, Node
from vcm_bridge.panel.variables import Variables
from vcm_bridge.reading.covariates import read_covariate, read_labels
from vcm_bridge.reading.layouts import read_ids, rows_by_id
from vcm_bridge.reading.numerals import read_numbers
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import Table, label
from vcm_bridge.reading.times import read_times, show_time

MISSING_REMEDY = (
    "Set the option missing (--missing) to 'drop' to drop those rows, or to 'ewma' to impute "
    "covariates within each subject."
)


@dataclass(frozen=True, eq=False)
class Visits:
    """The kept rows, in the order they were given."""

    table: Table  # for messages: only its labels follow the kept rows
    ids: list[Hashable]
    response: Array
    variables: Variables
    dated: bool

    def take(self, rows: IntArray, note: str) -> "Visits":
        kept = pd.unique(self.variables.subject_index[rows])
        table = _noted(replace(self.table, columns={}).take(rows), note)
        ids = [self.ids[i] for i in kept]
        return Visits(table, ids, self.response[rows], self.variables.take(rows), self.dated)


def gather(
    table: Table,
    subject_tables: Sequence[Table],
    names: Sequence[str],
    condition: Node | None,
    options: DataOptions,
) -> Visits:
    """Read the covariates `names` at the rows that meet `condition` and the rule for gaps."""
    # Filtering first, where it can be done, lets a filter remove rows that would not join.
    if condition and set(condition.names) <= table.columns.keys():
        table, condition = _filtered(table, [], condition, options), None
    table = _joinable(table, subject_tables, options)
    if condition:
        table = _filtered(table, subject_tables, condition, options)
    visits = _complete(_read(table, subject_tables, names, options), options)
    _check_repeats(visits, options)
    return visits


def _noted(table: Table, note: str) -> Table:
    return replace(table, notes=(*table.notes, note))


def _filtered(
    table: Table, subject_tables: Sequence[Table], condition: Node, options: DataOptions
) -> Table:
    if condition.kind not in (*COMPARISONS, "&", "|", "!", "%in%", "name", "call"):
        raise OptionError(f"The filter must be a condition, as 'age >= 18', not {condition.text}.")
    codes, ids = read_ids(table, options.subject)

    def home(name: str) -> Table:
        for subjects in subject_tables:
            if name in subjects.columns and name not in table.columns:
                rows = rows_by_id(subjects, options.subject, ids)[codes]
                return replace(subjects, columns={name: subjects.columns[name]}).take(rows)
        return table

    scope = Scope(
        lambda name: read_times(home(name), name, options)[0],
        lambda name: read_labels(home(name), name, options),
    )
    truth = np.broadcast_to(evaluate(condition, scope), table.n_rows)
    undecided = np.isnan(truth)
    kept = np.flatnonzero(~undecided & (truth != 0))
    if not len(kept):
        raise DataError(f"No row meets the filter {condition.text}. Check its values' spelling.")
    note = f"The filter {condition.text} keeps {len(kept):,} of {table.n_rows:,} rows."
    if undecided.any():
        note += f" Of the others, {undecided.sum():,} lack a value that it needs."
    return _noted(table.take(kept), note)


def _joinable(table: Table, subject_tables: Sequence[Table], options: DataOptions) -> Table:
    """The rows that have an id, and whose subject is in every table of subjects."""
    codes, ids = read_ids(table, options.subject)
    lost, faults = codes < 0, []
    if lost.any():
        where = table.place(np.flatnonzero(lost))
        faults.append(f"Column {options.subject!r} has missing values in {where}.")
    for subjects in subject_tables:
        absent = np.flatnonzero(rows_by_id(subjects, options.subject, ids) < 0)
        if len(absent):
            lost |= np.isin(codes, absent)
            named = listing(ids[i] for i in absent)
            faults.append(f"{subjects.origin or 'The subject table'} has no row for {named}.")
    if not faults:
        return table
    if options.missing == "error" or lost.all():
        raise DataError(
            f"{' '.join(faults)} Correct the ids (007 is not 7), or set the option missing "
            "(--missing) to 'drop' to drop those visits."
        )
    note = f"{' '.join(faults)} Those {lost.sum():,} rows were dropped."
    return _noted(table.take(np.flatnonzero(~lost)), note)


def _read(
    table: Table, subject_tables: Sequence[Table], names: Sequence[str], options: DataOptions
) -> Visits:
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
    return Visits(table, ids, response, replace(blank, values=values, levels=levels), dated)


def _complete(visits: Visits, options: DataOptions) -> Visits:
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


def _without_unmeasured(visits: Visits) -> Visits:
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


def _without(visits: Visits, lost: BoolArray, reason: str) -> Visits:
    if lost.all():
        raise DataError(f"Every row would be dropped {reason}. Exclude the emptiest columns.")
    n_lost = len(visits.ids) - len(np.unique(visits.variables.subject_index[~lost]))
    subjects = f", and with them {n_lost:,} of {len(visits.ids):,} subjects," if n_lost else ""
    note = f"Dropped {lost.sum():,} of {len(lost):,} rows{subjects} {reason}."
    return visits.take(np.flatnonzero(~lost), note)


def _check_repeats(visits: Visits, options: DataOptions) -> None:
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
