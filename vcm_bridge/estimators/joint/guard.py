"""Weights that protect γ against random effects correlated with the time-varying covariates.

They are the weights of an inflated random effect, so they all but subtract each subject's own
smooth curve. The inflation plays the part of differencing's bandwidth.
"""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint.noise import Noise, Weights
from vcm_bridge.estimators.paper.pairs import Pairs

INFLATIONS = 64 / 2.0 ** np.arange(20)
KEPT_VARIATION, KEPT_AGAINST_NOISE = 2 / 3, 0.95
MOST_GAIN = 4.0
PROBES = 32  # covariates that stand for all
FEWEST_FOR_GAIN = 10  # subjects


class Guard:
    """Chooses weights for (P, N) standardised columns, whose visits differencing would pair so."""

    def __init__(self, columns: Array, pairs: Pairs) -> None:
        self._probes = columns[:: 1 + (len(columns) - 1) // PROBES].T.copy()
        self._pairs = pairs
        self.inflation = float(INFLATIONS[0])
        self.leak = 0.0  # of the moving effects, as a share of what subtracting levels alone leaves

    def weights(self, noise: Noise, residual: Array) -> Weights:
        """A subject's level always gets the most inflation, and its moving part what is affordable.

        That is the most which keeps two thirds of the covariates' variation within subjects, and
        nearly as large a share of it as of white noise. Otherwise γ would rest on the jitter of a
        slow covariate, where errors of measurement and imputation live, and shrink toward zero. But
        it is never so little that more of the random effects leaks in than through differencing.
        """
        moving = noise.moving_effects()
        white = len(self._pairs.later) * (2 if self._pairs.kind == "A" else 1)
        allowed = np.sum(self._pairs.apply(moving) ** 2) / white
        levels_only = noise.inflated(INFLATIONS[0], 0.0)
        within = _left(levels_only, self._probes)
        self.inflation = float(INFLATIONS[0])
        weights = noise.inflated(INFLATIONS[0], self.inflation)
        for inflation in INFLATIONS[1:]:
            share = max(KEPT_VARIATION, KEPT_AGAINST_NOISE * weights.freedom / levels_only.freedom)
            if _left(weights, self._probes) >= share * within:
                break
            weaker = noise.inflated(INFLATIONS[0], inflation)
            if _left(weaker, moving) > allowed * weaker.freedom:
                break
            weights, self.inflation = weaker, float(inflation)
        self.leak = _left(weights, moving) / max(_left(levels_only, moving), 1e-300)
        return Weights(weights.visits, weights.loadings, self._variance(weights, residual))

    def _variance(self, weights: Weights, residual: Array) -> float:
        """The variance at which the scores z'Wr vary by z'Wz, as a likelihood's would."""
        if weights.visits.n_subjects < FEWEST_FOR_GAIN:
            return weights.variance
        scores = weights.visits.totals(self._probes * weights(residual)[:, None])
        ratio = np.sum(scores**2) * weights.variance / _left(weights, self._probes)
        return weights.variance * max(float(ratio), 1 / MOST_GAIN)


def _left(weights: Weights, values: Array) -> float:
    """How much of the sum of squares of (N, a) values the weights let through."""
    return float(np.sum(values**2) - np.sum(weights.visits.products(weights.loadings, values) ** 2))
