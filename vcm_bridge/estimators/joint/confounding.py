"""The parts of a time-varying covariate through which a random effect may confound it.

They are each subject's average, and its own slow trend. With curves of their own in the model,
γ is left to the rapid variation whenever the data show that the parts act differently.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.whitening import HIGHEST_DEGREE
from vcm_bridge.estimators.joint import settings
from vcm_bridge.model.columns import NEGLIGIBLE, Columns, descending, standardise
from vcm_bridge.model.design import TermDesign


def subject_averages(design: TermDesign) -> Columns:
    """The averages of z, less their regression on the time-invariant columns that predict them.

    So β keeps its meaning: the random effect has mean zero given x, whatever x does to z. A
    covariate that is judged between subjects has no average.
    """
    panel, x = design.panel, design.x
    raw = design.subject_means(panel.z.T).T
    # Rounding errors must not pass for differences between subjects.
    raw[:, np.ptp(raw, axis=0) < NEGLIGIBLE * np.ptp(panel.z, axis=0)] = 0
    averages = standardise(panel, raw, 1 + len(panel.x_names), design.guide)
    averages = averages.take(~np.isin(averages.names, list(design.between)))
    if not (x.names and averages.names):
        return averages
    slopes = _slopes_on(x, averages.values)
    partial = replace(averages, to_terms=sparse.csc_array(averages.to_terms - x.to_terms @ slopes))
    return partial.rescaled(averages.values - slopes.T @ x.values)


def own_trends(design: TermDesign, schedule: Schedule) -> Columns:
    """Each subject's least-squares polynomial of each z, without its constant."""
    z = design.z.take(~np.isin(design.z.names, list(design.between)))
    return z.rescaled(_OwnTrends(schedule, z).values) if z.names else z


def _slopes_on(x: Columns, averages: Array) -> sparse.csc_array:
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
class _OwnTrends:
    """Each subject's least-squares polynomial in time, for (P, N) columns."""

    schedule: Schedule
    columns: Columns

    @property
    def values(self) -> Array:
        """(P, N) of the highest degrees that leave enough of the variation within subjects."""
        columns, coefficients = self.columns, self._coefficients
        parts = columns.unit_sums(np.einsum("jik,jik->jk", coefficients, coefficients))
        within = columns.widths * columns.values.shape[1] - parts[:, 0]
        kept = np.cumsum(parts[:, 1:], axis=1) < (1 - settings.LEAST_RAPID) * within[:, None]
        kept = np.pad(kept, ((0, 0), (1, 0)))[columns.owners]
        return self.schedule.curves(self._polynomials, coefficients * kept[:, None])

    @cached_property
    def _coefficients(self) -> Array:
        return self.schedule.scores(self._polynomials, self.columns.values)

    @cached_property
    def _polynomials(self) -> Array:
        """(T, degrees) orthonormal within each subject, and zero above what its visits afford."""
        schedule = self.schedule
        times, subject = schedule.at_visits(schedule.times), schedule.subject
        afforded = np.minimum((schedule.counts - 1) // settings.VISITS_PER_DEGREE, HIGHEST_DEGREE)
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
