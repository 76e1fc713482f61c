"""Signs that the ids do not part the rows into subjects as the user believes."""

import re
import shlex
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from vcm_bridge.arrays import IntArray
from vcm_bridge.errors import listing
from vcm_bridge.notation.ids import id_likeness, id_text
from vcm_bridge.notation.labels import label
from vcm_bridge.reading.columns.ids import GAPS_OR_IDS
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import as_text
from vcm_bridge.reading.visits import KeptVisits

_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|mean|average|median|overall", re.I)
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+[1-9]\d")  # as Excel shows and saves a long number
_GROUP = re.compile(r"(\w+[_. ])?(arm|group|grp|site|cent(er|re)|cohort|study|sex|gender)", re.I)
# Among fewer subjects, a change in just one of them is no sign of a slip.
_MANY_SUBJECTS = 10
_FEW_CHANGES = 0.05  # of the subjects; a fifth of that for a state, such as where they live
_COLUMNS_TRIED, _SUBJECTS_TRIED, _MOST_GROUPS = 30, 300, 20


def id_doubts(visits: KeptVisits, options: DataOptions) -> Iterator[str]:
    """Ids that may be no subject's, or may be another's."""
    where = f"in column {options.subject_column!r}"
    if not visits.table.marks_missing and (odd := sorted(GAPS_OR_IDS.intersection(visits.ids))):
        yield (
            f"{listing(odd)} {where} was taken as a subject's id. If it means missing, empty those "
            "cells."
        )
    if totals := [key for key in visits.ids if isinstance(key, str) and _SUMMARY.fullmatch(key)]:
        yield (
            f"{listing(totals)} {where} was taken as a subject. If it sums up the other rows, "
            "remove it, or filter it out."
        )
    if rounded := [key for key in visits.ids if _is_rounded(key)]:
        yield (
            f"Ids such as {listing(rounded[:2])} {where} have lost their last digits, so several "
            "subjects may have become one. Export the ids as text."
        )
    if twins := _twins(visits):
        yield (
            f"Ids {where} that differ only in spelling were taken as separate subjects: "
            f"{', '.join(map(repr, twins[:8]))}. If they mean the same, spell them alike."
        )
    yield from _group_doubts(visits)


def _group_doubts(visits: KeptVisits) -> Iterator[str]:
    for name, (codes, ids) in visits.groups.items():
        alike = defaultdict(list)
        for code in np.unique(codes):
            alike[id_likeness(ids[code])].append(ids[code])
        if twins := [key for keys in alike.values() if len(keys) > 1 for key in keys]:
            yield (
                f"Ids in column {name!r} that differ only in spelling were taken as separate "
                f"groups: {', '.join(map(repr, twins[:8]))}. If they mean the same, spell them "
                "alike."
            )


def _is_rounded(key: Hashable) -> bool:
    if isinstance(key, str):
        return bool(_ROUNDED_ID.fullmatch(key))
    return isinstance(key, float) and abs(key) > 2**53


def _twins(visits: KeptVisits) -> list[Hashable]:
    """7 and 7.0; and 007 and 7, or s1 and S1, if they were never seen at the same time."""
    if not any(isinstance(key, str) for key in visits.ids):
        return []
    variables, groups = visits.variables, defaultdict(list)
    for place, key in enumerate(visits.ids):
        groups[id_likeness(key)].append(place)
    found: list[Hashable] = []
    for group in [group for group in groups.values() if len(group) > 1][:_SUBJECTS_TRIED]:
        times = variables.time[np.isin(variables.subject_index, group)]
        ids = [visits.ids[place] for place in group]
        if len(set(map(id_text, ids))) < len(ids) or len(np.unique(times)) == len(times):
            found += ids
    return found


