"""The fits of a comparison: each method to all the data, and then without some of it."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal

import pandas as pd

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.datasets.simulation import Design
from vcm_bridge.errors import VcmError
from vcm_bridge.evaluation.band_scoring import pooled_band_scores
from vcm_bridge.evaluation.compare.model_checks import chain_summary, predictive_check
from vcm_bridge.evaluation.compare.term_tests import (
    TermTests,
    estimate_effects,
    summarise_terms,
    test_covariates,
)
from vcm_bridge.evaluation.distribution_scoring import DistributionScores, score_distribution
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.scoring import prediction_losses
from vcm_bridge.methods.attempt import Attempt, attempt, checked_fit
from vcm_bridge.methods.protocol import (
    check_can_fit,
    curves_only,
    predictions_only,
    settings_of,
    warm_up,
)
from vcm_bridge.methods.registry import NATIVE, make_method
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

Score = Literal["cv", "forecast"]  # of unseen subjects, and of known subjects' last visits


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a fit yields, whether to all the data or without some."""

    attempt: Attempt
    errors: Array | None = None  # (2, ·) the squared error and the deviance at held-out visits
    fit: Fit | None = None
    tests: TermTests | None = None
    covariates: TermTests | None = None  # where the method makes tests
    band_scores: dict[str, float] = field(default_factory=dict)  # where the truth is known
    converged: bool | None = None  # of whatever the scores rest on
    chains: dict[str, Any] = field(default_factory=dict)  # see `chain_summary`
    check: pd.DataFrame | None = None  # see `predictive_check`
    predictions: Array | None = None  # at each visit of the held-out subjects
    distribution: DistributionScores | None = None  # of the held-out subjects
    effects: TermTests | None = None  # where its estimates have a covariance
    settings: dict[str, Any] | None = None  # which take a running R to resolve


@dataclass(frozen=True, eq=False)
class WholeFit:
    """The fit to all the data, with the tests and the scores of bands that need its worker."""

    entrant: Entrant
    panel: Panel
    seed: int
    scored_terms: tuple[str, ...]
    level: float
    checked: bool  # whether to check its chains, and its model against the data
    quick: bool = False  # whether only its curves are wanted

    def __call__(self) -> Outcome:
        with attempt() as preparing:
            if self.entrant.optional:
                check_can_fit(self.entrant.method, self.panel)
            prepare(self.entrant, self.panel)
        if preparing.status != "ok":
            return Outcome(preparing)
        with attempt() as fitting:
            method = curves_only(self.entrant.method) if self.quick else self.entrant.method
            fit = checked_fit(method, self.panel, self.seed)
            fitting.warnings += fit.warnings
        if fitting.status != "ok":
            return Outcome(fitting)
        scores: dict[str, float] = {}
        with attempt() as scoring:
            scores, refusals = pooled_band_scores(fit, self.scored_terms, self.level)
            fitting.warnings += [f"A band was not scored. {reason}" for reason in refusals[:1]]
        if scoring.status != "ok":
            fitting.warnings.append(f"The bands were not scored. {scoring.message}")
        # The effects come first: each term's estimate then serves its test too.
        effects = estimate_effects(fit, self.level)
        tests, covariates = summarise_terms(fit), test_covariates(fit)
        outcome = Outcome(fitting, None, fit, tests, covariates, scores, effects=effects)
        outcome = replace(outcome, settings=settings_of(self.entrant.method))
        checked = self.checked and not self.quick
        return _with_checks(outcome, fit, self.seed) if checked else outcome


@dataclass(frozen=True, eq=False)
class HeldOutFit:
    """A fit without the marked visits, which it then predicts. `repeat` and `fold` count from 0."""

    entrant: Entrant
    panel: Panel
    seed: int
    held_out: BoolArray
    score: Score
    repeat: int
    fold: int
    level: float
    quick: bool = False  # whether to score its predictions, and not their distribution

    def __call__(self) -> Outcome:
        unseen = self.score == "cv"
        with attempt() as scoring:
            training, held_out = self.panel.split(self.held_out)
            method = (predictions_only if unseen and not self.quick else curves_only)(
                self.entrant.method
            )
            fit = checked_fit(method, training, self.seed)
            scoring.warnings += fit.warnings
            if unseen:
                predictions = fit.predict_unseen(held_out)
            else:
                predictions = fit.predict_subjects(held_out)["prediction"].to_numpy()
            errors = prediction_losses(fit, held_out, predictions)
        if scoring.status != "ok" or not unseen:
            return Outcome(scoring, errors if scoring.status == "ok" else None)
        outcome = Outcome(scoring, errors, predictions=predictions[held_out.rows])
        if self.quick:
            return outcome
        with attempt() as further:
            outcome = replace(outcome, converged=fit.converged)
            scores = score_distribution(fit, held_out, self.level, self.seed + self.fold)
            outcome = replace(outcome, distribution=scores)
        if further.status != "ok":
            scoring.warnings.append(f"It has no predictive distribution. {further.message}")
        return outcome


def _with_checks(outcome: Outcome, fit: Fit, seed: int) -> Outcome:
    with attempt() as checking:
        # The chains beside a mode give its bands, and none of its scores.
        converged = None if fit.posterior and fit.posterior.estimate == "mode" else fit.converged
        outcome = replace(outcome, converged=converged, chains=chain_summary(fit))
        outcome = replace(outcome, check=predictive_check(fit, seed))
    if checking.status != "ok":
        outcome.attempt.warnings.append(f"Its model was not checked. {checking.message}")
    return outcome


Trial = WholeFit | HeldOutFit


def prepare(entrant: Entrant, panel: Panel) -> None:
    """Start R or load compiled code, which is no part of a method's time."""
    warm_up(entrant.method)
    if entrant.source in NATIVE:
        _warm_up(entrant.source, bool(panel.x_names), bool(panel.z_names))


@cache
def _warm_up(name: str, invariant: bool, varying: bool) -> None:
    p, q = 3 * invariant, 3 * varying
    with suppress(VcmError):
        design = Design(
            n_subjects=20, n_times=6, n_invariant=p, n_varying=q, n_active=min(1, p + q)
        )
        make_method(name).fit(design.generate(0))
