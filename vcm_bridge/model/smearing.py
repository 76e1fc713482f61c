"""The mean count of a new subject, where the random effects need not be normal.

Under a log link that mean is exp(predictor + variance/2) only if they are normal and alike for all
subjects. Real counts of reads or patents miss it many times over. So it is corrected by a Poisson
regression of the fitted counts, which is consistent for a mean whatever the distribution
(Gourieroux, Monfort and Trognon, 1984); with a constant alone that is Duan's (1983) smearing.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.families.distributions import Poisson
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.regression import penalised_glm

MOST_COVARIATES = 60  # with more, only the fit's own predictor enters: the cost is cubic
LEAST_GAIN = 0.05  # share of the cross-validated deviance, short of which normality is kept
# Ridge penalties, as multiples of the total count, which is the information on a constant.
_OF_PREDICTOR, _OF_COVARIATES = (0.1, 1e-4), (1e6, 10.0, 1.0, 0.1, 0.01)
_FOLDS = 5
_OWN = 4  # columns that come from the fit itself


@dataclass(frozen=True, eq=False)
class Smearing:
    """A term of the log mean. Its columns are those of `features`, then any covariates."""

    coefficients: Array  # (1 + d,) the constant's first
    limits: Array  # (2, d) a value beyond those fitted counts as if it lay on them

    def __call__(self, columns: Array) -> Array:
        return self.coefficients[0] + np.clip(columns, *self.limits) @ self.coefficients[1:]

    @property
    def uses_covariates(self) -> bool:
        return self.limits.shape[1] > _OWN


def features(mean_curve: Array, effects: Array, variance: Array) -> Array:
    """(N, 4) from the predictor at the covariates' means, the rest of it, and its variance."""
    return np.column_stack([mean_curve, variance, effects, effects**2])


def fit_smearing(
    observations: Observations, normal: Array, columns: Array, clusters: IntArray
) -> Smearing | None:
    """The correction of the (N,) log means `normal`, or None if they do about as well without."""
    counts = replace(observations, family=Poisson()).shifted(normal)
    folds = clusters % _FOLDS
    if clusters.max() + 1 < 2 * _FOLDS:
        return None
    centres, scales = columns.mean(axis=0), columns.std(axis=0)
    scales[scales <= 1e-9 * np.abs(centres)] = np.inf
    design = np.column_stack([np.ones(len(normal)), (columns - centres) / scales])
    total, extra = float(counts.weights @ counts.values), columns.shape[1] - _OWN
    deviances, solutions, solution = [], [], None
    for own, other in product(_OF_PREDICTOR, _OF_COVARIATES[: None if extra else 1]):
        penalties = total * np.r_[np.full(1 + _OWN, own), np.full(extra, other)]
        solution = penalised_glm(counts, design, penalties, solution)
        held_out = np.empty(len(normal))
        for out in (folds == k for k in range(_FOLDS)):
            share = penalties * np.mean(~out)
            found = penalised_glm(counts.take(~out), design[~out], share, solution, 1e-2)
            held_out[out] = design[out] @ found
        deviances.append(counts.deviance(counts.mean(held_out)).sum())
        solutions.append(solution)
    # By chance alone, each parameter gains about one cluster's share of the deviance.
    gain = max(LEAST_GAIN, (1 + _OWN) / (clusters.max() + 1))
    if min(deviances) >= (1 - gain) * counts.deviance(counts.mean(0 * normal)).sum():
        return None
    # The penalties are averaged by their quasi-likelihoods, with the dispersion of a cluster.
    weights = np.exp((1 - np.array(deviances) / min(deviances)) * (clusters.max() + 1) / 2)
    average = weights @ solutions / weights.sum()
    slopes = average[1:] / scales
    limits = np.array([columns.min(axis=0), columns.max(axis=0)])
    return Smearing(np.r_[average[0] - slopes @ centres, slopes], limits)
