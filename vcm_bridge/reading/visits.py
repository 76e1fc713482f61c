"""The visits as numbers: times, responses and covariates, without gaps or repeats."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import DataError, listing
from vcm_bridge.notation.dates import show_time
from vcm_bridge.notation.labels import label
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.columns.covariates import read_covariate
from vcm_bridge.reading.columns.ids import (
    read_clusters,
    read_ids,
    repeats_remedy,
    subject_rows,
)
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
    clusters: NDArray[np.object_] | None = None  # (n,) the id of each subject's cluster
    joined: tuple[str, ...] = ()  # the variables that came from the option `subject_table`

    def take(self, rows: IntArray, *notes: str) -> "KeptVisits":
        kept = pd.unique(self.variables.subject_index[rows])
        return replace(
            self,
            table=replace(self.table, columns={}).take(rows).noted(*notes),
            ids=[self.ids[i] for i in kept],
            response=self.response[rows],
            variables=self.variables.take(rows),
            clusters=None if self.clusters is None else self.clusters[kept],
        )


def read_visits(
    table: CellTable,
    subject_tables: Sequence[CellTable],
    names: Sequence[str],
    options: DataOptions,
) -> KeptVisits:
    """Read the times, the response and the covariates `names`, and apply the rule for gaps."""
    homes = column_homes(table, subject_tables, options)
    visits = bare_visits(table, homes, read_numbers(table, options.response, options), options)
    blank, values, levels = visits.variables, {}, {}
    for name in names:
        if name == options.time:
            values[name] = blank.time
            continue
        column, found = read_covariate(homes[name], name, options, len(visits.ids))
        held = name in options.time_invariant
        values[name] = blank.first_recorded(column) if held else blank.compact(column)
        if found is not None:
            levels[name] = found
    joined = subject_tables[-1].columns if options.subject_table is not None else {}
    visits = replace(
        visits,
        variables=replace(blank, values=values, levels=levels),
        joined=tuple(name for name in names if name in joined),
    )
    visits = without_gaps(visits, options)
    _check_repeats(visits, table, options)
    return visits


def column_homes(
    table: CellTable, subject_tables: Sequence[CellTable], options: DataOptions
) -> dict[str, CellTable]:
    """For each column its table, which has a row per visit or, in their order, per subject."""
    homes = dict.fromkeys(table.columns, table)
    for subjects in subject_tables:
        firsts = np.unique(read_ids(table, options.subject_column)[0], return_index=True)[1]
        rows = subject_rows(table, subjects, options)[firsts]
        in_order = np.array_equal(rows, np.arange(subjects.n_rows))
        homes = (
            dict.fromkeys(subjects.columns, subjects if in_order else subjects.take(rows)) | homes
        )
    return homes


def bare_visits(
    table: CellTable, homes: Mapping[str, CellTable], response: Array, options: DataOptions
) -> KeptVisits:
    """The subjects, clusters and times, as yet without covariates."""
    subject_index, ids = read_ids(table, options.subject_column)
    time, dated = read_times(table, options.time, options)
    clusters = None
    if options.cluster:
        clusters = read_clusters(homes[options.cluster], subject_index, ids, options)
    return KeptVisits(table, ids, response, Variables(subject_index, time, {}), dated, clusters)


def without_gaps(visits: KeptVisits, options: DataOptions) -> KeptVisits:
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


def _check_repeats(visits: KeptVisits, table: CellTable, options: DataOptions) -> None:
    subject, time = visits.variables.subject_index, visits.variables.time
    repeats = pd.DataFrame({"subject": subject, "time": time}).duplicated().to_numpy()
    if repeats.any():
        row = int(repeats.argmax())
        same = np.flatnonzero((subject == subject[row]) & (time == time[row]))
        raise DataError(
            f"Repeated subject and time: {options.subject_column} "
            f"{label(visits.ids[subject[row]])!r} at {options.time} "
            f"{show_time(time[row], visits.dated)} is in {visits.table.place(same)} "
            f"(duplicate rows in all: {repeats.sum():,}). Keep one row per visit, by averaging "
            "or with a filter. Or, if these are repeated curves, such as trials of an animal, name "
            "the columns that tell them apart as the subject, and the animal as the cluster: "
            + repeats_remedy(table, options.subject_column, options.time)
        )
