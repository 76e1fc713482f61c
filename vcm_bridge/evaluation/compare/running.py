"""Running a comparison: every method on the same data and folds, judged by one scorer."""

from collections import ChainMap, Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vcm_bridge.arrays import BoolArray, IntArray
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.evaluation.band_scoring import active_units, scored_terms
from vcm_bridge.evaluation.compare import outer_folds, tabulating
from vcm_bridge.evaluation.compare.averages import average_table
from vcm_bridge.evaluation.compare.claims import claim_table
from vcm_bridge.evaluation.compare.distributions import prediction_tables
from vcm_bridge.evaluation.compare.field import choose_field, left_out
from vcm_bridge.evaluation.compare.performance import (
    difference_table,
    gather,
    held_out_of,
    score_table,
)
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.evaluation.compare.scheduling import run_trials
from vcm_bridge.evaluation.compare.settings import Settings
from vcm_bridge.evaluation.compare.trials import HeldOutFit, Score, Trial, WholeFit
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.scoring import true_curves
from vcm_bridge.evaluation.versions import software_versions
from vcm_bridge.execution.running import count_jobs
from vcm_bridge.methods.attempt import check_inputs
from vcm_bridge.methods.registry import REFERENCE
from vcm_bridge.model.influence import leading_terms
from vcm_bridge.panel.description import describe
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.progress import Progress
from vcm_bridge.results.diagnostics import log_advice
from vcm_bridge.results.fit import Fit

_TERMS_SHOWN = 6
_CURVES_ONLY = (
    "Only the curves were scored, as curves_only asks. So there are no densities, prediction "
    "intervals or checks of the models, and a method in R whose bands cost extra work has none."
)


def run_comparison(
    panel: Panel,
    settings: Settings,
    jobs: int = 1,
    progress: Progress | None = None,
    scheduler: Any = None,
) -> Results:
    """Bad input raises before any fit; after that, a method that fails only gets its status."""
    check_inputs(panel, settings.seed)
    jobs = count_jobs(jobs, scheduler)
    for term in (*(settings.terms or ()), *(claim.term for claim in settings.claims)):
        panel.position(term)
    splits = []
    if settings.folds is not None:
        splits = outer_folds.repeated_folds(panel, settings.folds, settings.seed, settings.repeats)
    held_out = list(_held_out(panel, splits, settings.forecast))
    entrants, notes = choose_field(panel, settings)
    notes += [_CURVES_ONLY] * settings.curves_only

    trials = [trial for one in entrants for trial in _trials(one, panel, settings, held_out)]
    outcomes = run_trials(trials, jobs, scheduler, progress)
    if not splits and all(one.attempt.bad_input for one in outcomes.values()):
        raise UnsuitableMethodError(" ".join(one.attempt.message for one in outcomes.values()))
    performances = [gather(entrant, trials, outcomes) for entrant in entrants]
    passed_over = [one for one in performances if one.entrant.optional and one.refused]
    performances = [one for one in performances if one not in passed_over]
    notes += [left_out(one.label, one.message) for one in passed_over]

    fits = {one.label: one.fit for one in performances if one.fit is not None}
    rivals = [one for one in performances if one.entrant.source != REFERENCE] or performances
    notes += _shared_advice([one.fit for one in rivals if one.fit is not None])
    covariates = tabulating.covariate_table(rivals, settings.fdr)
    effects = tabulating.effect_table(rivals)
    discovered = covariates[covariates["discovered"].astype(bool)]
    shown = _shown_terms(panel, settings, list(fits.values()), discovered)
    with threadpool_limits(1):
        bands = tabulating.band_table(rivals, shown, settings.level, settings.kind)
        at_means = tabulating.at_means_table(rivals, settings.level, settings.kind)
        terms = tabulating.term_table(rivals)
        averages = average_table(
            rivals, [*(settings.terms or ()), *discovered["covariate"], *shown], settings.level
        )
    listed = tabulating.listed_terms(panel, list(fits.values()), shown)
    curves = tabulating.curve_table(fits, listed, bands)
    units = outer_folds.independent_units(panel, splits[0]) if splits else panel.subject_index
    in_r = ChainMap(*(fit.details.get("r_versions", {}) for fit in fits.values()))
    manifest = {
        **_record(panel, settings, splits, shown),
        "method_notes": list(filter(None, notes)),
        "methods": [one.record() for one in performances],
        "versions": software_versions(in_r),
    }
    scores = score_table(performances, units, panel, settings.forecast)
    differences = difference_table(performances, units, settings.forecast)
    claims = claim_table(settings.claims, curves)
    tables = (scores, differences, curves, bands, terms, claims)
    predictions, densities = prediction_tables(held_out_of(performances))
    return Results(
        *tables,
        manifest,
        fits,
        covariates,
        at_means,
        effects=effects,
        averages=averages,
        predictions=predictions,
        densities=densities,
        checks=tabulating.check_table(rivals),
        convergence=tabulating.convergence_table(performances),
    )


