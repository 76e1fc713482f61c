"""Run the chain for one kind of covariates, and condense it into sparse curves."""

from dataclasses import dataclass, replace

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.bases import Basis
from vcm_bridge.estimators.joint.candidates import descending
from vcm_bridge.estimators.joint.chain import PILOT_SIZE, Chain, Round
from vcm_bridge.estimators.joint.covariates import Covariates
from vcm_bridge.estimators.joint.noise import Weights

OPEN_ROUNDS, MOST_ROUNDS, KEPT_ROUNDS = 3, 30, 8
WARM_SWEEPS, KEPT_SWEEPS = 6, 21
STILL_FALLING = 0.95  # of the residual's size two rounds before
# The χ² of the unlikely covariates' fit: up to the first it is chance, and all of them are dropped.
CHANCE_FIT, NEGLIGIBLE_FIT = 12.0, 2.0


@dataclass(frozen=True, eq=False)
class Stage:
    """The curves of one kind of covariates, for standardised columns and the given response."""

    covariates: Covariates
    basis: Basis
    coefficients: Array  # (P, K), mostly zero
    inclusion: Array  # (P,) posterior probabilities
    evidence: Array  # (P,) mean log Bayes factors
    draws: list[tuple[IntArray, Array]]
    weights: Weights
    mean_weights: Weights
    mean: Array  # (LARGEST,) coefficients of the mean curve
    residual: Array  # (N,)
    spread: float  # of the response about its trend
    settled: bool

    @property
    def selected(self) -> IntArray:
        return np.flatnonzero(self.coefficients.any(axis=1))


def run_stage(chain: Chain) -> Stage:
    """Warm up, choose the basis, and average."""
    covariates = chain.covariates
    if len(covariates):
        settled = _warm_up(chain)
        rounds = [chain.advance(KEPT_SWEEPS) for _ in range(KEPT_ROUNDS)]
    else:
        for _ in range(KEPT_ROUNDS):
            chain.update_noise()
        settled, rounds = (
            True,
            [Round(np.empty(0), np.empty(0), np.empty((0, chain.basis.size)), [])],
        )
    inclusion = np.mean([kept.inclusion for kept in rounds], axis=0)
    coefficients = sum(kept.coefficients for kept in rounds) / len(rounds)
    selected = _select(chain, inclusion, coefficients)
    sparse = np.zeros_like(coefficients)
    sparse[selected] = coefficients[selected]
    # The mean curve sees the outliers: clipping skewed errors would shift it off the mean.
    values = chain.response - covariates.fitted(selected, sparse[selected], chain.functions)
    mean_weights = _mean_weights(chain, values)
    mean = chain.mean.fit(values, mean_weights)
    unit = chain.unit
    return Stage(
        covariates,
        chain.basis,
        sparse * unit,
        inclusion,
        np.mean([kept.evidence for kept in rounds], axis=0),
        [(which, draw * unit) for kept in rounds for which, draw in kept.draws],
        replace(chain.weights, variance=chain.weights.variance * unit**2),
        replace(mean_weights, variance=mean_weights.variance * unit**2),
        mean * unit,
        (values - chain.mean.functions @ mean) * unit,
        unit,
        settled,
    )


def _mean_weights(chain: Chain, values: Array) -> Weights:
    """Where schedules differ, equal weights: the mean is that of the subjects seen at each time.

    The efficient weights would carry those who dropped out forward, on the model's word alone.
    """
    weights = chain.noise.weights
    if weights.visits.common:
        return weights
    spread = np.var(values - chain.mean.functions @ chain.mean.fit(values, weights))
    return Weights(weights.visits, np.zeros((len(values), 1)), max(float(spread), weights.variance))


def _warm_up(chain: Chain) -> bool:
    """Whether the residual stopped falling.

    While the signal is unexplained it counts as noise and hides itself, so entry starts easy.
    """
    rows = chain.covariates.columns.shape[1]
    for _ in range(OPEN_ROUNDS):
        chain.advance(WARM_SWEEPS, prior_count=1 + min(len(chain.covariates), rows, 200) / 10)
    _settle(chain)
    chain.choose_basis()
    if chain.basis.size > PILOT_SIZE + 6:
        _settle(chain)
        chain.choose_basis()
    return _settle(chain)


def _settle(chain: Chain) -> bool:
    sizes: list[Array] = []
    for _ in range(MOST_ROUNDS):
        chain.advance(WARM_SWEEPS)
        sizes.append(np.array([np.mean(chain.residual**2), chain.noise.weights.variance]))
        if len(sizes) > 2 and (sizes[-1] > STILL_FALLING * sizes[-3]).all():
            return True
    return False


def _select(chain: Chain, inclusion: Array, coefficients: Array) -> IntArray:
    """The likely covariates, and as many more as it takes to keep the posterior mean's fit.

    Where correlated covariates share an effect none of them is likely, yet they cannot all go.
    """
    order = descending(inclusion)
    order = order[coefficients[order].any(axis=1)]
    count, allowed = int(np.sum(inclusion[order] > 0.5)), CHANCE_FIT
    while count < len(order):
        rest = order[count:]
        dropped = chain.covariates.fitted(rest, coefficients[rest], chain.functions)
        if dropped @ chain.weights(dropped) <= allowed:
            break
        count, allowed = count + 1 + count // 20, NEGLIGIBLE_FIT
    return np.sort(order[:count])
