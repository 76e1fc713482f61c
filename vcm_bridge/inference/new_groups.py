"""What a history says of groups that the fit has not seen, such as a new school's other pupils.

The new groups' effects are Z u, and the subjects' own curves F v, with standard normal u and v.
With v integrated out, u has the precision I + Z'Σ⁻¹Z, which is as sparse as the groups are apart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.limits import require_memory
from vcm_bridge.model.groups import Groups
from vcm_bridge.panel.grouping import places_among
from vcm_bridge.panel.panel import Panel

_MOST_NUMBERS = 4_000_000  # in one batch of rows


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A history whose subjects' own curves have been fitted, as if new groups had no effects."""

    history: Panel
    precisions: Array  # (N,) of the noise
    left: Array  # (N,) the residuals less those curves
    factors: Array  # (N, L)
    roots: Array  # (n, L, L) of the covariance of each subject's weights, given its visits


def learnt_of_new_groups(
    groups: Groups, rows: Panel, factors: Array, known: IntArray, given: Conditioned
) -> tuple[Array, Array]:
    """(N,) what the new groups add to each row's prediction, and to its variance.

    `factors` are those of the rows' own curves, and `known` (n,) the place of each of their
    subjects in the history, or −1.
    """
    history = given.history
    asked, seen = _designs(groups, rows, history)
    weighted = sparse.diags_array(given.precisions) @ seen
    shared = _own(history, given.factors, given.roots, np.arange(history.n_subjects)).T @ weighted
    precision = sparse.eye_array(seen.shape[1]) + seen.T @ weighted - shared.T @ shared
    covariance = blockwise(precision, np.linalg.inv)
    # A subject's own curve has already taken up a part of its groups' effects.
    asked = sparse.csr_array(asked - _own(rows, factors, given.roots, known) @ shared)
    step = max(1, _MOST_NUMBERS // int(np.diff(covariance.indptr).max()))
    batches = (asked[start : start + step] for start in range(0, rows.n_visits, step))
    variance = np.concatenate([((part @ covariance) * part).sum(axis=1) for part in batches])
    return asked @ (covariance @ (weighted.T @ given.left)), variance


def by_group(values: Array, index: IntArray, count: int) -> sparse.csr_array:
    """(N, count · R) with each visit's (N, R) values in its group's columns; none where −1."""
    size, used = values.shape[1], index >= 0
    columns = index[used, None] * size + np.arange(size)
    parts = values[used].ravel(), columns.ravel(), np.r_[0, np.cumsum(used)] * size
    return sparse.csr_array(parts, (len(index), count * size))


def blockwise(matrix: sparse.sparray, function: Callable[[Array], Any]) -> sparse.csr_array:
    """A function of each connected block of a symmetric matrix. It gets stacks of one size."""
    entries, labels = sparse.coo_array(matrix), connected_components(matrix, directed=False)[1]
    sizes, order, parts = np.bincount(labels), np.argsort(labels, kind="stable"), []
    require_memory(64 * int(sizes @ sizes), "The crossed groups' effects", "Give fewer groups.")
    for size in np.unique(sizes):
        members, places = order[sizes[labels[order]] == size], np.full(len(labels), -1)
        places[members], blocks = np.arange(len(members)), np.zeros((len(members), size))
        own = places[entries.row] >= 0
        blocks[places[entries.row[own]], places[entries.col[own]] % size] = entries.data[own]
        results = function(blocks.reshape(-1, size, size))
        columns = members.reshape(-1, size).repeat(size, axis=0)
        parts.append((results.ravel(), members.repeat(size), columns.ravel()))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), matrix.shape)


def _own(panel: Panel, factors: Array, roots: Array, places: IntArray) -> sparse.csr_array:
    spread = Schedule.by_visit(panel).transform(factors, roots[places])
    return by_group(spread, places[panel.subject_index], len(roots))


def _designs(groups: Groups, rows: Panel, history: Panel) -> tuple[sparse.csr_array, ...]:
    """Z at the rows and at the history, with columns for the new groups of either."""
    parts = []
    each = zip(groups.at(rows), groups.at(history), rows.groupings, history.groupings, strict=True)
    for (one, values, places), (_, past_values, past_places), ours, theirs in each:
        shared = places_among(ours, theirs)
        codes = np.where(shared >= 0, shared, len(theirs.ids) + np.arange(len(shared)))
        codes, new = np.r_[codes[ours.index], theirs.index], np.r_[places, past_places] < 0
        index = np.full(len(codes), -1)
        met, index[new] = np.unique(codes[new], return_inverse=True)
        parts.append(by_group(np.vstack([values, past_values]) @ one.root, index, len(met)))
    design = sparse.csr_array(sparse.hstack(parts))
    return design[: rows.n_visits], design[rows.n_visits :]
