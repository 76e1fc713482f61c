"""One-dimensional integrals over a normal linear predictor, for each visit at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.families.observations import LEAST_WEIGHT, Observations

# The trapezoid rule, on the range where the integrand is within exp(−reach²/2) of its peak. With
# a wide normal a binary likelihood is a step, which Gauss-Hermite's rule resolves far worse.
_NODES, _REACH = 24, 5.0
_NORMAL_NODES = np.linspace(-_REACH, _REACH, 41)[:, None]
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_NODES[:, 0] ** 2) / 2) / np.exp(-(_NORMAL_NODES**2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Tilted:
    """Each visit's likelihood times a normal density of its predictor."""

    observations: Observations
    nodes: Array  # (nodes, N) values of the predictor
    log_prior: Array  # (nodes, N) the normal's mass at each

    @classmethod
    def of(cls, observations: Observations, mean: Array, variance: Array, near: Array) -> "Tilted":
        """The search for each mode begins at `near`."""
        variance, mode = np.maximum(variance, 1e-12), near
        for _ in range(100):
            curvature = observations.curvature(mode) + 1 / variance
            step = (observations.score(mode) - (mode - mean) / variance) / curvature
            mode = mode + np.clip(step, -1, 1)
            if np.max(step**2 * curvature) < 0.01:
                break

        def height(values: Array) -> Array:
            return observations.kernel(values) - (values - mean) ** 2 / (2 * variance)

        floor, sides = height(mode) - _REACH**2 / 2, np.array([[-1.0], [1.0]])
        reach = np.tile(_REACH / np.sqrt(curvature), (2, 1))
        for _ in range(2):  # Newton's method for the two ends
            ends = mode + sides * reach
            slope = np.abs(observations.score(ends) - (ends - mean) / variance)
            reach = np.minimum(reach + (height(ends) - floor) / slope, _REACH * np.sqrt(variance))
        width = reach.sum(axis=0) / (_NODES - 1)
        nodes = mode - reach[0] + width * np.arange(_NODES)[:, None]
        scale = np.log(width / np.sqrt(2 * np.pi * variance))
        return cls(observations, nodes, scale - (nodes - mean) ** 2 / (2 * variance))

    @cached_property
    def _masses(self) -> tuple[Array, Array]:
        """(nodes, N) the normalised masses, and (N,) the log of what they summed to."""
        logs = self.log_prior + self.observations.kernel(self.nodes)
        peak = logs.max(axis=0)
        masses = np.exp(logs - peak)
        total = masses.sum(axis=0)
        return masses / total, peak + np.log(total)

    def log_densities(self) -> Array:
        """(N,) of the responses, with the predictor integrated out."""
        return self._masses[1] + self.observations.constant()

    def working(self) -> tuple[Array, Array]:
        """The Gaussian response and precision that give the predictor the same two moments.

        By Stein's identity they come from the regression of the score on the predictor, which
        loses no digits however little the visit adds to the normal.
        """
        masses, scores = self._masses[0], self.observations.score(self.nodes)
        mean = np.einsum("ka,ka->a", masses, self.nodes)
        centred = self.nodes - mean
        leverage = masses * centred
        slope = np.einsum("ka,ka->a", leverage, scores) / np.einsum("ka,ka->a", leverage, centred)
        precision = np.maximum(-slope, LEAST_WEIGHT)
        return mean + np.einsum("ka,ka->a", masses, scores) / precision, precision

    def with_better_dispersion(self, step: float) -> Observations:
        """The observations, after a step toward the likeliest dispersion."""
        return self.observations.with_better_dispersion(
            lambda one: float(replace(self, observations=one).log_densities().sum()), step
        )


def average_mean(observations: Observations, mean: Array, variance: Array) -> Array:
    """(N,) the expected responses, where each predictor is normal."""
    if observations.family.mean_name == "rate":
        return observations.mean(mean + variance / 2)
    return _NORMAL_WEIGHTS @ observations.mean(mean + np.sqrt(variance) * _NORMAL_NODES)


def average_cdf(observations: Observations, mean: Array, variance: Array) -> Array:
    """(N,) the probability of at most each response, where each predictor is normal."""
    eta = mean + observations.offset + np.sqrt(variance) * _NORMAL_NODES
    below = observations.family.cdf(np.maximum(observations.values, 0), observations.trials, eta)
    return np.where(observations.values < 0, 0.0, _NORMAL_WEIGHTS @ below)


def quantiles(observations: Observations, mean: Array, variance: Array, level: float) -> Array:
    """(N,) the least counts whose `average_cdf` reaches the level, to 1% where they are large."""
    low = np.full(len(mean), -1.0)
    if observations.family.mean_name == "rate":  # Markov's inequality
        high = np.ceil(average_mean(observations, mean, variance) / (1 - level))
    else:
        high = observations.trials.copy()
    while (rows := np.flatnonzero(high - low > np.maximum(1, high / 100))).size:
        middle = np.floor(np.sqrt((low[rows] + 2) * (high[rows] + 2)) - 2)
        middle = np.clip(middle, low[rows] + 1, high[rows] - 1)
        asked = replace(observations.take(rows), values=middle)
        enough = average_cdf(asked, mean[rows], variance[rows]) >= level
        high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high
