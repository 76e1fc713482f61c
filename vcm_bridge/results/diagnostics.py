"""Checks of a fit against its own data."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.families.quadrature import average_cdf, average_mean
from vcm_bridge.inference.assumptions.curvature import curvature_p_values
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.family_subjects import FamilyModel
from vcm_bridge.results.influence import subject_influence
from vcm_bridge.results.subjects import SubjectModel

_BLOCK = 200  # visits whitened at once
_MOST_LAGS = 8
_MOST_PLOTTED = 4  # covariates
_FEWEST_PAIRS = 10
_LOGGED = re.compile(r"(log(2|10|1p)?|ln)[(_. ]", re.IGNORECASE)  # the name of a logged response
_PLAIN_GAIN = 0.05  # in log-likelihood per visit


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The result of `Fit.diagnostics`.

    Attributes
    ----------
    visits : DataFrame
        A row per training row: `subject, time, response`; `population`, as `predict` gives;
        `fitted`, which adds the subject's own curve and its groups' effects; `residual`, the
        response less `fitted`; `forecast`, the prediction from those groups and the subject's
        earlier visits alone; and `standardised`, its error over its standard deviation. The last
        are independent and standard normal if the model is right, which `residual` is not. For
        binary and count responses they are randomised quantile residuals (Dunn and Smyth, 1996),
        and the other columns are means of the response.
    correlation : DataFrame
        For visits `lag` apart within a subject: the number of `pairs`, the correlation `before`
        allowing for the subjects' curves, and that `left` in the standardised residuals.
    warnings : tuple of str
        What plainly does not suit the model.
    influence : DataFrame
        A row per `subject`, those that move the fit most first: Cook's `distance`, the `term` that
        leaving the subject out would move most, and that `shift` in standard errors.
    checks : DataFrame
        The checks that failed, as `Fit.checks` gives them.
    covariates : DataFrame
        For the rows of `visits`, the values of up to four numeric covariates, to set the residuals
        against. Those whose effects are least linear come first.
    """

    visits: pd.DataFrame
    correlation: pd.DataFrame
    warnings: tuple[str, ...]
    influence: pd.DataFrame = field(default_factory=pd.DataFrame)
    checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)


def diagnose(
    model: SubjectModel, population: Array, checks: pd.DataFrame | None = None
) -> Diagnostics:
    """`population` is the fit's `predict`, in the panel's own order."""
    panel = model.panel
    if isinstance(model, FamilyModel):
        population = model.population_mean(panel)
        fitted, forecast, before, standardised = _family_checks(model)
    else:
        fitted, forecast, before, standardised = _gaussian_checks(model)
    visits = pd.DataFrame(
        {
            "subject": [panel.subjects[i] for i in panel.subject_index],
            "time": panel.show_times(panel.time),
            "response": panel.response,
            "population": population,
            "fitted": fitted,
            "residual": panel.response - fitted,
            "forecast": forecast,
            "standardised": standardised,
        }
    )
    order, p_values = np.argsort(panel.rows), curvature_p_values(panel, standardised, panel.units)
    least_linear = sorted(p_values, key=lambda name: np.float32(p_values[name]))
    return Diagnostics(
        visits.iloc[order].reset_index(drop=True),
        _correlations(panel, before, standardised, ~model.wild(panel)),
        (*(() if checks is None else checks["message"]), *log_advice(model)),
        subject_influence(model),
        pd.DataFrame() if checks is None else checks,
        pd.DataFrame({name: panel.column(name)[order] for name in least_linear[:_MOST_PLOTTED]}),
    )


def _gaussian_checks(model: SubjectModel) -> tuple[Array, Array, Array, Array]:
    """Fitted values, forecasts, and residuals standardised without and with earlier visits."""
    panel, residuals = model.panel, model.residuals
    factors, noise = model.factors(panel.unit_time), model.visit_noise(panel)
    errors, spread = _by_subject(panel, factors, noise, residuals - factors @ model.centre)
    before = residuals / np.sqrt(model.total_variance(panel.unit_time))
    fitted = panel.response - residuals + model.own_effects()
    # A wild response tells later forecasts nothing, but is itself judged as any other is.
    spread = np.where(model.wild(panel), np.sqrt(model.total_variance(panel.unit_time)), spread)
    return fitted, panel.response - errors, before, errors / spread


