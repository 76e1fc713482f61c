"""The parts of a time-varying covariate through which a random effect may confound it.

They are each subject's average, and its own slow trend. With curves of their own in the model,
γ is left to the rapid variation whenever the data show that the parts act differently.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.columns import NEGLIGIBLE, Columns, descending, standardise
from vcm_bridge.panel.panel import Panel


def subject_averages(panel: Panel, x: Columns, guide: Array) -> Columns:
    """The averages of z, cleared of the time-invariant columns that evidently predict them.

    So β keeps its meaning: the random effect has mean zero given x, whatever x does to z.
    """
    raw = np.add.reduceat(panel.z, panel.starts[:-1]) / np.diff(panel.starts)[:, None]
    # Rounding errors must not pass for differences between subjects.
    raw[:, np.ptp(raw, axis=0) < 1e-9 * np.ptp(panel.z, axis=0)] = 0
    n, first = panel.n_subjects, 1 + len(panel.x_names)
    averages = standardise(panel, raw, first, np.empty((n, 0)), guide, by_subject=True)
    if not (x.names and averages.names):
        return averages
    slopes = slopes_on(x, averages.values)
    cleared = replace(averages, to_terms=sparse.csc_array(averages.to_terms - x.to_terms @ slopes))
    return cleared.rescaled(averages.values - slopes.T @ x.values)


def slopes_on(x: Columns, averages: Array) -> sparse.csc_array:
    """(P, count) of centred (count, n) averages on the columns that evidently predict them."""
    n = averages.shape[1]
    least = -np.expm1(-(2 * np.log(len(x.values) + 1) + 4) / n)
    slopes = sparse.lil_array((len(x.values), len(averages)))
    for j, average in enumerate(averages):
        if np.abs(x.values @ average).max(initial=0) ** 2 > least * n * (average @ average):
            chosen = _forward_selection(x.values, average, least, n // 3)
            slopes[chosen, j] = np.linalg.lstsq(x.values[chosen].T, average, rcond=None)[0]
    return sparse.csc_array(slopes)


@dataclass(frozen=True, eq=False)
class OwnTrends:
    """Each subject's least-squares polynomial in time, for (P, N) columns."""

    schedule: Schedule
    columns: Columns

    def degrees(self, rapid: float) -> IntArray:
        """(P,) the highest that leave this share of each unit's variation within subjects."""
        values, owners = self.columns.values, self.columns.owners
        parts = np.einsum("jik,jik->jk", self._coefficients, self._coefficients)
        parts = np.add.reduceat(parts, self.columns.bounds[:-1])
        within = np.bincount(owners, np.einsum("ja,ja->j", values, values)) - parts[:, 0]
        slow = np.cumsum(parts[:, 1:], axis=1)
        return np.sum(slow < (1 - rapid) * within[:, None], axis=1)[owners]

    def trends(self, lowest: IntArray, degrees: IntArray) -> Array:
        """(P, N) the polynomials' terms between each column's two degrees."""
        orders = np.arange(self._polynomials.shape[1])
        kept = (orders >= lowest[:, None]) & (orders <= degrees[:, None])
        return self.schedule.curves(self._polynomials, self._coefficients * kept[:, None])

    @cached_property
    def _coefficients(self) -> Array:
        return self.schedule.scores(self._polynomials, self.columns.values)

    @cached_property
    def _polynomials(self) -> Array:
        """(T, degrees) orthonormal within each subject, and zero above what its visits afford."""
        schedule = self.schedule
        times, subject = schedule.at_visits(schedule.times), schedule.subject
        afforded = np.minimum(
            (schedule.counts - 1) // settings.VISITS_PER_DEGREE, settings.HIGHEST_DEGREE
        )
        found = [1 / np.sqrt(schedule.counts[subject])]
        for degree in range(1, afforded.max() + 1):
            new = found[-1] * times * (afforded[subject] >= degree)
            for earlier in found + found:  # twice, against rounding
                new = new - earlier * schedule.totals(earlier * new)[subject]
            found.append(new / np.sqrt(np.maximum(schedule.totals(new**2), 1e-300))[subject])
        return np.column_stack(found)[: len(schedule.times)]


def _forward_selection(columns: Array, target: Array, least: float, most: int) -> list[int]:
    """Add one of the (P, rows) columns for as long as it explains the share `least` of the rest."""
    chosen: list[int] = []
    rest, rows = target, len(target)
    while len(chosen) < most and rest @ rest > NEGLIGIBLE**2 * (target @ target):
        shares = (columns @ rest) ** 2 / (rows * rest @ rest)
        if shares[best := int(descending(shares)[0])] <= least:
            break
        chosen.append(best)
        rest = target - np.linalg.lstsq(columns[chosen].T, target, rcond=None)[0] @ columns[chosen]
    return chosen
