"""Proper scores of a predictive distribution, and the weights that would best pool several."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import MethodFailedError
from vcm_bridge.evaluation.common_errors import has_own_errors
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

SIMULATIONS = (100, 1000)  # the fewest and the most; large panels get fewer
_MOST_SIMULATED = 10_000_000  # numbers


@dataclass(frozen=True, eq=False)
class DistributionScores:
    """Of subjects unseen, in the panel's own order. All but the density come from simulation."""

    kind: Literal["posterior", "plug-in"]
    own: bool  # whether the model of the errors is the method's own, and not a borrowed one
    log_density: Array  # (n,)
    curves: Array  # (N,) `Fit.predict`, which the common model of the errors scores
    lower: Array  # (N,) of the central prediction interval
    upper: Array
    pit: Array  # (N,) the predictive distribution function at the response
    crps: Array  # (N,)


def score_distribution(fit: Fit, held_out: Panel, level: float, seed: int) -> DistributionScores:
    """`held_out` is prepared as the fit's panel was."""
    model, rng = fit.predictive, np.random.default_rng(seed)
    log_density = model.log_density(held_out)
    count = int(np.clip(_MOST_SIMULATED // held_out.n_visits, *SIMULATIONS))
    values = np.sort(model.simulate(held_out, count, rng), axis=0)
    if not (np.isfinite(log_density).all() and np.isfinite(values).all()):
        raise MethodFailedError(f"The predictive distribution of {fit.method} is not finite.")
    # Between these plotting positions a further draw falls with just the stated probability.
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], 0, method="weibull")
    scores = pit(values, held_out.response, rng), crps(values, held_out.response)
    own, curves = has_own_errors(fit), fit.predict(held_out)[held_out.rows]
    return DistributionScores(model.kind, own, log_density, curves, lower, upper, *scores)


def pit(values: Array, response: Array, rng: np.random.Generator) -> Array:
    """(N,) from (S, N) simulations. Ties are broken at random, so counts too give uniform ones."""
    below, equal = (values < response).sum(axis=0), (values == response).sum(axis=0)
    return np.asarray((below + rng.random(len(response)) * (equal + 1)) / (len(values) + 1))


def crps(ordered: Array, response: Array) -> Array:
    """(N,) E|X − y| − E|X − X'|/2 without bias, from (S, N) simulations in rising order."""
    count = len(ordered)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.asarray(np.abs(ordered - response).mean(axis=0) - weights @ (ordered - response))


def clustered_total(values: Array, clusters: IntArray) -> tuple[float, float]:
    """The sum, and its standard error where only clusters are independent."""
    totals = np.bincount(np.unique(clusters, return_inverse=True)[1], values)
    spread = np.sqrt(len(totals)) * totals.std(ddof=1) if len(totals) > 1 else np.nan
    return float(totals.sum()), float(spread)


def stacking_weights(log_densities: Array) -> Array:
    """(methods,) the mixture with the best log score of (subjects, methods) (Yao and others)."""
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))

    # With the sum of the weights subtracted, the optimum lies on the simplex by itself.
    def loss(weights: Array) -> tuple[float, Array]:
        mixed = densities @ weights + 1e-12
        return weights.sum() - np.log(mixed).mean(), 1 - (densities / mixed[:, None]).mean(axis=0)

    count = densities.shape[1]
    start, bounds = np.full(count, 1 / count), [(0, 1)] * count
    found = minimize(loss, start, jac=True, bounds=bounds, method="SLSQP", tol=1e-13).x
    return np.asarray(found / found.sum())