def _family_checks(model: FamilyModel) -> tuple[Array, Array, Array, Array]:
    """The same, from the predictor's distribution given the earlier working responses."""
    working, noise = model.working, 1 / model.working.schedule.weights
    errors, spread = _by_subject(model.panel, working.factors, noise, model.residuals)
    earlier = working.response - errors, np.maximum(spread**2 - noise, 0)
    alone = working.predictor, np.sum(working.factors**2, axis=1)
    own = working.fitted, 1 / (1 / np.maximum(working.cavity[1], 1e-300) + 1 / noise)
    observations, share = working.observations, np.random.default_rng(0).random(len(noise))

    def standardised(mean: Array, variance: Array) -> Array:
        less = replace(observations, values=observations.values - 1)
        low, high = (average_cdf(one, mean, variance) for one in (less, observations))
        return np.asarray(ndtri(np.clip(low + share * (high - low), 1e-12, 1 - 1e-12)))

    fitted, forecast = (average_mean(observations, *moments) for moments in (own, earlier))
    return fitted, forecast, standardised(*alone), standardised(*earlier)


def _by_subject(panel: Panel, factors: Array, noise: Array, residuals: Array) -> Array:
    spans = map(slice, panel.starts, panel.starts[1:])
    return np.hstack([_innovations(factors[s], noise[s], residuals[s]) for s in spans])


def log_advice(model: SubjectModel) -> tuple[str, ...]:
    """The advice to take a log of the response, or nothing. It needs no random effects."""
    panel = model.panel
    if model.wild(panel).any():
        return ()
    if not (_may_be_logged(panel) and log_suits_better(panel, panel.response - model.unexplained)):
        return ()
    return (
        f"A log of {panel.response_name} would plainly suit the model better: its errors grow with "
        "its level, or are skewed to the right. Put log(...) on the left of the formula.",
    )


def _may_be_logged(panel: Panel) -> bool:
    """Whether the response is positive, varies, and is not named as a log already."""
    response = panel.response
    if not panel.continuous:
        return False
    return bool(0 < response.min() < response.max()) and not _LOGGED.match(panel.response_name)


def log_suits_better(panel: Panel, expected: Array) -> bool:
    """Whether Box and Cox's likelihood clearly prefers a log, even without the oddest subjects.

    On either scale the mean is a smooth function of `expected`, so that nothing is refitted.
    """
    response = panel.response
    if response.min() <= 0:
        return False
    level = np.clip(expected, response.min(), None)
    design = np.column_stack([np.ones(len(level)), expected / level.mean(), np.log(level)])
    scales = np.column_stack([response, np.log(response)])
    squares = (scales - design @ np.linalg.lstsq(design, scales, rcond=None)[0]) ** 2

    def gain(kept: BoolArray) -> float:
        raw, logged = np.log(squares[kept].mean(axis=0) + 1e-300)
        return float((raw - logged) / 2 - scales[kept, 1].mean())

    groups = panel.subject_index if panel.n_subjects >= 5 else np.arange(panel.n_visits)
    totals = np.bincount(groups, squares[:, 0])
    oddest = np.argsort(-totals)[: 1 + len(totals) // 50]
    return len(totals) >= 5 and min(gain(groups >= 0), gain(~np.isin(groups, oddest))) > _PLAIN_GAIN


def _innovations(factors: Array, noise: Array, residuals: Array) -> Array:
    """(2, m) each residual's error as predicted from those before, and its standard deviation."""
    mean, covariance, parts = np.zeros(factors.shape[1]), np.eye(factors.shape[1]), []
    for start in range(0, len(noise), _BLOCK):
        rows = slice(start, start + _BLOCK)
        shared = factors[rows] @ covariance
        root = np.linalg.cholesky(shared @ factors[rows].T + np.diag(noise[rows]))
        white = solve_triangular(root, residuals[rows] - factors[rows] @ mean, lower=True)
        gain = solve_triangular(root, shared, lower=True)
        mean, covariance = mean + gain.T @ white, covariance - gain.T @ gain
        parts.append([white * np.diag(root), np.diag(root)])
    return np.hstack(parts)


def _correlations(panel: Panel, before: Array, left: Array, tame: BoolArray) -> pd.DataFrame:
    rows = []
    for lag in range(1, _MOST_LAGS + 1):
        first = np.flatnonzero(panel.subject_index[lag:] == panel.subject_index[:-lag])
        first = first[tame[first] & tame[first + lag]]
        if len(first) >= _FEWEST_PAIRS:
            found = (np.corrcoef(one[first], one[first + lag])[0, 1] for one in (before, left))
            rows.append((lag, len(first), *found))
    return pd.DataFrame(rows, columns=["lag", "pairs", "before", "left"])
