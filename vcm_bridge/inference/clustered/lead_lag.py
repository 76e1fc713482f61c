"""Whether a covariate goes more with earlier responses than with later ones, or the reverse.

Confounding by a subject's own curve links the two alike in both directions of time, as does an
effect at the same visit. So Σ z(t) (r(t − k) − r(t + k)) has mean zero over a subject's residuals
r, however its visits are spaced. Feedback and lagged effects each raise one side.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.polynomials import less_own, own_polynomials
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.inference.clustered.hypotheses import cauchy_combination
from vcm_bridge.inference.standard_errors import summing
from vcm_bridge.model.columns import NEGLIGIBLE
from vcm_bridge.model.design import TermDesign

STEPS = (1, 2)  # visits apart; dynamics that reach further show at these too, as a rule
CONFIRMED = 1.645  # the one-sided 5% point, which an asymmetry must pass without subjects' lines


@dataclass(frozen=True, eq=False)
class LeadLag:
    """`residuals` is the (N,) response less the fitted curves and the common trend."""

    design: TermDesign
    residuals: Array

    @cached_property
    def p_values(self) -> Array:
        """(U,) by time-varying covariate, of there being neither feedback nor a lagged effect.

        Without the subjects' own lines the test holds under any confounding by those. Without
        their levels alone it is stronger where visits are few, and counts if the first agrees.
        """
        z, (levels, lines), freedom = self.design.z, self._statistics, self._freedom
        agree = (lines * np.sign(levels) > CONFIRMED) | (lines == 0)
        p_values = 2 * stdtr(freedom[:, None], -np.abs(np.hstack([levels, lines])))
        found = cauchy_combination(p_values, np.hstack([agree & (levels != 0), lines != 0]) * 1.0)
        return np.minimum(np.minimum.reduceat(found, z.bounds[:-1]) * z.widths, 1)

    def cause(self, unit: int) -> str:
        """ "feedback" if the covariate's lead outweighs its lag in a regression, and else "lag"."""
        own = slice(*self.design.z.bounds[unit : unit + 2])
        sizes = np.abs(self._statistics[:, own]).max(axis=0)
        column, step = np.unravel_index(sizes.argmax(), sizes.shape)
        values = self._by_occasion(self.design.z.values[own][column])
        around = values[[self._neighbours(k * STEPS[step])[0] for k in (0, -1, 1)]]
        around = less_own(self._schedule, self._polynomials[:1], around)
        _, lag, lead = np.linalg.lstsq(around.T, self._by_occasion(self.residuals))[0]
        return "feedback" if abs(lead) >= abs(lag) else "lag"

    @cached_property
    def _statistics(self) -> Array:
        """(2, P, steps) t-statistics, less levels and less lines; zero where there is none."""
        scores, counts = self._scores, self._freedom[:, None] + 1
        totals, squares = scores.sum(axis=-1), np.sum(scores**2, axis=-1)
        spreads = np.maximum(counts * squares - totals**2, 1e-300) / (counts - 1)
        seen = squares > NEGLIGIBLE**2 * (self.residuals @ self.residuals)
        return np.where(seen, totals / np.sqrt(np.where(seen, spreads, 1)), 0)

    @cached_property
    def _freedom(self) -> Array:
        """(P,) one less than the clusters that have a say."""
        return np.maximum(np.count_nonzero(self._scores.any(axis=(0, 2)), axis=-1) - 1.0, 1)

    @cached_property
    def _scores(self) -> Array:
        """(2, P, steps, G)."""
        panel, schedule, found = self.design.panel, self._schedule, []
        add = summing(panel.clusters[panel.subject_index], panel.n_clusters)
        for functions in (self._polynomials[:1], self._polynomials):
            own = less_own(schedule, functions, self._by_occasion(self.residuals))
            for step in STEPS:
                (before, early), (after, late) = (self._neighbours(k) for k in (-step, step))
                weights = less_own(schedule, functions, own[before] * early - own[after] * late)
                weights = (weights / np.bincount(self._occasions))[self._occasions]
                found.append((add.multiply(weights) @ self.design.z.values.T).T)
        return np.reshape(found, (2, len(STEPS), -1, panel.n_clusters)).swapaxes(1, 2)

    def _neighbours(self, step: int) -> tuple[IntArray, Array]:
        """The subject's occasions so many steps on, or else its end ones, and 1 for the former."""
        starts, subject = self._schedule.starts, self._schedule.subject
        wanted = np.arange(len(subject)) + step
        found = np.clip(wanted, starts[subject], starts[subject + 1] - 1)
        return found, 1.0 * (found == wanted)

    def _by_occasion(self, values: Array) -> Array:
        return np.bincount(self._occasions, values) / np.bincount(self._occasions)

    @cached_property
    def _occasions(self) -> IntArray:
        """(N,) a subject's visits at one time have no order, and so count as one."""
        return np.cumsum(~self.design.panel.repeated) - 1

    @cached_property
    def _schedule(self) -> Schedule:
        panel = self.design.panel
        subject, times = panel.subject_index[~panel.repeated], panel.unit_time[~panel.repeated]
        return Schedule(np.r_[0, np.cumsum(np.bincount(subject))], subject, times, 0 * times + 1)

    @cached_property
    def _polynomials(self) -> Array:
        return own_polynomials(self._schedule, 1)
