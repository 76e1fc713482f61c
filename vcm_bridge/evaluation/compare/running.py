"""Running a comparison: every method on the same data and folds, judged by one scorer."""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from threadpoolctl import threadpool_limits

from vcm_bridge.arrays import IntArray
from vcm_bridge.errors import MethodFailedError, MethodUnavailableError, UnsuitableMethodError
from vcm_bridge.evaluation.compare import tabulating
from vcm_bridge.evaluation.compare.claims import claim_table
from vcm_bridge.evaluation.compare.outer_folds import independent_units, outer_folds, record_folds
from vcm_bridge.evaluation.compare.performance import difference_table, gather, score_table
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.evaluation.compare.scheduling import Progress, run_tasks
from vcm_bridge.evaluation.compare.settings import Settings
from vcm_bridge.evaluation.compare.tasks import Task
from vcm_bridge.evaluation.compare.term_tests import tests_every_term
from vcm_bridge.evaluation.entrants import Entrant, make_entrants
from vcm_bridge.evaluation.versions import software_versions
from vcm_bridge.execution.workers import count_jobs
from vcm_bridge.methods.attempt import check_inputs
from vcm_bridge.methods.registry import REFERENCE
from vcm_bridge.model.influence import leading_terms
from vcm_bridge.panel.description import describe
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.r.method import RMethod
from vcm_bridge.results.fit import Fit

_TERMS_SHOWN = 6


def run_comparison(
    panel: Panel, settings: Settings, jobs: int = 1, progress: Progress | None = None
) -> Results:
    """Bad input raises before any fit; after that, a method that fails only gets its status."""
    check_inputs(panel, settings.seed)
    jobs = count_jobs(jobs)
    for term in (*(settings.terms or ()), *(claim.term for claim in settings.claims)):
        panel.position(term)
    folds = None if settings.folds is None else outer_folds(panel, settings.folds, settings.seed)
    entrants = _with_reference(settings.entrants) if folds is not None else settings.entrants
    _check_r_options(entrants)

    held_out = [None, *range(0 if folds is None else folds.max() + 1)]
    tasks = [Task(one, panel, folds, fold, settings.seed) for one in entrants for fold in held_out]
    outcomes = run_tasks(tasks, jobs, progress)
    if folds is None and all(one.attempt.bad_input for one in outcomes.values()):
        raise UnsuitableMethodError(" ".join(one.attempt.message for one in outcomes.values()))
    performances = [gather(entrant, outcomes) for entrant in entrants]

    fits = {one.label: one.fit for one in performances if one.fit is not None}
    shown = _shown_terms(panel, settings, list(fits.values()))
    rivals = [one for one in performances if one.entrant.source != REFERENCE] or performances
    with threadpool_limits(1):
        bands = tabulating.band_table(rivals, shown, settings.level, settings.kind)
        terms = tabulating.term_table(rivals, shown)
    listed = tabulating.listed_terms(panel, list(fits.values()), shown)
    curves = tabulating.curve_table(fits, listed, bands)
    units = panel.subject_index if folds is None else independent_units(panel, folds)
    in_r = ChainMap(*(fit.details.get("r_versions", {}) for fit in fits.values()))
    manifest = {
        **_record(panel, settings, folds, shown),
        "methods": [one.record() for one in performances],
        "versions": software_versions(in_r),
    }
    scores = score_table(performances, units, truth_known=panel.truth is not None)
    differences = difference_table(performances, units)
    claims = claim_table(settings.claims, curves)
    return Results(scores, differences, curves, bands, terms, claims, manifest, fits)


def _with_reference(entrants: Sequence[Entrant]) -> Sequence[Entrant]:
    if any(one.source == one.label == REFERENCE for one in entrants):
        return entrants
    return make_entrants([*entrants, REFERENCE])


def _check_r_options(entrants: Sequence[Entrant]) -> None:
    """Only R knows a script's options, and a mistyped one should not cost a whole run."""
    for method in (entrant.method for entrant in entrants):
        if isinstance(method, RMethod) and method.options:
            try:
                method.warm_up()
            except (MethodFailedError, MethodUnavailableError) as error:
                if isinstance(error, KeyboardInterrupt):  # the others recur as the method's status
                    raise KeyboardInterrupt from None


def _shown_terms(panel: Panel, settings: Settings, fits: Sequence[Fit]) -> list[str]:
    if settings.terms:
        chosen = list(settings.terms)
    elif len(panel.terms) <= _TERMS_SHOWN:
        chosen = list(panel.terms)
    elif fits:
        chosen = leading_terms(panel, [fit.expansion for fit in fits], _TERMS_SHOWN)
    else:
        chosen = [INTERCEPT]
    return list(dict.fromkeys([*chosen, *(claim.term for claim in settings.claims)]))


def _record(
    panel: Panel, settings: Settings, folds: IntArray | None, shown: list[str]
) -> dict[str, Any]:
    truth = tabulating.true_curves(panel)
    return {
        "kind": "fit" if folds is None else "comparison",
        "title": settings.title,
        "notes": list(dict.fromkeys([*settings.notes, *panel.notes])),
        "seed": settings.seed,
        "data": {
            "sha256": panel.digest,
            "subject": panel.subject_name,
            "time": panel.time_name,
            "response": panel.response_name,
            "dated": panel.dated,
            "n_subjects": panel.n_subjects,
            "n_visits": panel.n_visits,
            "n_covariates": len(panel.terms) - 1,
            "description": describe(panel),
            "profile": tabulating.response_profile(panel),
            "true_terms": None if panel.truth is None else list(truth),
            "true_curves": {term: truth[term] for term in shown if term in truth},
        },
        "options": {
            "terms": shown,
            "terms_chosen_from_data": not settings.terms and len(shown) < len(panel.terms),
            "every_term_tested": tests_every_term(panel),
            "level": settings.level,
            "kind": settings.kind,
            "claims": [asdict(claim) for claim in settings.claims],
        },
        "folds": None if folds is None else record_folds(panel, folds),
    }
