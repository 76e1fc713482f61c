"""What R's general tools ask of a fit: its data, its model matrix and its covariances."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from vcm_bridge.api.exporting import means_latex
from vcm_bridge.api.r_messages import in_r
from vcm_bridge.families.names import SIZES
from vcm_bridge.families.observations import Observations
from vcm_bridge.results import findings
from vcm_bridge.results.linear import LinearModel, drawn_errors
from vcm_bridge.results.means.scales import link_of
from vcm_bridge.results.printing import convergence_in_words, failed_checks
from vcm_bridge.results.shapes import Block

Parts = dict[str, Any]
_MODELS: WeakKeyDictionary[vcm.Fit, LinearModel] = WeakKeyDictionary()


def _linear(fit: vcm.Fit) -> LinearModel:
    if fit not in _MODELS:
        _MODELS[fit] = LinearModel(fit.panel, findings.required(fit, "standard errors"))
    return _MODELS[fit]


def _coefficients(fit: vcm.Fit) -> Parts:
    joint = _linear(fit).joint
    return {"coefficients": joint.coefficients, "covariance": joint.covariance}


def _matrix(fit: vcm.Fit, rows: str) -> Parts:
    """Of rows that need no trials, exposure, offset or weights."""
    unsized: dict[str, Any] = dict.fromkeys(SIZES)
    options = fit.panel.options and replace(fit.panel.options, **unsized, offset=None)
    panel = replace(fit.panel, **unsized, options=options).prepare(rows)
    return {"value": panel.as_given(_linear(fit).matrix(panel, fit._unit(panel.time)).T).T}


def _freedom(fit: vcm.Fit, weights: list[float]) -> Parts:
    return {"value": _linear(fit).joint.freedom(np.array([weights], float))}


def _effect_covariance(fit: vcm.Fit, names: list[str]) -> Parts:
    """Of these rows of `Fit.effects`: terms, or curves in the time since a switch."""
    panel, errors = fit.panel, fit.effects().se[names].to_numpy(float)
    weights, visits = np.zeros((len(names), len(panel.terms))), np.ones(panel.n_visits, bool)
    for row, name in zip(weights, names, strict=True):
        own = (
            Block.named(panel, name).average(visits)
            if name in panel.margins
            else {panel.position(name): 1.0}
        )
        row[list(own)] = list(own.values())
    return {"value": _linear(fit).effect_covariance(weights, errors)}


def _prediction_errors(fit: vcm.Fit, rows: str | None, scale: str) -> Parts:
    """Of `Fit.predict`: from the posterior, or else from the covariance of the bands."""
    panel = fit.panel if rows is None else fit.panel.prepare(rows)
    unit_time = fit._unit(panel.time)
    if fit.posterior is not None:
        errors = drawn_errors(fit.panel, fit.posterior.drawn, panel, unit_time)
    else:
        model = _linear(fit)
        errors = model.joint.errors(model.matrix(panel, unit_time))
    if scale == "response":
        link = fit.predict(panel)
        link = link[~np.isnan(link)][panel.rows]
        observations = Observations.of(panel)
        errors *= observations.trials * link_of(observations.family).slope(
            observations.family.mean(link)
        )
    return {"value": panel.as_given(errors)}


def _data(fit: vcm.Fit) -> Parts:
    """The fitted rows as they were given, with the covariates as they were read."""
    panel = fit.panel
    table, order = panel.to_frame(), np.argsort(panel.rows)
    names, levels = list(panel.terms[1:]), {}
    if (recipe := panel.preparation) and panel.variables:
        variables = recipe.filled(panel.variables)
        names = [name for name in recipe.names if name != panel.time_name]
        table = table.drop(columns=[k for k in panel.terms[1:] if k != panel.time_name])
        levels = {name: variables.levels[name] for name in names if name in variables.levels}
        own = {name: variables.per_visit(variables.values[name])[order] for name in names}
        own |= {name: np.array(levels[name], object)[own[name].astype(int)] for name in levels}
        table = pd.concat([table.drop(columns=names, errors="ignore"), pd.DataFrame(own)], axis=1)
    table.attrs = {}
    return {
        "table": table,
        "levels": levels,
        "covariates": names,
        "subject": panel.subject_name,
    }


def _tests(fit: vcm.Fit, hypothesis: Any) -> Parts:
    units, p_values = fit.panel.units, []
    if hypothesis == "zero":
        findings.prepare(fit.inference, [own[0] for own in units.values() if len(own) == 1])
    findings.required(fit, "tests")
    for name in units:
        try:
            p_values.append(fit.test(name, hypothesis).p_value)
        except vcm.InferenceError as error:
            warnings.warn(str(error), vcm.VcmWarning, stacklevel=1)
            p_values.append(np.nan)
    return {"value": np.array(p_values)}


def _overview(fit: vcm.Fit) -> Parts:
    """What a summary shows beside the effects."""
    return {
        "variances": fit.variances(),
        "n_subjects": fit.panel.n_subjects,
        "converged": fit.details.get("converged"),
        "convergence": convergence_in_words(fit.details),
        "checks": [in_r(message) for message in failed_checks(fit)],
    }


def _means_latex(fit: vcm.Fit, means: Parts, differences: Parts) -> Parts:
    return {"value": means_latex(fit.means(**means), fit.differences(**means, **differences))}


TASKS: dict[str, Callable[..., Parts]] = {
    "coefficients": _coefficients,
    "matrix": _matrix,
    "freedom": _freedom,
    "effect_covariance": _effect_covariance,
    "prediction_errors": _prediction_errors,
    "data": _data,
    "tests": _tests,
    "overview": _overview,
    "means_latex": _means_latex,
}
