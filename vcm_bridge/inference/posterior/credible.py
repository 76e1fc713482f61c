"""Credible bands and tail probabilities from posterior draws of the curves."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import stdtr

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError, VcmWarning, listing
from vcm_bridge.inference.curve import CurveEstimate, Interval, band_grid
from vcm_bridge.inference.posterior.convergence import LEAST_ESS
from vcm_bridge.inference.posterior.draws import (
    BasisFunction,
    Posterior,
    curve_values,
    weighted_sum,
)
from vcm_bridge.model.band import Band, BandKind, Hypothesis
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import Panel

FEWEST_TAIL_DRAWS = 10
TEST_STRIDE = 4  # tests look at every fourth of the times over which a band is simultaneous


@dataclass(frozen=True, eq=False)
class CredibleBands:
    """Pointwise limits are quantiles of the curve's draws.

    The simultaneous band is the posterior mean ± c posterior standard deviations, with the least
    c for which it holds `level` of the drawn curves over the whole reported range. A p-value is one
    minus the highest level at which that band leaves out zero somewhere, allowing for how few
    independent draws the chain is worth. A curve whose draws are all equal has a band of no width.

    Parameters
    ----------
    panel : Panel
        The fitted data.
    posterior : Posterior
        Its draws.
    """

    panel: Panel
    posterior: Posterior
    meaning: Literal["credible"] = "credible"

    def curve_draws(self, weights: Mapping[int, float]) -> tuple[BasisFunction, Array]:
        """A basis on unit time, and the (K, all draws) coefficients of a weighted sum of curves."""
        return weighted_sum(self.posterior, weights)

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of one term's curve."""
        return self.contrast({term: 1.0}, unit_time, level, kind)

    def mean_band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of the response's curve at the covariates' means."""
        return self.mean_curve().band(unit_time, level, kind, self._grid)

    def contrast(
        self, weights: Mapping[int, float], unit_time: Array, level: float, kind: BandKind
    ) -> Band:
        """The band of a weighted sum of curves."""
        return self.curve(weights).band(unit_time, level, kind, self._grid)

    def curve(self, weights: Mapping[int, float]) -> "DrawnCurve":
        """A weighted sum of curves."""
        basis, draws = self.curve_draws(weights)
        mean = draws.mean(axis=1)
        departures = (draws - mean[:, None]) / np.sqrt(max(draws.shape[1] - 1, 1))
        return DrawnCurve(basis, mean, departures @ departures.T, draws=draws)

    def mean_curve(self) -> "DrawnCurve":
        """The response's curve at the covariates' means."""
        return self.curve(dict(enumerate(term_means(self.panel))))

    def p_value(self, term: int) -> float:
        """The share of drawn curves that lie as far from their mean as zero does."""
        return self.test([term], "zero")

    def test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        """As `p_value`, for several curves at once; "constant" takes out each draw's average."""
        values = curve_values(self.posterior, self._grid[::TEST_STRIDE], list(terms))
        size = np.abs(values).max()
        if hypothesis == "constant":
            values = values - values.mean(axis=2, keepdims=True)
        if np.abs(values).max() <= 1e-10 * size:
            return 1.0
        if not np.ptp(values, axis=(0, 1)).any():
            names = listing(self.panel.terms[term] for term in terms)
            raise InferenceError(f"All posterior draws of {names} are equal: there is no test.")
        return _tail_probability(values.reshape(-1, values[0, 0].size).T)

    @cached_property
    def _grid(self) -> Array:
        return band_grid(self.panel)


@dataclass(frozen=True, eq=False)
class DrawnCurve(CurveEstimate):
    """A curve's posterior, whose intervals and bands come from the (K, S) draws themselves."""

    draws: Array = field(kw_only=True)

    def interval(self, functional: Array, level: float) -> Interval:
        """Between quantiles. The p-value is the posterior's tail probability."""
        values = self.unit * functional @ self.draws
        lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2]).tolist()
        p_value = _tail_probability(values[None]) if np.ptp(values) else float(not values[0])
        error = float(self.errors(functional[None])[0])
        return Interval(float(values.mean()), error, np.inf, lower, upper, p_value)

    def band(self, unit_time: Array, level: float, kind: BandKind, grid: Array) -> Band:
        """As `CredibleBands` describes."""
        draws = self.unit * self.draws
        values = self.basis(unit_time) @ draws
        if not np.ptp(self.basis(grid) @ draws, axis=1).any():
            return Band(values[:, 0], values[:, 0], values[:, 0])
        mean = values.mean(axis=1)
        if kind == "pointwise":
            lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
        else:
            distances = _distances(self.basis(grid) @ draws)[1]
            multiplier = np.quantile(distances, level)
            half_width = multiplier * values.std(axis=1)
            lower, upper = mean - half_width, mean + half_width
            # Where most draws are zero, the band's edge touches zero at one time of the grid.
            # Neither rounding nor a time between the grid's may leave those draws out.
            if (distances[~draws.any(axis=0)] <= (1 + 1e-9) * multiplier).any():
                lower, upper = np.minimum(lower, 0), np.maximum(upper, 0)
        n_draws = draws.shape[1]
        few = f"{n_draws} posterior draws are too few for a reliable {100 * level:g}% band."
        return Band(mean, lower, upper, (few,) if n_draws * (1 - level) < FEWEST_TAIL_DRAWS else ())


def _tail_probability(values: Array) -> float:
    """The share of (points, draws) that stray as far from their mean as zero does.

    Beyond the last draw Student's tail takes over, or no finding among many could stand out. A
    chain that mixed poorly has not seen its tails: it counts for its effective size alone, and its
    p-value stays above one over the number of draws.
    """
    of_zero, of_draws = _distances(values)
    distance, n_draws = of_zero.max(), len(of_draws)
    effective = _effective_size(values[of_zero.argmax()])
    further = np.count_nonzero(of_draws >= distance * (1 - 1e-9))
    mixed = effective >= LEAST_ESS
    worth = n_draws if mixed else effective
    share = (1 + further * worth / n_draws) / (1 + worth)
    if not further:
        share = min(share, 2 * len(values) * stdtr(max(effective - 1, 1), -distance))
    if mixed:
        return float(share)
    warnings.warn(
        f"Some tests rest on fewer than {LEAST_ESS} effective posterior draws, so their "
        "p-values are rough, and cannot be very small. Draw longer chains, as with n_draws.",
        VcmWarning,
        stacklevel=2,
    )
    return float(max(share, 1 / (1 + n_draws)))


def _effective_size(series: Array) -> float:
    """By Geyer's initial monotone sequence. Chains that disagree show as one slow drift.

    The p-values of saved fits rest on this form, which neither splits nor ranks the draws.
    """
    count = len(series)
    if count < 2 or not np.ptp(series):
        return float(count)
    power = np.abs(np.fft.rfft(series - series.mean(), 2 * count)) ** 2
    covariances = np.fft.irfft(power)[: count - count % 2]
    pairs = np.minimum.accumulate(covariances.reshape(-1, 2).sum(axis=1) / covariances[0])
    return float(count / max(2 * np.maximum(pairs, 0).sum() - 1, 1))


def _distances(values: Array) -> tuple[Array, Array]:
    """In standard deviations from the mean of (points, draws): zero at each point, and each draw
    at its furthest."""
    mean = values.mean(axis=1, keepdims=True)
    deviations = np.abs(values - mean)
    spread = np.sqrt(np.mean(deviations**2, axis=1, keepdims=True))
    spread = np.maximum(spread, 1e-12 * spread.max())
    return (np.abs(mean) / spread)[:, 0], (deviations / spread).max(axis=0)
