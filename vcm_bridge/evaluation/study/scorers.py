"""The scorers of a fit. Each is saved under its own key, so that a study can gain one later."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from vcm_bridge.errors import InferenceError
from vcm_bridge.evaluation import band_scoring
from vcm_bridge.evaluation.common_errors import common_log_density, has_own_errors
from vcm_bridge.evaluation.scoring import (
    ScoredTimes,
    integrated_errors,
    selection_scores,
    squared_errors,
)
from vcm_bridge.evaluation.study.curve_errors import errors_over_time
from vcm_bridge.evaluation.study.fingerprint import digest
from vcm_bridge.evaluation.study.own_measures import as_columns, wants_fresh
from vcm_bridge.evaluation.study.plan import Block
from vcm_bridge.evaluation.study.records import Score
from vcm_bridge.evaluation.study.sample import Sample
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True)
class Scorer:
    key: str  # changes whenever its results may, for a given fit
    function: Callable[[Fit, Sample], Score]
    optional_as: str = ""  # its name in messages, if a fit that it cannot score still counts

    def __call__(self, fit: Fit, sample: Sample) -> Score:
        with attempt() as scoring:
            try:
                score = self.function(fit, sample)
            except InferenceError as error:
                score = Score(refusals=[str(error)])
        if scoring.status == "ok":
            return replace(score, warnings=scoring.warnings)
        if self.optional_as:
            message = f"{self.optional_as} failed: {scoring.message}"
            return Score(refusals=[message], warnings=scoring.warnings)
        return Score(failure=scoring.message, warnings=scoring.warnings)


def scorers_of(block: Block) -> Iterator[Scorer]:
    """All that the block measures, but for what only the fitting can give."""
    asked, times = block.measures, block.measures.scored_times
    yield _built_in(_losses, times)
    yield _built_in(_selection)
    for term in asked.bands:
        yield _built_in(_band, term, asked.level, times)
    for term in asked.tests:
        yield _built_in(_test, term, asked.level)
    if asked.all_bands:
        yield _built_in(_all_bands, asked.level, times)
    if asked.fdr:
        yield _built_in(_discoveries, asked.fdr)
    if asked.fresh_subjects:
        yield replace(_built_in(_test_error), optional_as="The error on fresh subjects")
        yield replace(_built_in(_density), optional_as="The density of fresh subjects")
    for name, function in block.functions.items():
        key = f"own {name} {digest(function)}"
        yield Scorer(key, partial(_own, name, function), f"The measure {name!r}")


def _built_in(function: Callable[..., Score], *settings: object) -> Scorer:
    key = " ".join(map(str, [function.__name__.lstrip("_"), *settings]))
    return Scorer(key, partial(function, *settings))


def _losses(times: ScoredTimes, fit: Fit, sample: Sample) -> Score:
    errors = integrated_errors(fit, times)
    scaled = sum(
        errors[j] * fit.panel.column(fit.terms[j]).var() for j in errors[1:].nonzero()[0] + 1
    )
    values = {"ise": errors.sum(), "covariate_ise": errors[1:].sum(), "scaled_ise": scaled}
    over_time = errors_over_time(fit, times, sample.fixed_curves)
    return Score({name: float(value) for name, value in values.items()}, over_time=over_time)


def _selection(fit: Fit, sample: Sample) -> Score:
    return Score(selection_scores(set(fit.declared), sample.active, len(sample.panel.terms) - 1))


def _band(term: str, level: float, times: ScoredTimes, fit: Fit, _: Sample) -> Score:
    return _of_term(fit, term, "no_band", lambda: band_scoring.band_scores(fit, term, level, times))


def _test(term: str, level: float, fit: Fit, _: Sample) -> Score:
    def rejection() -> dict[str, float]:
        row = fit.summary([term]).iloc[0]
        if np.isnan(row.p_value):
            raise InferenceError(row.note)
        return {"rejected": float(row.p_value <= 1 - level)}

    return _of_term(fit, term, "no_test", rejection)


def _of_term(fit: Fit, term: str, refused: str, score: Callable[[], dict[str, float]]) -> Score:
    if fit.inference is None or term not in fit.terms:  # an oracle lacks the null terms
        return Score()
    try:
        return Score({f"{name}:{term}": value for name, value in {**score(), refused: 0}.items()})
    except InferenceError as error:
        return Score({f"{refused}:{term}": 1}, refusals=[str(error)])


def _all_bands(level: float, times: ScoredTimes, fit: Fit, sample: Sample) -> Score:
    terms = [term for term in band_scoring.scored_terms(sample.panel) if term in fit.terms]
    by_term, refusals = band_scoring.band_scores_by_term(fit, terms, level, times)
    return Score(band_scoring.pool(by_term), by_term, refusals=refusals)


def _discoveries(fdr: float, fit: Fit, _: Sample) -> Score:
    return Score({} if fit.inference is None else band_scoring.discovery_scores(fit, fdr))


def _test_error(fit: Fit, sample: Sample) -> Score:
    return Score({"test_mse": float(squared_errors(fit, sample.fresh_for(fit)).mean())})


def _density(fit: Fit, sample: Sample) -> Score:
    densities = fit.log_density(sample.fresh_for(fit))
    plug_in = densities.attrs["kind"] == "plug-in"
    values = {"elpd": densities.mean(), "plug_in": plug_in}
    values["elpd_common"] = common_log_density(fit, sample.fresh_for(fit)).mean()
    if has_own_errors(fit):
        values["elpd_own"] = values["elpd"]
    return Score({name: float(value) for name, value in values.items()})


def _own(name: str, function: Callable[..., Any], fit: Fit, sample: Sample) -> Score:
    more = {"fresh": sample.fresh_for(fit)} if wants_fresh(function) else {}
    return Score(as_columns(name, function(fit, **more)))
