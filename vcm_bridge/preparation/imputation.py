"""Filling gaps within a subject by an exponentially weighted moving average."""

import numpy as np

from vcm_bridge.arrays import Array, IntArray


class Imputer:
    """Fills gaps in columns with a value per visit, given in any order."""

    def __init__(self, subject_index: IntArray, time: Array) -> None:
        self._order = np.lexsort((time, subject_index))
        self._subject, self._time = subject_index[self._order], time[self._order]

    @property
    def median_gap(self) -> float:
        """The median time between a subject's consecutive visits."""
        gaps = np.diff(self._time)[np.diff(self._subject) == 0]
        return float(np.median(gaps)) if len(gaps) else 1.0

    def average(self, values: Array, half_life: float) -> Array:
        """Σ w v / Σ w over the subject's values at any time s, with w = 2^(−|t − s| / half_life).

        A subject with no value stays NaN.
        """
        gaps, seen, neighbours, distances = self._neighbours(values)
        subject, time = self._subject[seen], self._time[seen]
        known = values[self._order[seen]]
        # Averaging differences from the first value keeps a constant exactly constant.
        first = known[np.searchsorted(subject, subject)]
        summands = np.column_stack([known - first, np.ones(len(seen))])
        earlier = _running_sums(summands, subject, time, half_life)
        later = _running_sums(summands[::-1], subject[::-1], -time[::-1], half_life)[::-1]
        # Relative to the nearer neighbour's, the weights cannot all underflow.
        weights = np.exp2((distances.min(axis=0) - distances) / half_life)[:, :, None]
        total, weight = (weights[0] * earlier[neighbours[0]] + weights[1] * later[neighbours[1]]).T
        filled = values.copy()
        filled[self._order[gaps]] = first[_nearer(neighbours, distances)] + total / weight
        return filled

    def nearest(self, values: Array) -> Array:
        """The subject's value nearest in time, the earlier of two: levels cannot be averaged."""
        gaps, seen, neighbours, distances = self._neighbours(values)
        filled = values.copy()
        filled[self._order[gaps]] = values[self._order[seen[_nearer(neighbours, distances)]]]
        return filled

    def _neighbours(self, values: Array) -> tuple[IntArray, IntArray, IntArray, Array]:
        """The G gaps that can be filled and the visits with a value, as places in sorted order.

        Also (2, G): each gap's previous and next among those visits, and how far off they are,
        which is infinitely far if they are another subject's.
        """
        absent = np.isnan(values[self._order])
        seen = np.flatnonzero(~absent)
        gaps = np.flatnonzero(absent & np.isin(self._subject, self._subject[seen]))
        after = np.searchsorted(seen, gaps)
        neighbours = np.stack([after - 1, after]).clip(0, len(seen) - 1)
        visits = seen[neighbours]
        distances = (self._time[visits] - self._time[gaps]) * np.array([[-1], [1]])
        own = (self._subject[visits] == self._subject[gaps]) & (distances >= 0)
        return gaps, seen, neighbours, np.where(own, distances, np.inf)


def _nearer(neighbours: IntArray, distances: Array) -> IntArray:
    return np.where(distances[0] <= distances[1] * (1 + 1e-9), neighbours[0], neighbours[1])


def _running_sums(summands: Array, subject: IntArray, time: Array, half_life: float) -> Array:
    """Decayed sums over each visit and the subject's earlier ones, in passes of doubling reach."""
    sums, reach = summands.copy(), 1
    while (same := subject[reach:] == subject[:-reach]).any():
        lag = np.where(same, time[reach:] - time[:-reach], np.inf)
        sums[reach:] += np.exp2(-lag / half_life)[:, None] * sums[:-reach]
        reach *= 2
    return sums
