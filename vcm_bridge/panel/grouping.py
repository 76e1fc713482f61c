"""Groups of visits that share a random effect, such as those of a school or a rater."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from vcm_bridge.arrays import BoolArray, IntArray, frozen
from vcm_bridge.errors import DataError
from vcm_bridge.notation.ids import match_ids
from vcm_bridge.notation.labels import label
from vcm_bridge.preparation.group_terms import GroupTerm
from vcm_bridge.reading.columns.groups import GroupColumn, combined


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of one term such as `(1 | school)`. A subject's group may change between visits.

    Parameters
    ----------
    name : str
        The column, or "a:b" for the combinations of two.
    index : array_like of int
        (N,) each visit's place in `ids`. In a panel, every id has a visit.
    ids : tuple
        The groups' ids. Those of a combination are tuples.
    curve : bool
        Whether a group has a curve in time, as with `(time | school)`, and not only a level.
    columns : tuple of str, optional
        The columns that are combined; by default the name alone.
    """

    name: str
    index: IntArray
    ids: tuple[Hashable, ...]
    curve: bool = False
    columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        index, ids = np.asarray(self.index), tuple(self.ids)
        whole = index.ndim == 1 and index.dtype.kind in "iu"
        if not whole or ((index < 0) | (index >= len(ids))).any() or len(set(ids)) < len(ids):
            raise DataError(
                f"The grouping {self.name!r} needs distinct ids, and each visit's place among them."
            )
        object.__setattr__(self, "index", frozen(index, np.intp))
        object.__setattr__(self, "ids", ids)
        object.__setattr__(self, "columns", tuple(self.columns) or (self.name,))

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        """Unpickle through the constructor, which makes the index read-only again."""
        return type(self), (self.name, self.index, self.ids, self.curve, self.columns)

    @property
    def labels(self) -> list[Hashable]:
        """The ids to show: those of a combination are joined by colons."""
        return [":".join(map(label, k)) if isinstance(k, tuple) else k for k in self.ids]


def taken(grouping: Grouping, visits: IntArray | BoolArray) -> Grouping:
    """At these visits, with the groups that they have, numbered as they first occur."""
    index, met = pd.factorize(grouping.index[visits])
    return replace(grouping, index=index, ids=tuple(grouping.ids[k] for k in met))


def written(grouping: Grouping, time_name: str) -> str:
    """The term as in a formula."""
    return f"({time_name if grouping.curve else 1} | {grouping.name})"


def lies_within(inner: IntArray, outer: IntArray) -> bool:
    """Whether visits that agree in `inner` also agree in `outer`; both are (N,) codes."""
    any_outer = np.zeros(inner.max(initial=0) + 1, dtype=np.intp)
    any_outer[inner] = outer
    return bool(np.array_equal(any_outer[inner], outer))


def outermost(groupings: Sequence[Grouping], subject_index: IntArray) -> Grouping | None:
    """Of the groupings that hold whole subjects, the one with the fewest groups."""
    nested = [one for one in groupings if lies_within(subject_index, one.index)]
    return min(nested, key=lambda one: len(one.ids), default=None)


def places_among(grouping: Grouping, known: Grouping) -> IntArray:
    """(groups,) each group's place among those of `known`, or -1 if it is new."""
    if len(known.columns) == 1:
        return match_ids(grouping.ids, known.ids)
    ours, theirs = by_column(grouping), by_column(known)
    keys = [match_ids(ours[k][1], theirs[k][1])[ours[k][0]] for k in known.columns]
    rows = zip(*(theirs[name][0].tolist() for name in known.columns), strict=True)
    places = {row: place for place, row in enumerate(rows)}
    return np.array([places.get(row, -1) for row in zip(*keys, strict=True)], dtype=np.intp)


def by_column(grouping: Grouping) -> dict[str, GroupColumn]:
    """For each of its columns, (groups,) places among that column's ids, and those."""
    if len(grouping.columns) == 1:
        return {grouping.name: (np.arange(len(grouping.ids)), grouping.ids)}
    found: dict[str, GroupColumn] = {}
    for name, values in zip(grouping.columns, zip(*grouping.ids, strict=True), strict=True):
        places = {key: place for place, key in enumerate(dict.fromkeys(values))}
        found[name] = np.array([places[key] for key in values]), list(places)
    return found


def from_columns(term: GroupTerm, columns: Mapping[str, GroupColumn]) -> Grouping:
    """The grouping of a term whose columns have no gaps."""
    index, ids = combined([columns[name] for name in term.columns])
    return Grouping(term.name, index, tuple(ids), term.curve, term.columns)
