"""Checking a panel's groupings, and finding those of the rows to predict."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from vcm_bridge.arrays import BoolArray, IntArray
from vcm_bridge.errors import DataError
from vcm_bridge.notation.ids import match_ids
from vcm_bridge.notation.labels import label
from vcm_bridge.panel.contents import PanelContents
from vcm_bridge.panel.grouping import (
    Grouping,
    by_column,
    from_columns,
    lies_within,
    outermost,
    taken,
)
from vcm_bridge.preparation.group_terms import GroupTerm
from vcm_bridge.reading.columns.groups import GroupColumn

UNNAMED = "(unknown for "  # how the id begins of a group that a row to predict does not name
AnyPanel = TypeVar("AnyPanel", bound=PanelContents)


def checked_groupings(
    given: Sequence[Grouping], subject_index: IntArray, continuous: bool
) -> tuple[list[Grouping], list[str]]:
    """The groupings that the data can tell apart, and notes on any that are not what they seem."""
    kept: list[Grouping] = []
    notes = []
    for one in given:
        if not isinstance(one, Grouping) or len(one.index) != len(subject_index):
            raise DataError(f"groupings must each be a Grouping of {len(subject_index)} visits.")
        one = taken(one, np.arange(len(subject_index)))
        if _same(one.index, subject_index):
            notes.append(
                f"Each group of {one.name} is one subject, whose random curve is built in, so that "
                "grouping adds nothing."
            )
            continue
        _check_separable(one, kept, continuous)
        kept.append(one)
        pairs = np.unique(subject_index * len(one.ids) + one.index)
        moved = np.bincount(pairs // len(one.ids)) > 1
        if 0 < moved.mean() < 1 / 2:
            notes.append(
                f"{moved.sum():,} of {len(moved):,} subjects are in several groups of {one.name}, "
                "so that grouping is crossed with the subjects, and cannot be their cluster."
            )
    return kept, notes


def _check_separable(one: Grouping, others: Sequence[Grouping], continuous: bool) -> None:
    if one.name in ("subject", "noise", *(other.name for other in others)):
        fault = "has the name of another part of the variance. Rename the column"
    elif len(one.ids) == 1:
        fault = "has a single group, whose effect is the intercept's. Leave its term out"
    elif continuous and len(one.ids) == len(one.index):
        fault = "has a group for each visit, whose effect is the noise. Leave its term out"
    elif twins := [other.name for other in others if _same(one.index, other.index)]:
        fault = f"has the same groups as {twins[0]!r}, so only their sum is known. Keep one"
    else:
        return
    raise DataError(f"The grouping {one.name!r} {fault}.")


def _same(one: IntArray, other: IntArray) -> bool:
    return lies_within(one, other) and lies_within(other, one)


def cluster_fields(groupings: Sequence[Grouping], subject_index: IntArray) -> dict[str, Any]:
    """A panel's fields that make the outermost grouping of whole subjects its cluster."""
    if (outer := outermost(groupings, subject_index)) is None:
        return {}
    of_subjects = taken(outer, np.unique(subject_index, return_index=True)[1])
    return {
        "cluster_index": of_subjects.index,
        "cluster_ids": tuple(of_subjects.labels),
        "cluster_name": outer.name,
    }


def group_columns(panel: PanelContents) -> dict[str, GroupColumn]:
    """The columns that the panel's groupings were made of."""
    return {
        name: (codes[one.index], ids)
        for one in panel.groupings
        for name, (codes, ids) in by_column(one).items()
    }


def groupings_for(
    model: PanelContents, rows: PanelContents, columns: Mapping[str, GroupColumn]
) -> tuple[Grouping, ...]:
    """The model's groupings at other visits, from those of their columns that these have.

    Where a visit names no group, a subject that the model has in one group is still there. Any
    other is in a group of its own, which is new.
    """
    if not model.groupings:
        return ()
    known = match_ids(rows.subjects, model.subjects)
    filled = {}
    for name, (own, own_ids) in group_columns(model).items():
        codes, ids = columns.get(name, (np.full(rows.n_visits, -1), ()))
        if (gaps := codes < 0).any():
            low, high = (ends.reduceat(own, model.starts[:-1]) for ends in (np.minimum, np.maximum))
            homes = np.append(np.where(low == high, low, -1), -1)[known]
            spelled = dict(zip(match_ids(ids, own_ids).tolist(), ids, strict=True))
            stand_ins: list[Hashable] = [
                f"{UNNAMED}{label(subject)})" if home < 0 else spelled.get(home, own_ids[home])
                for subject, home in zip(rows.subjects, homes.tolist(), strict=True)
            ]
            places, found = pd.factorize(np.fromiter([*ids, *stand_ins], dtype=object))
            codes, ids = places[np.where(gaps, len(ids) + rows.subject_index, codes)], list(found)
        filled[name] = codes, ids
    terms = (GroupTerm(one.columns, one.curve) for one in model.groupings)
    return tuple(taken(from_columns(term, filled), np.arange(rows.n_visits)) for term in terms)


def unnamed(rows: PanelContents) -> dict[str, BoolArray]:
    """(N,) the visits whose group is unknown, for each column that has any."""
    found = {}
    for name, (codes, ids) in group_columns(rows).items():
        blank = np.array([isinstance(key, str) and key.startswith(UNNAMED) for key in ids])
        if blank.any():
            found[name] = blank[codes]
    return found


def with_groups_from(other: PanelContents, rows: AnyPanel) -> AnyPanel:
    """Where the rows name no group, a subject is in that which `other` gives it."""
    if not (gaps := unnamed(rows)):
        return rows
    columns = {
        name: (np.where(gaps.get(name, False), -1, codes), ids)
        for name, (codes, ids) in group_columns(rows).items()
    }
    return replace(rows, groupings=groupings_for(other, rows, columns))
