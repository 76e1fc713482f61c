"""Bell and McCaffrey's correction of each cluster's rows for their leverage."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.inference.clustered.smoothness import RIDGE
from vcm_bridge.solvers.compiled import compiled, inlined, multiply

UNDETERMINED = 1e-8  # an estimate with less than this share of its columns' information has none
_PRECISION = 1e-7  # of the leverage's series, so that batches agree with single tests
_MOST_TERMS = 40  # of that series: enough for a leverage of 0.6, above which a test is made alone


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
            parts = hat.T[rows] if len(own) < len(gains) else hat.T.reshape(*rows.shape, -1)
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
    size = hats.shape[2]
    for g in range(len(starts) - 1):
        count, rows = starts[g + 1] - starts[g], slice(starts[g], starts[g + 1])
        own, side = vectors[rows], min(count, size)
        spare, squares = np.empty((2, count, size)), np.empty((4, side, side))
        if count <= size:
            earlier = np.dot(weighted[rows], own.T) + np.eye(count)
            _correct_short(earlier, hats, rows, adjusted, small, spare[0], squares)
            continue
        # (I − AA')^(−½) is I + A g(A'A) A', where g has the same series from its second term on.
        for b in range(len(hats)):
            hat = hats[b][rows]
            corrected = hat + np.dot(weighted[rows], np.dot(own.T, hat))
            multiply(corrected.T, corrected, squares[0])
            small[b] &= _series(squares, 1)
            total = hat + np.dot(corrected, np.dot(squares[1], np.dot(corrected.T, hat)))
            _copy(total + np.dot(weighted[rows], np.dot(own.T, total)), adjusted[b][rows])


@inlined
def _correct_short(
    earlier: Array,
    hats: Array,
    rows: slice,
    adjusted: Array,
    small: BoolArray,
    corrected: Array,
    squares: Array,
) -> None:
    for b in range(len(hats)):
        multiply(earlier, hats[b][rows], corrected)
        multiply(corrected, corrected.T, squares[0])
        small[b] &= _series(squares, 0)
        multiply(earlier, squares[1], squares[2])
        multiply(squares[2], hats[b][rows], adjusted[b][rows])


@inlined
def _series(squares: Array, first: int) -> bool:
    """For H in `squares[0]`, put Σ c[first + j] Hʲ in `squares[1]`; Σ c[j] hʲ is (1 − h)^(−½)."""
    matrix, total, term, following = squares[0], squares[1], squares[2], squares[3]
    side, coefficient = len(matrix), 1 - 0.5 * first
    for i in range(side):
        for j in range(side):
            total[i, j] = coefficient * (i == j)
    for power in range(1, _MOST_TERMS):
        if power > 1:
            multiply(matrix, matrix if power == 2 else term, following)
            term, following = following, term
        coefficient *= 1 - 0.5 / (power + first)
        latest, trace = matrix if power == 1 else term, 0.0
        for i in range(side):
            trace += latest[i, i]
            for j in range(side):
                total[i, j] += coefficient * latest[i, j]
        largest = trace ** (1 / power)  # no eigenvalue exceeds it
        if trace * largest < _PRECISION:
            return True
    return False


@inlined
def _copy(source: Array, destination: Array) -> None:
    for i in range(len(source)):
        for j in range(source.shape[1]):
            destination[i, j] = source[i, j]
