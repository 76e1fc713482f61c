"""The visits as numbers: times, responses and covariates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.families.support import whole
from vcm_bridge.preparation.other_visits import Past
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.columns.computed import per_visit
from vcm_bridge.reading.columns.covariates import read_covariate
from vcm_bridge.reading.columns.groups import GroupColumn, check_subjects_nested, read_groups
from vcm_bridge.reading.columns.ids import (
    read_clusters,
    read_ids,
    subject_rows,
)
from vcm_bridge.reading.columns.response_side import left_side, size_nodes, size_word
from vcm_bridge.reading.columns.responses import read_response
from vcm_bridge.reading.columns.times import read_times
from vcm_bridge.reading.columns.value_labels import label_remarks, level_codes
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable


@dataclass(frozen=True, eq=False)
class KeptVisits:
    """The kept rows, in the order they were given."""

    table: CellTable  # for messages: only its labels follow the kept rows
    ids: list[Hashable]
    response: Array  # on the model's scale
    variables: Variables
    dated: bool
    clusters: NDArray[np.object_] | None = None  # (n,) the id of each subject's cluster
    joined: tuple[str, ...] = ()  # the variables that came from the option `subject_table`
    sizes: Mapping[str, Array] = field(default_factory=dict)  # (N,) trials, exposure and weights
    response_levels: tuple[str, ...] = ()  # of a factor: those that count as 0 and as 1
    time_unit: str | None = None  # if the times name one
    # (N,) the columns of numbers that the response and the sizes were computed from.
    sources: Mapping[str, Array] = field(default_factory=dict)
    past: Past | None = None  # all that were read, if a term takes values from other visits
    groups: Mapping[str, GroupColumn] = field(default_factory=dict)  # by column

    def take(self, rows: IntArray, *notes: str) -> "KeptVisits":
        kept = pd.unique(self.variables.subject_index[rows])
        return replace(
            self,
            table=replace(self.table, columns={}).take(rows).noted(*notes),
            ids=[self.ids[i] for i in kept],
            response=self.response[rows],
            sizes={role: values[rows] for role, values in self.sizes.items()},
            sources={name: values[rows] for name, values in self.sources.items()},
            variables=self.variables.take(rows),
            clusters=None if self.clusters is None else self.clusters[kept],
            groups={name: (codes[rows], ids) for name, (codes, ids) in self.groups.items()},
        )

    def doubted(self, *doubts: str) -> "KeptVisits":
        return replace(self, table=self.table.doubted(*doubts))


def read_visits(
    table: CellTable,
    subject_tables: Sequence[CellTable],
    names: Sequence[str],
    options: DataOptions,
) -> KeptVisits:
    """Read the times, the response and the covariates `names`, with NaN for a gap."""
    homes = column_homes(table, subject_tables, options)
    visits = bare_visits(table, homes, options)
    table, blank = visits.table, visits.variables
    check_subjects_nested(visits.groups, table, blank.subject_index, visits.ids, options)
    values, levels, codes, response_levels = {}, {}, {}, tuple[str, ...]()
    if (left := left_side(options, homes)).kind == "name":
        response, response_levels = read_response(table, options)
        sources = {options.response: response}
    else:
        response, sources, doubts = per_visit(left, homes, blank, options, "response")
        table = table.doubted(*doubts)
    for name in names:
        if name == options.time:
            values[name] = blank.time
            continue
        column, found = read_covariate(homes[name], name, options, len(visits.ids))
        held = name in options.time_invariant
        values[name] = blank.first_recorded(column) if held else blank.compact(column)
        if found is not None:
            levels[name], codes[name] = found, level_codes(homes[name], name)
    for name in dict.fromkeys([options.subject_column, options.time, options.response, *names]):
        as_factor = name in levels or (name == options.response and bool(response_levels))
        notes, doubts = label_remarks(homes[name], name, as_factor, options)
        if notes or doubts:
            table = table.noted(*notes).doubted(*doubts)
    joined = subject_tables[-1].columns if options.subject_table is not None else {}
    return replace(
        visits,
        table=table,
        response=response if options.continuous else whole(response),
        sources={**sources, **visits.sources},
        response_levels=response_levels,
        variables=replace(blank, values=values, levels=levels, codes=codes),
        joined=tuple(name for name in names if name in joined),
    )


def column_homes(
    table: CellTable, subject_tables: Sequence[CellTable], options: DataOptions
) -> dict[str, CellTable]:
    """For each column its table, which has a row per visit or, in their order, per subject."""
    homes = dict.fromkeys(table.columns, table)
    for subjects in subject_tables:
        subject_index = read_ids(table, options.subject_column)[0]
        rows = subject_rows(table, subjects, options)
        firsts = rows[np.unique(subject_index, return_index=True)[1]]
        rows = firsts if np.array_equal(firsts[subject_index], rows) else rows  # as for raters
        in_order = np.array_equal(rows, np.arange(subjects.n_rows))
        homes = (
            dict.fromkeys(subjects.columns, subjects if in_order else subjects.take(rows)) | homes
        )
    return homes


def bare_visits(
    table: CellTable,
    homes: Mapping[str, CellTable],
    options: DataOptions,
    time_unit: str | None = None,
) -> KeptVisits:
    """Subjects, groups, times and sizes, without covariates. The response is the row's number."""
    subject_index, ids = read_ids(table, options.subject_column)
    time, dated, unit, notes, doubts = read_times(table, options.time, options, time_unit)
    table = table.noted(*notes).doubted(*doubts)
    clusters = None
    if options.cluster:
        clusters = read_clusters(homes[options.cluster], subject_index, ids, options)
    rows = np.arange(table.n_rows, dtype=float)
    variables = Variables(subject_index, time, {})
    sizes: dict[str, Array] = {}
    sources: dict[str, Array] = {}
    for role, node in size_nodes(options, homes).items():
        values, used, more = per_visit(node, homes, variables, options, size_word(role, options))
        sizes[role] = whole(values) if role == "trials" else values
        sources, table = sources | used, table.doubted(*more)
    return KeptVisits(
        table,
        ids,
        rows,
        variables,
        dated,
        clusters,
        sizes=sizes,
        time_unit=unit,
        sources=sources,
        groups=read_groups(homes, variables, options),
    )
