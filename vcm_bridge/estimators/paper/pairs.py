"""Neighbouring visits, and their whitened differences (the paper's section 2)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.panel.panel import Panel
from vcm_bridge.solvers.compiled import compiled

PairSet = Literal["A", "B"]
MEDIAN_GAPS = 2.0  # the default bandwidth, in median gaps between neighbours


@dataclass(frozen=True, eq=False)
class Pairs:
    """A row per kept pair: its later visit against the mean of the visits before it in its run.

    In set A every run is one pair and the row is the plain difference. In set B these Helmert
    contrasts are the differences whitened by the Cholesky factor of their covariance.
    """

    kind: PairSet
    bandwidth: float  # in the user's units
    later: IntArray  # (rows,) the later visit
    depth: IntArray  # (rows,) how many visits of its run precede it
    n_possible: int
    n_visits: int

    @classmethod
    def of(
        cls, panel: Panel, kind: PairSet | None = None, bandwidth: float | None = None
    ) -> "Pairs":
        """By default set A on a common grid and set B elsewhere, as the paper advises."""
        kind = kind or ("B" if panel.common_times is None or panel.n_subjects == 1 else "A")
        order = np.arange(panel.n_visits) - panel.starts[panel.subject_index]
        later = np.flatnonzero(order > 0)
        if len(later) == 0:
            raise UnsuitableMethodError(
                "Differencing needs a subject with two visits, and every subject has one. Treat "
                "the covariates as time-invariant."
            )
        gaps = panel.time[later] - panel.time[later - 1]
        bandwidth = MEDIAN_GAPS * float(np.median(gaps)) if bandwidth is None else bandwidth
        possible = order[later] % 2 == 1 if kind == "A" else np.ones(len(later), bool)
        # A gap equal to the bandwidth is out, whichever way a change of units rounds it.
        kept = later[possible & (gaps < bandwidth * (1 - 1e-7))]
        if len(kept) == 0:
            raise UnsuitableMethodError(
                f"No pair of set {kind} is closer than bandwidth={bandwidth:g}; the smallest gap "
                f"is {gaps[possible].min():g}. Raise the bandwidth, in the units of "
                f"{panel.time_name!r}."
            )
        rows = np.arange(len(kept))
        run_starts = np.maximum.accumulate(np.where(np.diff(kept, prepend=-1) > 1, rows, 0))
        return cls(kind, bandwidth, kept, rows - run_starts + 1, int(possible.sum()), len(order))

    @cached_property
    def weights(self) -> Array:
        return (
            np.ones(len(self.depth)) if self.kind == "A" else np.sqrt(self.depth / (self.depth + 1))
        )

    def apply(self, values: Array) -> Array:
        """(N, C) values to (rows, C)."""
        columns = np.arange(values.shape[1])
        return self.products(values, np.ones((len(values), 1)), columns, np.zeros_like(columns))

    def products(self, left: Array, right: Array, in_left: IntArray, in_right: IntArray) -> Array:
        """`apply` of left[:, in_left] * right[:, in_right]; Fortran order saves a copy of each."""
        rows = np.empty((len(in_left), len(self.later)))
        left, right = (np.require(values.T, float, ["C", "W"]) for values in (left, right))
        _contrast(left, right, in_left, in_right, self.later, self.depth, self.weights, rows)
        return rows.T

    def spread(self, vector: Array) -> Array:
        """The transpose of `apply`: (rows,) to (N,)."""
        return _spread(vector * self.weights, self.later, self.depth, self.n_visits)


@compiled
def _contrast(
    left: Array,
    right: Array,
    in_left: IntArray,
    in_right: IntArray,
    later: IntArray,
    depth: IntArray,
    weights: Array,
    rows: Array,
) -> None:
    carries, shares, last = 1.0 * (depth > 1), weights / depth, len(rows) - 1
    # Two columns a pass: each running sum waits on itself, and the other fills the wait.
    for c in range(0, len(rows), 2):
        d = min(c + 1, last)
        left_c, right_c, row_c = left[in_left[c]], right[in_right[c]], rows[c]
        left_d, right_d, row_d = left[in_left[d]], right[in_right[d]], rows[d]
        before_c = before_d = 0.0
        for r in range(len(later)):
            visit, previous = np.uintp(later[r]), np.uintp(later[r] - 1)
            carry, weight, share = carries[r], weights[r], shares[r]
            before_c = carry * before_c + left_c[previous] * right_c[previous]
            before_d = carry * before_d + left_d[previous] * right_d[previous]
            row_c[r] = weight * (left_c[visit] * right_c[visit]) - share * before_c
            row_d[r] = weight * (left_d[visit] * right_d[visit]) - share * before_d


@compiled
def _spread(weighted: Array, later: IntArray, depth: IntArray, n_visits: int) -> Array:
    spread, owed = np.zeros(n_visits), 0.0
    for r in range(len(later) - 1, -1, -1):
        spread[later[r]] = weighted[r] - owed
        owed += weighted[r] / depth[r]
        if depth[r] == 1:
            spread[later[r] - 1], owed = -owed, 0.0
    return spread