def slip_doubts(visits: KeptVisits, options: DataOptions) -> Iterator[str]:
    """A warning for covariates that look like baselines, mistyped for a few subjects."""
    variables, settled = visits.variables, {*options.time_varying, *options.time_invariant}
    slips = {}
    for name, values in variables.values.items():
        if not len(values) > len(visits.ids) >= _MANY_SUBJECTS or name in (*settled, options.time):
            continue
        first = variables.first_recorded(values)
        rows = np.flatnonzero((values != variables.per_visit(first)) & ~np.isnan(values))
        n_changed = int(np.count_nonzero(np.bincount(variables.subject_index[rows])))
        if not 0 < n_changed <= max(3, _FEW_CHANGES * len(first)):
            continue
        # Only subjects with two values could have changed.
        n_able = int(np.sum(np.bincount(variables.subject_index[~np.isnan(values)]) > 1))
        starts = np.unique(first, return_counts=True)[1]
        share = _FEW_CHANGES / (1 if len(starts) > 5 else 5)
        few = n_changed <= max(min(3, n_able // 8), share * n_able)
        # A rare event also changes in few subjects, but nearly all start without it.
        differs = starts.max() < 0.9 * len(first)
        if (few and differs) or (n_changed == 1 and not np.isnan(values).any()):
            slips[name] = rows[np.unique(variables.subject_index[rows], return_index=True)[1]]
    if slips:
        rows = np.unique(np.concatenate(list(slips.values())))
        who = [label(visits.ids[i]) for i in np.unique(variables.subject_index[rows])]
        count = "one subject" if len(who) == 1 else f"{len(who)} of {len(visits.ids):,} subjects"
        yield (
            f"Taken as time-varying for a change within {count} only: {listing(slips)} (see "
            f"{visits.table.place(rows)}: {options.subject_column} {listing(who, most=16)}). If "
            "that is a slip, correct it or list the column under time_invariant; if not, under "
            "time_varying."
        )


def restart_doubts(visits: KeptVisits, options: DataOptions) -> Iterator[str]:
    """A warning if ids are counted afresh in each group. The table must still have its columns."""
    table, variables = visits.table, visits.variables
    if options.duplicates == "keep" and variables.tied:
        return
    rows = np.flatnonzero((variables.subject_index < _SUBJECTS_TRIED) & ~np.isnan(variables.time))
    rows = rows[np.lexsort((variables.time[rows], variables.subject_index[rows]))]
    taken = {*options.roles.values(), *options.id_columns, *options.time_varying}
    taken |= {*options.group_columns}
    names = [name for name in table.data_columns if name not in taken]
    names = [*filter(_GROUP.fullmatch, names), *names[:_COLUMNS_TRIED]]
    columns = {name: _codes(table.columns[name].take(rows)) for name in dict.fromkeys(names)}
    subject, time = variables.subject_index[rows], pd.factorize(variables.time[rows])[0]
    for name, codes in columns.items() if len(rows) else ():
        if 0 < codes.max() < _MOST_GROUPS and _restarts(name, columns, subject, time):
            both = [name, *options.subject]
            yield (
                f"{name!r} goes back and forth within each {options.subject_column}, as if ids "
                f"were counted afresh for each {name}. If they are, name both as the subject: "
                f"subject={both}, or --subject {shlex.quote(','.join(both))}. If {name} does "
                "change so, list it under time_varying."
            )
            return


def _restarts(
    name: str, columns: Mapping[str, IntArray], subject: IntArray, time: IntArray
) -> bool:
    """Whether each subject's rows, which are in order of time, look like several curves."""
    codes, same = columns[name], np.diff(subject) == 0
    if codes.min() < 0:
        return False
    n_subjects = subject.max() + 1
    curve = subject * _MOST_GROUPS + codes
    counts = np.bincount(curve, minlength=n_subjects * _MOST_GROUPS).reshape(n_subjects, -1)
    switches = np.bincount(subject[1:][same], np.diff(codes)[same] != 0, n_subjects)
    n_labels, sizes = np.count_nonzero(counts, axis=1), counts.sum(axis=1)
    mixed = n_labels > 1
    returning = np.count_nonzero(mixed & (switches >= n_labels))
    if returning < max(3, 0.6 * mixed.sum()) or sizes[mixed].sum() < 2 * n_labels[mixed].sum():
        return False
    if _GROUP.fullmatch(name):
        return True
    # Curves on one schedule take turns, so labels switch more often than in a random order.
    chance = 1 - (counts * (counts - 1)).sum(axis=1)[mixed] / (sizes * (sizes - 1))[mixed]
    steps = sizes[mixed] - 1
    excess = (switches[mixed] - chance * steps).sum()
    scheduled = 2 * time.max() < len(time) and _determines(time, codes)
    if excess > 4 * np.sqrt((steps * chance * (1 - chance)).sum()) and not scheduled:
        return True
    # Or another column, such as the age, is then a baseline of each curve.
    return any(
        _determines(curve, other)
        and _n_pairs(subject, other) - len(np.unique(subject)) >= mixed.sum() / 2
        and (pd.Series(other).groupby(codes).nunique() > 2).sum() > 1
        for other in columns.values()
    )


def _determines(first: IntArray, second: IntArray) -> bool:
    return _n_pairs(first, second) == len(np.unique(first))


def _n_pairs(first: IntArray, second: IntArray) -> int:
    return len(np.unique(first * (second.max() + 2) + second))


def _codes(cells: object) -> IntArray:
    """Equal numbers for equal cells, and -1 for an empty one."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind != "O":
        return pd.factorize(cells)[0]
    texts = as_text(cells).to_numpy(zero_copy_only=False)
    return pd.factorize(np.where(texts == "", None, texts))[0]
