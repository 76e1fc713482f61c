"""One method on one simulated panel: the record that a study keeps of it."""

from dataclasses import dataclass, field, replace
from numbers import Real
from time import perf_counter

import numpy as np

from vcm_bridge.errors import InferenceError
from vcm_bridge.evaluation import band_scoring
from vcm_bridge.evaluation.scoring import ise, scaled_ise
from vcm_bridge.evaluation.study.plan import Measures
from vcm_bridge.methods.attempt import Status, attempt, checked_fit
from vcm_bridge.methods.protocol import Method, curves_only, warm_up
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True)
class Record:
    """How one method did on one replicate. A measure that does not exist is absent."""

    status: Status
    values: dict[str, float] = field(default_factory=dict)
    message: str = ""
    warnings: list[str] = field(default_factory=list)


def measure_names(measures: Measures) -> list[str]:
    """The keys that a record's `values` may have, in the order of the results' columns."""
    of_bands = ("coverage", "pointwise_coverage", "length", "width", "interval_score", "no_band")
    return [
        "ise",
        *(["scaled_ise"] if measures.loss == "standardised" else []),
        *(band_scoring.POOLED if measures.all_bands else []),
        *(band_scoring.OF_DISCOVERIES if measures.fdr else []),
        *(f"{name}:{term}" for term in measures.bands for name in of_bands),
        *(f"{name}:{term}" for term in measures.tests for name in ("rejected", "no_test")),
        "true_selected",
        "false_selected",
        *(f"detail:{name}" for name in measures.details),
        "seconds",
    ]


def measure(method: Method, oracle: bool, panel: Panel, seed: int, measures: Measures) -> Record:
    """Fit and score. `seconds` is the fit's alone, without its bands and tests."""
    active = band_scoring.active_terms(panel)
    seen = _only(panel, active) if oracle else panel
    with attempt() as fitting:
        warm_up(method)  # starting R is no part of a fit's time
        if not (measures.bands or measures.tests or measures.all_bands or measures.fdr):
            method = curves_only(method)
        start = perf_counter()
        fit = checked_fit(method, seen, seed)
        seconds = perf_counter() - start
    if fitting.status != "ok":
        return Record(fitting.status, message=fitting.message, warnings=fitting.warnings)
    with attempt() as scoring:
        values = {
            "ise": ise(fit),
            "true_selected": len(active.intersection(fit.selected)),
            "false_selected": len(set(fit.selected) - active),
            **_details(fit, measures),
            "seconds": seconds,
        }
        if measures.loss == "standardised":
            values["scaled_ise"] = scaled_ise(fit)
        refusals = _add_inference(values, fit, measures) + _add_pooled(values, fit, measures)
    warnings = list(dict.fromkeys([*fit.warnings, *fitting.warnings, *scoring.warnings]))
    if scoring.status != "ok":
        return Record("failed", message=scoring.message, warnings=warnings)
    return Record("ok", values, " ".join(dict.fromkeys(refusals)), warnings)


def _only(panel: Panel, terms: set[str]) -> Panel:
    """The panel without its other covariates."""
    in_x, in_z = np.isin(panel.x_names, list(terms)), np.isin(panel.z_names, list(terms))
    return replace(
        panel,
        x=panel.x[:, in_x],
        z=panel.z[:, in_z],
        x_names=tuple(name for name in panel.x_names if name in terms),
        z_names=tuple(name for name in panel.z_names if name in terms),
        truth=lambda times: panel.truth(times).filter([INTERCEPT, *terms]),  # type: ignore[misc]
    )


def _details(fit: Fit, measures: Measures) -> dict[str, float]:
    found = {name: fit.details.get(name) for name in measures.details}
    return {f"detail:{name}": float(v) for name, v in found.items() if isinstance(v, Real)}


def _add_inference(values: dict[str, float], fit: Fit, measures: Measures) -> list[str]:
    """Score the bands and tests that the method offers, and return its reasons for refusing any."""
    if fit.inference is None:
        return []
    refusals = []
    for refused, terms, score in (
        ("no_band", measures.bands, band_scoring.band_scores),
        ("no_test", measures.tests, _test_scores),
    ):
        for term in (term for term in terms if term in fit.terms):  # an oracle lacks the null terms
            try:
                scores = {**score(fit, term, measures.level), refused: 0}
            except InferenceError as error:
                scores = {refused: 1}
                refusals.append(str(error))
            values.update({f"{name}:{term}": float(value) for name, value in scores.items()})
    return refusals


def _add_pooled(values: dict[str, float], fit: Fit, measures: Measures) -> list[str]:
    """The same for the measures that take all the covariates together."""
    refusals: list[str] = []
    if measures.all_bands:
        terms = band_scoring.scored_terms(fit.panel)
        scores, refusals = band_scoring.pooled_band_scores(fit, terms, measures.level)
        values.update(scores)
    if measures.fdr and fit.inference is not None:
        try:
            values.update(band_scoring.discovery_scores(fit, measures.fdr))
        except InferenceError as error:
            refusals.append(str(error))
    return refusals


def _test_scores(fit: Fit, term: str, level: float) -> dict[str, float]:
    row = fit.summary([term]).iloc[0]
    if np.isnan(row.p_value):
        raise InferenceError(row.note)
    return {"rejected": row.p_value <= 1 - level}