_HeldOut = tuple[BoolArray, Score, int, int]  # marks of visits, the score, the repeat and the fold


def _held_out(panel: Panel, splits: Sequence[IntArray], forecast: bool) -> Iterator[_HeldOut]:
    scores: dict[Score, BoolArray] = {"cv": np.ones(panel.n_visits, dtype=bool)}
    if forecast:
        scores["forecast"] = outer_folds.last_visits(panel)
    for score, scored in scores.items():
        for repeat, folds in enumerate(splits):
            for fold in range(folds.max() + 1):
                if (marks := scored & (folds == fold)).any():
                    yield marks, score, repeat, fold


def _trials(
    entrant: Entrant, panel: Panel, settings: Settings, held_out: Sequence[_HeldOut]
) -> Iterator[Trial]:
    scored = () if entrant.source == REFERENCE else _scored_terms(panel, settings)
    quick, level = settings.curves_only, settings.level
    yield WholeFit(entrant, panel, settings.seed, scored, level, bool(held_out), quick)
    for marks, score, repeat, fold in held_out:
        seed = settings.seed + repeat
        yield HeldOutFit(entrant, panel, seed, marks, score, repeat, fold, level, quick)


def _shared_advice(fits: Sequence[Fit]) -> list[str]:
    """The advice on the response's scale that at least half of the fits give."""
    votes = Counter(advice for fit in fits for advice in log_advice(fit.subject_model))
    return [advice for advice, count in votes.items() if 2 * count >= len(fits)]


def _scored_terms(panel: Panel, settings: Settings) -> tuple[str, ...]:
    """Terms picked for their influence would flatter some method's bands, so none is."""
    return () if panel.truth is None else tuple(settings.terms or scored_terms(panel))


def _shown_terms(
    panel: Panel, settings: Settings, fits: Sequence[Fit], discovered: pd.DataFrame
) -> list[str]:
    """Unless the user chose: those that most methods discover, then those of most influence.

    Ties go to the first method's discoveries, with which the report opens.
    """
    if settings.terms:
        chosen = list(settings.terms)
    elif len(panel.terms) <= _TERMS_SHOWN:
        chosen = [term for term in panel.terms if term not in panel.shaped]
    elif fits:
        votes = Counter(
            panel.terms[j] for name in discovered["covariate"] for j in panel.units[name]
        )
        first = discovered["covariate"][discovered["method"].isin(discovered["method"][:1])]
        opening = {panel.terms[j] for name in first for j in panel.units[name]}
        _, *ranked = leading_terms(panel, [fit.expansion for fit in fits], len(panel.terms))
        ranked = sorted(
            dict.fromkeys([*ranked, *votes]), key=lambda term: (-votes[term], term not in opening)
        )
        chosen = [INTERCEPT, *(k for k in ranked if k not in panel.shaped)][:_TERMS_SHOWN]
    else:
        chosen = [INTERCEPT]
    return list(dict.fromkeys([*chosen, *(claim.term for claim in settings.claims)]))


def _record(
    panel: Panel, settings: Settings, splits: Sequence[IntArray], shown: list[str]
) -> dict[str, Any]:
    truth = true_curves(panel)
    return {
        "kind": "comparison" if splits else "fit",
        "title": settings.title,
        "notes": list(dict.fromkeys([*settings.notes, *panel.notes])),
        "seed": settings.seed,
        "data": {
            "sha256": panel.digest,
            "subject": panel.subject_name,
            "time": panel.time_name,
            "response": panel.response_name,
            "family": panel.family,
            "event": panel.response_levels[1] if panel.response_levels else None,
            "exposure": panel.size_names.get("exposure"),
            "cluster": panel.cluster_name,
            "n_clusters": int(panel.clusters.max()) + 1,
            "dated": panel.dated,
            "n_subjects": panel.n_subjects,
            "n_visits": panel.n_visits,
            "n_covariates": len(panel.terms) - 1,
            "description": describe(panel),
            "profile": tabulating.response_profile(panel),
            "true_terms": None if panel.truth is None else list(truth),
            "true_covariates": None if panel.truth is None else sorted(active_units(panel)),
            "true_curve_at_means": tabulating.true_curve_at_means(panel),
            "true_curves": {term: truth[term] for term in shown if term in truth},
        },
        "options": {
            "terms": shown,
            "terms_chosen_from_data": not settings.terms and len(shown) < len(panel.terms),
            "every_term_tested": True,  # folders of earlier releases may say otherwise
            "level": settings.level,
            "kind": settings.kind,
            "scored_terms": _scored_terms(panel, settings),
            "fdr": settings.fdr,
            "repeats": settings.repeats,
            "forecast": settings.forecast,
            "curves_only": settings.curves_only,
            "unpenalized": settings.unpenalized,
            "claims": [asdict(claim) for claim in settings.claims],
        },
        "folds": outer_folds.record_folds(panel, splits) if splits else None,
    }
