"""Checking a panel's arrays, and putting its subjects in an order that only their data decide."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.checks import checked
from vcm_bridge.errors import DataError, listing
from vcm_bridge.families.names import FamilyName, check_sizes_suit
from vcm_bridge.families.support import check_support, check_varies, without_rounding_errors
from vcm_bridge.limits import LARGEST_VALUE


def checked_index(subject_index: ArrayLike) -> IntArray:
    """Subjects numbered from 0 without gaps."""
    index = np.asarray(subject_index)
    if index.ndim == 1 and len(index) and index.dtype.kind in "iu":
        distinct = np.unique(index)
        if distinct[0] == 0 and distinct[-1] == len(distinct) - 1:
            return index.astype(np.intp)
    raise DataError("subject_index must give each visit's subject as 0, 1, ... without gaps.")


def checked_values(name: str, values: ArrayLike, n_rows: int, ndim: int = 1) -> Array:
    """Finite numbers in `n_rows` rows."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be an array of numbers.") from None
    if array.ndim != ndim or len(array) != n_rows:
        raise DataError(f"{name} must have {ndim} axes and {n_rows} rows, not shape {array.shape}.")
    if array.size and not -LARGEST_VALUE < array.min() <= array.max() < LARGEST_VALUE:
        where = np.argwhere(~(np.abs(array) < LARGEST_VALUE))[0].tolist()
        raise DataError(f"{name}{where} is missing, infinite or too large to square. Correct it.")
    return array


def checked_sizes(
    family: str, response: Array, given: Mapping[str, ArrayLike | None], has_offset: bool
) -> tuple[Array, dict[str, Array]]:
    """The response, and those of the trials, exposure and weights that are given.

    All must suit the family. If the panel `has_offset`, the exposure is its exponential.
    """
    checked("family", family, FamilyName)
    sizes = {k: checked_values(k, v, len(response)) for k, v in given.items() if v is not None}
    check_sizes_suit(family, sizes.keys() - {"exposure"} if has_offset else sizes)
    response, sizes = without_rounding_errors(family, response, sizes)
    names = {role: role for role in ("response", *sizes)}
    check_support(family, response, sizes, names, lambda rows: f"rows {listing(rows)}")
    check_varies(family, response, sizes, "response")
    return response, sizes


def checked_clusters(labels: ArrayLike | None, n: int) -> tuple[IntArray | None, list[Hashable]]:
    """Each of n subjects' place among the distinct labels, and those."""
    if labels is None:
        return None, []
    if np.shape(labels) == (n,):
        codes, found = pd.factorize(np.asarray(labels))
        if codes.min() >= 0:
            return codes, pd.Series(found).tolist()
    raise DataError(f"cluster_index must give the cluster of each of the {n} subjects.")


def column_names(letter: str, names: Sequence[str] | None, values: Array) -> tuple[str, ...]:
    """The given names of a matrix's columns, or x1, x2, ..."""
    width = values.shape[1]
    if names is None:
        return tuple(f"{letter}{j + 1}" for j in range(width))
    if len(names) != width:
        raise DataError(f"{letter} has {width} columns, and {letter}_names {len(names)} names.")
    return tuple(map(str, names))


def order_of_visits(subject_index: IntArray, time: Array, response: Array, z: Array) -> IntArray:
    """Sort by subject and time, and a subject's visits at one time by their values."""
    order = np.lexsort((time, subject_index))
    tied = (np.diff(time[order]) == 0) & (np.diff(subject_index[order]) == 0)
    places = np.flatnonzero(np.r_[tied, False] | np.r_[False, tied])
    if len(rows := order[places]):
        keys = (*z[rows].T[::-1], response[rows], time[rows], subject_index[rows])
        order[places] = rows[np.lexsort(keys)]
    return order


def order_by_content(
    by_time: IntArray,
    counts: IntArray,
    time: Array,
    response: Array,
    x: Array,
    z: Array,
    clusters: IntArray | None,
) -> list[int]:
    """Sort subjects by responses, then times, then covariates: no change of units alters that.

    `by_time` sorts the visits by subject and time, and `counts` has each subject's visits.
    Subjects with the same data are sorted by the data of their clusters.
    """
    ends = np.cumsum(counts).tolist()
    spans = list(zip([0, *ends], ends, strict=False))
    responses, times = _sortable(response[by_time]), _sortable(time[by_time])
    keys = [(responses[8 * a : 8 * b], times[8 * a : 8 * b]) for a, b in spans]
    copies = Counter(keys)

    def key(i: int) -> tuple[bytes, ...]:
        if copies[keys[i]] == 1:
            return keys[i]
        return (*keys[i], _sortable(x[i]), _sortable(z[by_time[slice(*spans[i])]]))

    own = [key(i) for i in range(len(spans))]
    order = sorted(range(len(spans)), key=own.__getitem__)
    if clusters is None:
        return order
    members = defaultdict(list)
    for i in order:
        members[clusters[i]].append(own[i])
    rank = {
        cluster: place for place, cluster in enumerate(sorted(members, key=members.__getitem__))
    }
    return sorted(order, key=lambda i: (own[i], rank[clusters[i]]))


def rank_by_content(index: IntArray, time: Array, response: Array) -> Array:
    """(N,) the rank of each visit's group by its responses and times, to break ties by."""
    order = np.lexsort((time, response, index))
    parts = np.split(np.column_stack([response, time])[order], np.cumsum(np.bincount(index))[:-1])
    keys = [_sortable(part) for part in parts]
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return np.array([ranks[key] for key in keys], dtype=float)[index]


def _sortable(values: Array) -> bytes:
    """Eight bytes a number, which compare as the numbers do."""
    bits = (values.ravel() + 0.0).view(np.uint64)
    return np.where(bits >> 63, ~bits, bits | np.uint64(1 << 63)).astype(">u8").tobytes()
