"""The errors' inverse covariance in compiled code, computed once for each pattern of visits.

Subjects that were seen at the same times, with the same weights, share a pattern. A table has a row
for each visit of each pattern.
"""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.compiled import compiled, inlined, multiply
from vcm_bridge.solvers.small_matrices import inverse_roots


class Patterns(NamedTuple):
    """The N visits of n subjects, in G patterns with T rows in all."""

    starts: IntArray  # (n + 1,) each subject's first visit
    of_subject: IntArray  # (n,) its pattern
    bounds: IntArray  # (G + 1,) each pattern's first row
    rows: IntArray  # (N,) each visit's row


class InverseCovariance(NamedTuple):
    """W, which is diag(precisions) − QQ' for each subject."""

    patterns: Patterns
    precisions: Array  # (T,)
    loadings: Array  # (T, L) the Q


def find_patterns(starts: IntArray, keys: Array) -> tuple[Patterns, IntArray]:
    """Subjects with equal (N, ·) keys share one. Also the (T,) visits that stand for the rows."""
    known: dict[bytes, int] = {}
    pieces, counts = np.split(np.ascontiguousarray(keys), starts[1:-1]), np.diff(starts)
    of_subject = np.array([known.setdefault(piece.tobytes(), len(known)) for piece in pieces])
    bounds = np.r_[0, np.cumsum(counts[np.unique(of_subject, return_index=True)[1]])]
    rows = np.arange(starts[-1]) + np.repeat(bounds[of_subject] - starts[:-1], counts)
    return Patterns(starts.copy(), of_subject, bounds, rows), np.unique(rows, return_index=True)[1]


@inlined
def subject_scores(patterns: Patterns, table: Array, values: Array, scores: Array) -> None:
    """Write each subject's Φ'v into the (n, K) scores, from a (T, K) table and (N,) values."""
    if len(patterns.bounds) == 2:
        multiply(values.reshape(len(scores), len(table)), table, scores)
        return
    for i in range(len(scores)):
        own = scores[i]
        for k in range(len(own)):
            own[k] = 0.0
        for a in range(patterns.starts[i], patterns.starts[i + 1]):
            value, row = values[a], table[patterns.rows[a]]
            for k in range(len(own)):
                own[k] += value * row[k]


@inlined
def subject_curves(patterns: Patterns, table: Array, coefficients: Array, values: Array) -> None:
    """Write each subject's Φb into the (N,) values, from a table and (n, K) coefficients."""
    if len(patterns.bounds) == 2:
        multiply(coefficients, table.T, values.reshape(len(coefficients), len(table)))
        return
    for i in range(len(coefficients)):
        own = coefficients[i]
        for a in range(patterns.starts[i], patterns.starts[i + 1]):
            total, row = 0.0, table[patterns.rows[a]]
            for k in range(len(own)):
                total += own[k] * row[k]
            values[a] = total


@inlined
def weigh(inverse: InverseCovariance, values: Array, room: Array, weighted: Array) -> None:
    """Write Wv into `weighted`, for (N,) values. `room` is (n, L)."""
    patterns, precisions, loadings = inverse
    subject_scores(patterns, loadings, values, room)
    subject_curves(patterns, loadings, room, weighted)
    add_spread(patterns, precisions, values, -1.0, weighted)


@inlined
def add_spread(patterns: Patterns, by_row: Array, values: Array, kept: float, out: Array) -> None:
    """out = kept·out + the (N,) values times each one's own of the (T,) numbers."""
    for k in range(_n_stretches(patterns)):
        first, last, row = _stretch(patterns, k)
        own, given, target = by_row[row:], values[first:last], out[first:last]
        for a in range(len(target)):
            target[a] = kept * target[a] + own[a] * given[a]


@inlined
def sum_by_row(patterns: Patterns, left: Array, right: Array, sums: Array) -> None:
    """Write the (T,) sums of the products of (N,) values into `sums`."""
    for t in range(len(sums)):
        sums[t] = 0.0
    for k in range(_n_stretches(patterns)):
        first, last, row = _stretch(patterns, k)
        one, two, target = left[first:last], right[first:last], sums[row:]
        for a in range(len(one)):
            target[a] += one[a] * two[a]


@inlined
def _stretch(patterns: Patterns, k: int) -> tuple[int, int, int]:
    """The visits of subject k and its first row. Without shared patterns, all visits at once."""
    first = patterns.starts[k]
    last = len(patterns.rows) if _n_stretches(patterns) == 1 else patterns.starts[k + 1]
    return first, last, patterns.rows[first]


@inlined
def _n_stretches(patterns: Patterns) -> int:
    return 1 if patterns.bounds[-1] == len(patterns.rows) else len(patterns.of_subject)


@compiled
def woodbury(bounds: IntArray, factors: Array, precisions: Array) -> tuple[Array, Array]:
    """The Q for the covariance FF' + diag(1 / precisions), from the (T, L) factors F.

    Also the (G, L, L) triangular U for which UU' is the covariance of a subject's weights of the
    factors, given its visits.
    """
    size = factors.shape[1]
    information, loadings = np.zeros((len(bounds) - 1, size, size)), np.zeros(factors.shape)
    for g in range(len(information)):
        for t in range(bounds[g], bounds[g + 1]):
            for k in range(size):
                add_multiple(information[g, k], precisions[t] * factors[t, k], factors[t])
        for k in range(size):
            information[g, k, k] += 1
    roots = inverse_roots(information, 1.0)
    for g in range(len(roots)):
        for t in range(bounds[g], bounds[g + 1]):
            for k in range(size):
                add_multiple(loadings[t], precisions[t] * factors[t, k], roots[g, k])
    return loadings, roots


@compiled
def pattern_grams(bounds: IntArray, precisions: Array, loadings: Array, table: Array) -> Array:
    """(G, K, K) each pattern's Φ'WΦ. Without columns in `loadings`, W is diagonal."""
    size, rank = table.shape[1], loadings.shape[1]
    grams, weighted = np.empty((len(bounds) - 1, size, size)), np.zeros(table.shape)
    shared = np.empty((rank, size))
    for g in range(len(grams)):
        rows = slice(bounds[g], bounds[g + 1])
        if rank:
            multiply(loadings[rows].T, table[rows], shared)
        for t in range(bounds[g], bounds[g + 1]):
            add_multiple(weighted[t], precisions[t], table[t])
            for k in range(rank):
                add_multiple(weighted[t], -loadings[t, k], shared[k])
        multiply(table[rows].T, weighted[rows], grams[g])
    return grams


@inlined
def add_multiple(total: Array, scale: float, values: Array) -> None:
    """total += scale·values."""
    for k in range(len(total)):
        total[k] += scale * values[k]
