"""The parts of a time-varying covariate through which a random effect may confound it.

They are each subject's average, and its own slow trend. With curves of their own in the model,
γ is left to the rapid variation whenever the data show that the parts act differently.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.columns import Columns, standardise
from vcm_bridge.estimators.joint.correlates import forward_selection
from vcm_bridge.estimators.joint.schedule import Schedule
from vcm_bridge.panel.panel import Panel


def subject_averages(panel: Panel, x: Columns, guide: Array) -> Columns:
    """The averages of z, cleared of the time-invariant columns that evidently predict them.

    So β keeps its meaning: the random effect has mean zero given x, whatever x does to z.
    """
    raw = np.add.reduceat(panel.z, panel.starts[:-1]) / np.diff(panel.starts)[:, None]
    # Rounding errors must not pass for differences between subjects.
    raw[:, np.ptp(raw, axis=0) < 1e-9 * np.ptp(panel.z, axis=0)] = 0
    n, first, none = panel.n_subjects, 1 + len(panel.x_names), np.empty(0, np.intp)
    averages = standardise(panel, raw, first, np.empty((n, 0)), guide, by_subject=True)
    if not (x.names and averages.names):
        return averages
    least = -np.expm1(-(2 * np.log(len(x.values)) + 4) / n)
    slopes = sparse.lil_array((len(x.values), len(averages.values)))
    for j, average in enumerate(averages.values):
        if np.abs(x.values @ average).max() ** 2 > least * n**2:
            chosen = forward_selection(x.values, average, none, none, least, n // 3)
            slopes[chosen, j] = np.linalg.lstsq(x.values[chosen].T, average, rcond=None)[0]
    cleared = replace(averages, to_terms=sparse.csc_array(averages.to_terms - x.to_terms @ slopes))
    return cleared.rescaled(averages.values - slopes.T.tocsr() @ x.values)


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

    def trends(self, degrees: IntArray, lowest: int) -> Array:
        """(P, N) the polynomials' terms from degree `lowest` up to each column's own."""
        orders = np.arange(self._polynomials.shape[1])
        kept = (orders >= lowest) & (orders <= degrees[:, None])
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
