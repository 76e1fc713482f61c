"""A panel's covariates as standardised columns, and how each varies between and within subjects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.model.bases import Basis, families
from vcm_bridge.model.columns import NEGLIGIBLE, Columns, span, standardise
from vcm_bridge.model.hausman import hausman
from vcm_bridge.panel.panel import Panel

SLOW = 0.05  # a covariate with less of its variance within subjects is mostly a trait of theirs
LITTLE = 0.1  # of the information on its effect: with less within subjects, errors there triple
STILL = 0.01  # of its variance: below this, changes within subjects may be mere rounding, as of age
DISAGREEMENT = 0.01  # the level at which its slope within subjects contradicts that between them


@dataclass(frozen=True, eq=False)
class TermDesign:
    """Everything here follows from the panel and the (N,) response, without chance."""

    panel: Panel
    response: Array

    @classmethod
    def standardised(cls, panel: Panel, response: Array) -> "TermDesign":
        """For a response in any units."""
        values = response - np.median(response)
        return cls(panel, values / (np.abs(values).max() or 1.0))

    @cached_property
    def x(self) -> Columns:
        return standardise(self.panel, self.panel.x, 1, self.guide)

    @cached_property
    def z(self) -> Columns:
        """Less their common trends in time, which cannot be told from the mean curve."""
        first = int(np.sum(~self.panel.varying))
        return standardise(self.panel, self.panel.z, first, self.response, self.less_trends)

    @cached_property
    def averages(self) -> Columns:
        """Each subject's mean of `z`, for the covariates in which subjects differ."""
        means = self.subject_means(self.z.values)
        means -= means.mean(axis=1, keepdims=True)
        z = self.z
        return Columns(z.values, True, z.names, z.bounds, z.to_terms).rescaled(means)

    @cached_property
    def slow(self) -> frozenset[str]:
        """The time-varying covariates that are mostly traits of the subjects."""
        return self._named(self._within_shares < SLOW)

    @cached_property
    def fixed(self) -> frozenset[str]:
        """Those that do not change at all within subjects, but for the common trend."""
        return self._named(self._within_shares < NEGLIGIBLE)

    @cached_property
    def between(self) -> frozenset[str]:
        """Those whose curves the changes within subjects cannot determine, such as age.

        Under a random intercept, those changes hold little of the information on a constant
        effect, and they do not contradict the differences between subjects (Hausman's test).
        """
        z, panel = self.z, self.panel
        if not z.names or panel.n_subjects <= 2:
            return frozenset()
        response = self.less_trends(self.response[None])[0]
        levels, means = self.subject_means(response), self.subject_means(z.values)
        changes = response - levels[panel.subject_index]
        levels, centred = levels - levels.mean(), means - means.mean(axis=1, keepdims=True)
        add = csr_array((np.ones(len(levels)), (panel.clusters, np.arange(len(levels)))))
        scores = np.empty((2, *means.shape))
        for column, mean, own in zip(z.values, means, scores.swapaxes(0, 1), strict=True):
            own[:] = self._totals(np.array([changes, column - mean[panel.subject_index]]) * column)
        products, squares = (
            np.array([(add @ part.T).T for part in parts])
            for parts in ((centred * levels, scores[0]), (centred**2, np.maximum(scores[1], 0)))
        )
        spread, moved = np.maximum(squares.sum(axis=2), NEGLIGIBLE)
        slopes = products[0].sum(axis=1) / spread
        variances = np.sum((products[0] - slopes[:, None] * squares[0]) ** 2, axis=1) / spread**2
        noise = np.maximum(changes @ changes - products[1].sum(axis=1) ** 2 / moved, 0)
        noise /= max(panel.n_visits - panel.n_subjects, 1)
        within, across = z.unit_sums(moved * variances), z.unit_sums(noise)
        gaps = hausman(products, squares) < DISAGREEMENT
        agree = (z.unit_sums(gaps.astype(float)) == 0) | (self._within_shares < STILL)
        differ = z.unit_sums(spread) > 2 * NEGLIGIBLE * z.widths  # or nothing lies between subjects
        return self._named((within <= LITTLE * (within + across)) & agree & differ) | self.fixed

    def without_trends(self) -> "TermDesign":
        """With its columns made, and without the functions of time that took, which are large."""
        found = TermDesign(self.panel, self.response)
        vars(found).update(x=self.x, z=self.z)
        return found

    def subject_means(self, values: Array) -> Array:
        """(..., N) values to their (..., n) means."""
        return self._totals(values) / np.diff(self.panel.starts)

    def detrended(self, values: Array) -> Array:
        """(N,) values less their least-squares function of time."""
        return values - self.trend_space @ (values @ self.trend_space)

    @cached_property
    def trend_space(self) -> Array:
        """(N, d) orthonormal functions of time alone, with four visits or more to each."""
        unit_time = self.panel.unit_time
        splines = families("non-periodic", unit_time)[-1]
        times, index, counts = np.unique(unit_time, return_inverse=True, return_counts=True)
        basis = Basis(False, int(np.clip(len(unit_time) // 4, 1, splines.size)), splines.warp)
        roots = np.sqrt(counts)[:, None]
        return (span((basis(times) * roots).T) / roots)[index]

    def less_trends(self, values: Array) -> Array:
        """(P, N) values less their trends, fitted under a random intercept for each subject.

        On irregular visits least squares would follow the differences between subjects, and so
        make a covariate such as age seem to change within them.
        """
        panel, (functions, means, shares) = self.panel, self._trend_axes
        levels = self.subject_means(values)
        changes = values - levels[:, panel.subject_index]
        within = changes @ functions
        across = (levels * np.diff(panel.starts)) @ means
        moving = shares > NEGLIGIBLE
        left = np.sum(changes**2, axis=1) - np.sum(within[:, moving] ** 2 / shares[moving], axis=1)
        spread = np.maximum(levels**2 @ np.diff(panel.starts) / panel.n_subjects, NEGLIGIBLE**2)
        ratios = left / max(panel.n_visits - panel.n_subjects, 1) / spread
        ratios = np.clip(ratios, NEGLIGIBLE**2, 1)[:, None]
        trends = (within * moving + ratios * across) / (shares * moving + ratios * (1 - shares))
        return values - trends @ functions.T

    @cached_property
    def _trend_axes(self) -> tuple[Array, Array, Array]:
        """`trend_space` in axes that are orthogonal within subjects too, their (n, d) means by
        subject, and the share of each that lies within subjects."""
        means = self.subject_means(self.trend_space.T).T
        shares, axes = np.linalg.eigh((means.T * np.diff(self.panel.starts)) @ means)
        return self.trend_space @ axes, means @ axes, np.clip(1 - shares, 0, 1)

    @cached_property
    def _within_squares(self) -> Array:
        squares = self.subject_means(self.z.values) ** 2 @ np.diff(self.panel.starts)
        return np.maximum(self.panel.n_visits - squares, 0)

    @property
    def _within_shares(self) -> Array:
        return self.z.unit_sums(self._within_squares) / self.z.widths / self.panel.n_visits

    @cached_property
    def guide(self) -> Array:
        """(n,) toward which columns with a row per subject are turned."""
        return self.subject_means(self.detrended(self.response))

    def _totals(self, values: Array) -> Array:
        return np.add.reduceat(values, self.panel.starts[:-1], axis=-1)

    def _named(self, marked: BoolArray) -> frozenset[str]:
        return frozenset(name for name, mark in zip(self.z.names, marked, strict=True) if mark)
