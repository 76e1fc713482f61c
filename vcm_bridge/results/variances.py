"""The variances of the random effects and of the noise, with intervals."""

import numpy as np
import pandas as pd
from scipy.special import chdtri, stdtrit

from vcm_bridge.arrays import Array
from vcm_bridge.inference.effect_mean import subject_sums
from vcm_bridge.inference.posterior.convergence import NOISE, RANDOM_CURVES, variance_draws
from vcm_bridge.inference.posterior.draws import GroupDraws, Posterior
from vcm_bridge.inference.standard_errors import summing
from vcm_bridge.model.groups import GroupEstimate
from vcm_bridge.results.family_subjects import FamilyModel
from vcm_bridge.results.subjects import SubjectModel

_NODES = 100  # quantiles of the visits' times, over which a variance is averaged
_WIDEST = 50.0  # the log of a limit's ratio to its estimate, which keeps it finite


def variance_table(model: SubjectModel, posterior: Posterior | None, level: float) -> pd.DataFrame:
    """The work of `Fit.variances`. Limits are from the draws of a variance, if it has any."""
    times = np.quantile(model.panel.unit_time, (np.arange(_NODES) + 0.5) / _NODES, method="nearest")
    drawn = None if posterior is None else posterior.errors
    own = np.sum(model.factors(times) ** 2) / _NODES
    predicted = max(np.sum(model.all_factors(times) ** 2) / _NODES - own, 0)
    estimates = np.array([own, model.noise_variance(times).mean()])
    limits, tails = np.full((2, 2), np.nan), [(1 - level) / 2, (1 + level) / 2]
    draws, has_noise = variance_draws(drawn, times), not isinstance(model, FamilyModel)
    if RANDOM_CURVES in draws:
        # n subjects leave a relative error of √(2/n) or more. Far steadier draws were held.
        values = draws[RANDOM_CURVES].mean(axis=2)
        if values.std() < values.mean() / np.sqrt(2 * model.panel.n_subjects):
            del draws[RANDOM_CURVES]
    if RANDOM_CURVES not in draws or (has_noise and NOISE not in draws):
        reach = np.outer(
            _log_errors(model, has_noise), stdtrit(max(model.panel.n_clusters - 1, 1), tails)
        )
        limits = estimates[:, None] * np.exp(np.clip(reach, -_WIDEST, _WIDEST))
    if RANDOM_CURVES in draws:
        values = draws[RANDOM_CURVES].mean(axis=2)
        estimates[0], limits[0] = values.mean(), np.quantile(values, tails)
    if has_noise and drawn is not None and NOISE in draws:
        logs = np.zeros((1, 1)) if drawn.noise_trend is None else drawn.noise_trend(times)
        weights = np.ones(1) if drawn.trend_weights is None else drawn.trend_weights
        values = drawn.noise * np.exp(weights @ logs.T).mean(axis=-1)
        estimates[1], limits[1] = values.mean(), np.quantile(values, tails)
    # The part that covariates' averages predict is taken to be as uncertain as the rest.
    scales = np.array([1 + predicted / max(estimates[0], 1e-300), 1])
    of_groups = {} if posterior is None else {one.name: one for one in posterior.groups}
    groups = {
        one.name: _between_groups(one, of_groups.get(one.name), times, tails)
        for one in model.groups.estimates
    }
    table = pd.DataFrame(
        np.vstack([*groups.values(), np.column_stack([estimates, limits]) * scales[:, None]]),
        pd.Index([*groups, "subject", "noise"], name="grouping"),
        ["variance", "lower", "upper"],
    )
    table["share"] = table["variance"] / table["variance"].sum()
    table.attrs.update(level=level, source=model.source)
    return table


def _between_groups(
    estimate: GroupEstimate, drawn: GroupDraws | None, times: Array, tails: list[float]
) -> Array:
    """(3,) a grouping's variance and limits. Of few groups, the mean would follow the prior's tail.

    Without draws the limits are Satterthwaite's. A group is worth the square of its reliability in
    degrees of freedom, which is its share of the likelihood's information.
    """
    if drawn is not None and np.ptp(values := drawn._variances(times).mean(axis=2)):
        return np.asarray(np.quantile(values, [0.5, *tails]))
    variance = estimate.variance(times).mean()
    reliability = 1 - estimate.uncertainty(times).mean(axis=0) / max(variance, 1e-300)
    degrees = np.sum(np.clip(reliability, 0, 1) ** 2) * (1 - 1 / len(reliability))
    limits = degrees / chdtri(degrees, tails) if degrees >= 1 else [0, np.nan]
    return np.asarray(variance * np.r_[1, limits])


def _log_errors(model: SubjectModel, has_noise: bool) -> Array:
    """(2,) cluster-robust errors of the logs of the two variances. A family's noise has none.

    The likelihood's take the covariance's shape as known, and so pool its components. The subjects'
    is therefore kept above that of a mean of their own expected squares.
    """
    panel, residuals = model.panel, model.residuals
    factors, noise = model.errors.factors(panel.unit_time), model.history_noise(panel)
    grams, sums = subject_sums(panel, factors, noise, residuals)
    sizes, axes = np.linalg.eigh(grams)
    sizes, along = np.maximum(sizes, 0), (axes.mT @ sums[..., None])[..., 0]
    shares, effects, visits = sizes / (1 + sizes), along / (1 + sizes), np.diff(panel.starts)
    left = np.add.reduceat(residuals**2 / noise, panel.starts[:-1])
    left += np.sum(sizes * effects**2 - 2 * effects * along, axis=1)
    scores = np.column_stack(
        [np.sum(effects**2 - shares, axis=1), left - visits + shares.sum(axis=1)]
    )
    first, second = shares.sum(), np.sum(shares**2)
    information = np.array(
        [[second, first - second], [first - second, panel.n_visits - 2 * first + second]]
    )
    if not has_noise:
        # Working responses move with the variance, so their own information is far too large.
        # Their scores are the likelihood's, whose variance is the information.
        information[0, 0] = np.var(scores[:, 0]) * panel.n_subjects / 2
    free = slice(1 + has_noise)
    errors, information = np.full(2, np.nan), information[free, free]
    if panel.n_clusters < 2 or np.linalg.cond(information) > 1e10:
        return errors
    add = summing(panel.clusters, panel.n_clusters)
    totals = add @ (scores - scores.mean(axis=0))[:, free]
    errors[free] = np.linalg.norm(np.linalg.solve(information, totals.T), axis=1)
    weights, gram = (axes @ effects[..., None])[..., 0], factors.T @ factors
    squares = np.vecdot(weights @ gram, weights) / np.trace(gram)
    least = np.linalg.norm(add @ (squares - squares.mean())) / panel.n_subjects
    return np.asarray(np.maximum(errors, [least, 0]))
