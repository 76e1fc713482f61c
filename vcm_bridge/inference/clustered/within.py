"""What each time-varying covariate is cleared of: nothing, subjects' levels, or their trends too.

A choice is the degree of the polynomial that each subject gets as a fixed effect. Below the
levels, of degree 0, come the covariate's own averages as a control (Mundlak, 1978), and nothing.
The averages keep what a visit of little variance says, as at the baseline of a growth curve.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import stdtr

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.whitening import HIGHEST_DEGREE, Whitening
from vcm_bridge.inference.standard_errors import summing
from vcm_bridge.model.columns import NEGLIGIBLE
from vcm_bridge.model.design import TermDesign

Within = Literal["auto", "none", "levels", "trends"]

NONE, AVERAGES, LEVELS, LINES = -2, -1, 0, 1
DEGREES = (AVERAGES, LEVELS, LINES, 2, 4, HIGHEST_DEGREE)
CONFOUNDED = 0.02  # the p-value at which a covariate's slow changes are held to act differently
LEAST_LEFT = 0.05  # of the information within subjects, which the trends must leave
AFFORDABLE = 0.85  # trends that leave this share of it are taken out without any evidence


@dataclass(frozen=True, eq=False)
class Variation:
    """The time-varying covariates' variation, split by the degree of subjects' own polynomials.

    `residuals` is the (N,) response less the fitted curves. Unless `whole`, the covariates are
    taken less their subjects' averages.
    """

    design: TermDesign
    whitening: Whitening
    residuals: Array
    whole: bool = False

    def degrees(self, within: Within, *, adaptive: bool) -> dict[str, int]:
        """By covariate. Unless `adaptive`, all are fixed effects, and "trends" are lines."""
        design = self.design
        found = {}
        lowest = AVERAGES if adaptive and design.panel.family == "gaussian" else LEVELS
        for unit, name in enumerate(design.z.names):
            left = self._left(unit)
            if name in (design.between if within == "auto" else design.fixed):
                found[name] = NONE
            elif within == "levels" or left[LINES] <= NEGLIGIBLE * left[LEVELS]:
                found[name] = LEVELS
            elif within == "trends" and not adaptive:
                found[name] = LINES
            else:
                found[name] = self._chosen(unit, LINES if within == "trends" else lowest)
        return found

    def confounding(self) -> float | None:
        """Simes's p-value for covariates acting alike between and within subjects, if `whole`."""
        units = [u for u, name in enumerate(self.design.z.names) if name not in self.design.fixed]
        if not units or self.design.panel.n_clusters <= 2:
            return None
        p_values = np.sort([self._p_value(unit, AVERAGES, LEVELS) for unit in units])
        return float(np.min(p_values * len(units) / np.arange(1, len(units) + 1)))

    def _chosen(self, unit: int, degree: int) -> int:
        """The lowest degree above which nothing is seen to be confounded, or the next few if they
        cost little: a test that has only just passed may leave a bias."""
        left = self._left(unit)
        while higher := [d for d in DEGREES if d > degree and left[d] >= LEAST_LEFT * left[LEVELS]]:
            if min(self._p_value(unit, degree, d) for d in higher) * len(higher) > CONFOUNDED:
                break
            degree = higher[0]
        return max(d for d in DEGREES if left[d] >= AFFORDABLE * left[degree])

    def _p_value(self, unit: int, low: int, high: int) -> float:
        """Hausman's test, by cluster: of the slope in the degrees above `low` up to `high`, against
        that in all the rest above them."""
        own = slice(*self.design.z.bounds[unit : unit + 2])
        products, squares = (
            np.stack([one[own, :, low + 1 : high + 1].sum(2), one[own, :, high + 1 :].sum(2)])
            for one in self._sums
        )
        information = np.maximum(squares.sum(axis=2, keepdims=True), 1e-300)
        slopes = products.sum(axis=2, keepdims=True) / information
        scores = np.subtract(*((products - slopes * squares) / information))
        shares = np.sum(squares / information**2, axis=0) + 1e-150
        freedom = np.maximum(shares.sum(axis=1) ** 2 / np.sum(shares**2, axis=1) - 1, 1)
        variances = np.sum(scores**2, axis=1) * (1 + 1 / freedom) + 1e-300
        statistics = np.abs(np.subtract(*slopes))[:, 0] / np.sqrt(variances)
        return min(1.0, 2 * len(freedom) * float(stdtr(freedom, -statistics).min()))

    def _left(self, unit: int) -> dict[int, float]:
        """By degree, the information that is left above it."""
        squares = self._sums[1][slice(*self.design.z.bounds[unit : unit + 2])].sum(axis=(0, 1))
        return {degree: squares[degree + 1 :].sum() for degree in DEGREES}

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """(P, G, degrees + 1) each column's products with the residuals and with itself, by
        cluster and degree, and lastly in what no polynomial holds."""
        panel, whitening = self.design.panel, self.whitening
        schedule, polynomials = whitening.schedule, whitening.polynomials
        residuals = whitening(self.design.less_trends(self.residuals[None]))
        along, add = (
            schedule.scores(polynomials, residuals),
            summing(panel.clusters, panel.n_clusters),
        )
        sums = np.zeros((2, len(self.design.z.values), panel.n_clusters, HIGHEST_DEGREE + 2))
        for j, column in enumerate(self.design.z.values):
            levels = 0 if self.whole else self.design.subject_means(column)[panel.subject_index]
            values = whitening((column - levels)[None])
            parts = schedule.scores(polynomials, values)[0]
            for total, pair in zip(sums, ((along[0], residuals), (parts, values)), strict=True):
                total[j, :, : parts.shape[1]] = add @ (parts * pair[0])
                total[j, :, -1] = add @ schedule.totals(values * pair[1])[0] - total[j].sum(axis=1)
        return sums[0], np.maximum(sums[1], 0)


def comparison(degree: int) -> str:
    """What an estimate compares, in words."""
    if degree == NONE:
        return "between and within subjects"
    trends = {
        AVERAGES: "",
        LEVELS: "",
        LINES: ", less their own lines",
        2: ", less their own parabolas",
    }
    return "within subjects" + trends.get(degree, f", less their own trends of degree {degree}")
