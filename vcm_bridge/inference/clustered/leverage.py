"""Bell and McCaffrey's correction of each cluster's rows for their leverage."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.inference.clustered.blocks import RIDGE
from vcm_bridge.solvers.compiled import compiled, inlined, multiply

UNDETERMINED = 1e-8  # an estimate with less than this share of its columns' information has none
_PRECISION = 1e-9  # the relative size of the last term of a series
_MOST_TERMS = 40  # enough for a leverage of 0.6


@dataclass(frozen=True, eq=False)
class Leverage:
    """Each cluster's (I − Q_g'Q_g)^(−½), as I + U diag(gains) U'; zero where the fit is exact."""

    clusters: Schedule
    vectors: Array  # (N, r)
    gains: Array  # (G, r)

    @classmethod
    def of(cls, clusters: Schedule, hat: Array) -> "Leverage":
        """For (M, N) Q. Clusters of one size are factorised together, on their shorter side."""
        rank = min(int(clusters.counts.max()), len(hat))
        vectors, gains = np.zeros((hat.shape[1], rank)), np.zeros((clusters.n_subjects, rank))
        for count in np.unique(clusters.counts):
            own = np.flatnonzero(clusters.counts == count)
            rows = clusters.starts[own, None] + np.arange(count)
            parts = hat.T[rows]
            if count <= len(hat):
                leverages, axes = np.linalg.eigh(parts @ parts.transpose(0, 2, 1))
            else:
                leverages, axes = np.linalg.eigh(parts.transpose(0, 2, 1) @ parts)
                axes = parts @ axes / np.sqrt(np.maximum(leverages, RIDGE))[:, None]
            left = np.where(1 - leverages > UNDETERMINED, 1 - leverages, np.inf)
            vectors[rows, : axes.shape[2]], gains[own, : axes.shape[2]] = axes, left**-0.5 - 1
        return cls(clusters, vectors, gains)

    def __call__(self, values: Array) -> Array:
        """Times (S, N) values."""
        along = self.clusters.scores(self.vectors, values) * self.gains
        return values + self.clusters.curves(self.vectors, along)

    def with_added(self, hats: Array) -> tuple[Array, BoolArray]:
        """For a batch of (B, N, k) further rows of Q: those rows, corrected for their own leverage
        and then for this one. The (B,) marks say where the leverages were small enough for that.

        Few columns have little leverage, so a short power series takes the place of a root.
        """
        weighted = self.vectors * self.gains[self.clusters.subject]
        adjusted, small = np.empty(hats.shape), np.ones(len(hats), bool)
        _correct(self.clusters.starts, self.vectors, weighted, hats, adjusted, small)
        return adjusted, small


@compiled
def _correct(
    starts: IntArray,
    vectors: Array,
    weighted: Array,
    hats: Array,
    adjusted: Array,
    small: BoolArray,
) -> None:
    """With L a cluster's correction and A = LE, that of its rows E is L (I − AA')^(−½) E."""
    size, longest = hats.shape[2], np.diff(starts).max()
    along, inner = np.empty((vectors.shape[1], size)), np.empty((size, size))
    spare = np.empty((4, longest, size))
    for g in range(len(starts) - 1):
        count, rows = starts[g + 1] - starts[g], slice(starts[g], starts[g + 1])
        short = count <= size  # its matrices are then formed whole
        square = np.empty((2, count * short, count * short))
        if short:
            multiply(weighted[rows], vectors[rows].T, square[0])
        for b in range(len(hats)):
            small[b] &= _correct_cluster(
                (vectors[rows], weighted[rows], square[0]),
                hats[b][rows],
                adjusted[b][rows],
                (spare[0][:count], spare[1][:count], spare[2][:count], spare[3][:count]),
                (along, inner, square[1]),
            )


@inlined
def _correct_cluster(
    earlier: tuple[Array, Array, Array],
    hat: Array,
    adjusted: Array,
    spare: tuple[Array, Array, Array, Array],
    small: tuple[Array, Array, Array],
) -> bool:
    (corrected, total, term, following), (along, inner, square) = spare, small
    _apply(earlier, hat, along, corrected)
    if len(square):
        multiply(corrected, corrected.T, square)
    least = _PRECISION**2 * _add(total, 0.0, hat, 1.0)
    coefficient, converged = 1.0, False
    for power in range(1, _MOST_TERMS):
        last = hat if power == 1 else term
        if len(square):
            multiply(square, last, following)
        else:
            multiply(corrected.T, last, inner)
            multiply(corrected, inner, following)
        term, following = following, term
        coefficient *= 1 - 0.5 / power
        converged = _add(total, 1.0, term, coefficient) <= least
        if converged:
            break
    _apply(earlier, total, along, adjusted)
    return converged


@inlined
def _apply(leverage: tuple[Array, Array, Array], values: Array, along: Array, found: Array) -> None:
    vectors, weighted, whole = leverage
    if len(whole):
        multiply(whole, values, found)
    else:
        multiply(vectors.T, values, along)
        multiply(weighted, along, found)
    _add(found, 1.0, values, 1.0)


@inlined
def _add(total: Array, kept: float, values: Array, weight: float) -> float:
    """Add weight · values to the total, or put it there. Returns its sum of squares."""
    squares, sums, given = 0.0, total.flat, values.flat
    for j in range(total.size):
        value = weight * given[j]
        sums[j] = sums[j] + value if kept else value
        squares += value * value
    return squares
