"""The one scorer. No method scores itself."""

from dataclasses import replace
from typing import Literal

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import DataError, MethodFailedError
from vcm_bridge.families.distributions import Poisson
from vcm_bridge.families.observations import Observations, relative_weights
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

# "all" is the panel's whole time range, as Law and Ritov have it, even before the first visit.
ScoredTimes = Literal["observed", "all"]

# The midpoint rule is exact for squares of trigonometric curves with fewer functions than nodes.
_NODES = (np.arange(1000) + 0.5) / 1000


def squared_errors(fit: Fit, held_out: Panel) -> Array:
    """(N,) the squared error at each visit of subjects unseen, in the panel's own order."""
    return _squared(fit, held_out, fit.predict_unseen(held_out))


def prediction_losses(fit: Fit, panel: Panel, predictions: Array) -> Array:
    """(2, N) the squared error and the deviance of predictions that are in the rows' order.

    Counts are all judged by Poisson's deviance, which is least for the right mean whatever the
    dispersion. A Gaussian deviance is the squared error times the visit's relative weight.
    """
    observations = Observations.of(panel)
    if observations.dispersion is not None:
        observations = replace(observations, family=Poisson())
    elif (weights := relative_weights(fit.panel, panel)) is not None and panel.continuous:
        observations = replace(observations, weights=weights)
    squares = _squared(fit, panel, predictions)
    return np.array([squares, observations.deviance(predictions[panel.rows])])


def judged_by_deviance(panel: Panel) -> bool:
    """Whether the deviance is other than the squared error."""
    return not panel.continuous or panel.weights is not None


def _squared(fit: Fit, panel: Panel, predictions: Array) -> Array:
    errors = (panel.response - predictions[panel.rows]) ** 2
    if not np.isfinite(errors).all():
        raise MethodFailedError(f"{fit.method} predicted values that are not finite.")
    return errors


def clustered_mean(values: Array, clusters: IntArray) -> tuple[float, float]:
    """The mean over visits, and its standard error where only clusters are independent."""
    mean = float(values.mean())
    totals = np.bincount(np.unique(clusters, return_inverse=True)[1], values - mean)
    if len(totals) < 2:
        return mean, np.nan
    return mean, float(np.sqrt(totals @ totals * len(totals) / (len(totals) - 1)) / len(values))


def true_curves(panel: Panel, n_times: int = 101) -> dict[str, Array]:
    """On an even grid, the true curves that are not zero; none where the truth is unknown."""
    if panel.truth is None:
        return {}
    truth = panel.truth(panel.time_map.grid(n_times))
    return {term: curve.to_numpy() for term, curve in truth.items() if curve.any()}


def scored_range(panel: Panel, scored_times: ScoredTimes = "observed") -> tuple[float, float]:
    """From the first visit to the last. Beyond them a score would judge extrapolation alone."""
    if scored_times == "all":
        return panel.time_map.first, panel.time_map.last
    return float(panel.time.min()), float(panel.time.max())


def curve_errors(fit: Fit, times: Array) -> tuple[IntArray, Array]:
    """The terms that are not zero in both fit and truth, and (T, those) estimate − truth."""
    panel = fit.panel
    if panel.truth is None:
        raise DataError("The true curves are known only for simulated data.")
    truth = panel.truth(times)
    true_terms = np.array([panel.position(term) for term in truth.columns], dtype=np.intp)
    terms = np.union1d(np.flatnonzero(fit.expansion.nonzero), true_terms)
    difference = fit.expansion(np.clip(panel.time_map.to_unit(times), 0, 1), terms)
    difference[:, np.searchsorted(terms, true_terms)] -= truth.to_numpy(dtype=float)
    return terms, difference


def integrated_errors(fit: Fit, scored_times: ScoredTimes = "observed") -> Array:
    """(terms,) ∫ (estimate − truth)² du, with the scored times mapped to the unit interval."""
    first, last = scored_range(fit.panel, scored_times)
    if scored_times == "all":
        first = fit.panel.time_map.zero  # the paper's circle begins a step before a common grid
    terms, difference = curve_errors(fit, first + _NODES * (last - first))
    errors = np.zeros(len(fit.terms))
    errors[terms] = np.mean(difference**2, axis=0)
    return errors


def ise(fit: Fit, scored_times: ScoredTimes = "observed") -> float:
    """The integrated squared error, summed over all terms, the intercept among them."""
    return float(integrated_errors(fit, scored_times).sum())


def selection_scores(selected: set[str], active: set[str], n_covariates: int) -> dict[str, float]:
    """Counts and rates of a selected set. A rate is absent where the truth leaves it undefined.

    Matthews's correlation is 0, its limit, for a method that selects everything or nothing.
    """
    hits, false, n_null = len(selected & active), len(selected - active), n_covariates - len(active)
    scores: dict[str, float] = {"true_selected": hits, "false_selected": false}
    if active:
        scores |= {
            "sensitivity": hits / len(active),
            "f1": 2 * hits / (len(selected) + len(active)),
        }
    if n_null:
        scores["specificity"] = 1 - false / n_null
    if active and n_null:
        margins = len(selected) * (n_covariates - len(selected)) * len(active) * n_null
        scores["mcc"] = (hits * n_null - false * len(active)) / max(margins, 1) ** 0.5
    return scores
