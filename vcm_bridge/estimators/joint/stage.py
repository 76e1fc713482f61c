"""Condense the chains for one kind of covariates into sparse curves."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.bases import Basis, Families
from vcm_bridge.estimators.joint.candidates import descending
from vcm_bridge.estimators.joint.chain import Chain
from vcm_bridge.estimators.joint.covariates import Covariates
from vcm_bridge.estimators.joint.noise import Weights
from vcm_bridge.estimators.joint.schedule import Run, run_chain

CHAINS, KEPT_ROUNDS = 5, 8
DOUBT = 0.2  # the variance of the number of curves, over its mean
ROWS_PER_CURVE = 7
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
    chains: int
    settled: bool

    @property
    def selected(self) -> IntArray:
        return np.flatnonzero(self.coefficients.any(axis=1))


def run_stage(start: Callable[[Families], Chain], families: Families) -> Stage:
    """Average one chain, or several where one cannot be trusted to find every explanation."""
    runs = [run_chain(start(families), KEPT_ROUNDS)]
    if _may_linger(runs[0]):
        family = (runs[0].chain.basis.periodic,)
        runs += [run_chain(start(family), KEPT_ROUNDS // 2) for _ in range(CHAINS - 1)]
    # The chain with the most functions can express the others' curves: the bases are nested.
    chain = max((run.chain for run in runs), key=lambda chain: chain.basis.size)
    covariates, size, unit = chain.covariates, chain.basis.size, chain.unit
    inclusion = np.mean([run.inclusion for run in runs], axis=0)
    coefficients = np.mean([_padded(run.coefficients, size) for run in runs], axis=0)
    selected = _select(chain, inclusion, coefficients)
    sparse = np.zeros_like(coefficients)
    sparse[selected] = coefficients[selected]
    # The mean curve sees the outliers: clipping skewed errors would shift it off the mean.
    values = chain.response - covariates.fitted(selected, sparse[selected], chain.functions)
    mean_weights = _mean_weights(chain, values)
    mean = chain.mean.fit(values, mean_weights)
    return Stage(
        covariates,
        chain.basis,
        sparse * unit,
        inclusion,
        np.mean([run.evidence for run in runs], axis=0),
        [(which, _padded(draw, size) * unit) for run in runs for which, draw in run.draws],
        replace(chain.weights, variance=chain.weights.variance * unit**2),
        replace(mean_weights, variance=mean_weights.variance * unit**2),
        mean * unit,
        (values - chain.mean.functions @ mean) * unit,
        unit,
        len(runs),
        all(run.settled for run in runs),
    )


def _may_linger(run: Run) -> bool:
    """Whether rival explanations are likely: much of the selection is open, or rows are scarce.

    A chain that is caught in one of them looks sure of it, so doubt alone is no test.
    """
    count, variance = run.inclusion.sum(), run.inclusion @ (1 - run.inclusion)
    rows = run.chain.covariates.columns.shape[1]
    return bool(count > 2 and (variance > DOUBT * count or rows < ROWS_PER_CURVE * count))


def _padded(coefficients: Array, size: int) -> Array:
    return np.pad(coefficients, ((0, 0), (0, size - coefficients.shape[1])))


def _mean_weights(chain: Chain, values: Array) -> Weights:
    """Where schedules differ, equal weights: the mean is that of the subjects seen at each time.

    The efficient weights would carry those who dropped out forward, on the model's word alone.
    """
    weights = chain.noise.weights
    if weights.visits.common:
        return weights
    spread = np.var(values - chain.mean.functions @ chain.mean.fit(values, weights))
    return Weights(weights.visits, np.zeros((len(values), 1)), max(float(spread), weights.variance))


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
