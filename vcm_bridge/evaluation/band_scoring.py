"""Judging a fit's bands and discoveries against the true curves."""

from collections.abc import Mapping, Sequence

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.evaluation.scoring import ScoredTimes, scored_range, true_curves
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.results.findings import discoveries
from vcm_bridge.results.fit import Fit

BAND_TIMES = 201  # the times at which bands are checked, both ends among them
POOLED = (
    *("coverage", "active_coverage", "null_coverage", "pointwise_coverage"),
    *("width", "interval_score", "no_band"),
)
OF_DISCOVERIES = ("false_discovery_rate", "power", "discoveries")
_MOST_ACTIVE, _MOST_NULL = 10, 5


def active_terms(panel: Panel) -> set[str]:
    """The covariates whose true curve is not zero."""
    return true_curves(panel, BAND_TIMES).keys() - {INTERCEPT}


def scored_terms(panel: Panel) -> list[str]:
    """Up to ten active covariates and five others, evenly spaced. No fit has a say in them."""
    active, chosen = active_terms(panel), []
    for wanted, most in ((True, _MOST_ACTIVE), (False, _MOST_NULL)):
        terms = [term for term in panel.terms[1:] if (term in active) == wanted]
        places = np.linspace(0, len(terms) - 1, min(most, len(terms))).round().astype(int)
        chosen += [terms[place] for place in places]
    return chosen


def interval_score(lower: Array, upper: Array, truth: Array, level: float) -> Array:
    """The width, plus 2 / (1 − level) times any miss (Gneiting and Raftery, 2007)."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return upper - lower + 2 / (1 - level) * miss


def band_scores(
    fit: Fit, term: str, level: float, scored_times: ScoredTimes = "observed"
) -> dict[str, float]:
    """Of one term's simultaneous band and pointwise intervals, in the curve's own units."""
    panel = fit.panel
    times = np.linspace(*scored_range(panel, scored_times), BAND_TIMES)
    truth = np.asarray(panel.truth(times).get(term, np.zeros(BAND_TIMES)))  # type: ignore[misc]
    band, intervals = fit.band(term, times, level), fit.band(term, times, level, "pointwise")
    lower, upper = intervals.lower.to_numpy(), intervals.upper.to_numpy()
    scores = {
        "coverage": ((band.lower <= truth) & (truth <= band.upper)).all(),
        "pointwise_coverage": ((lower <= truth) & (truth <= upper)).mean(),
        "length": (band.upper - band.lower).max(),
        "width": (band.upper - band.lower).mean(),
        "interval_score": interval_score(lower, upper, truth, level).mean(),
    }
    return {name: float(score) for name, score in scores.items()}


def band_scores_by_term(
    fit: Fit, terms: Sequence[str], level: float, scored_times: ScoredTimes = "observed"
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Each term's part in the measures of `POOLED`, and the reasons for any band refused.

    Widths and interval scores are multiplied by the covariate's standard deviation, which puts
    them in the response's units, so that no covariate counts for more because of its own.
    """
    rows, refusals, active = {}, [], true_curves(fit.panel, BAND_TIMES)
    for term in terms if fit.inference is not None else ():
        try:
            scores = band_scores(fit, term, level, scored_times)
        except InferenceError as error:
            rows[term] = {"no_band": 1.0}
            refusals.append(str(error))
            continue
        spread = 1.0 if term == INTERCEPT else float(fit.panel.column(term).std())
        rows[term] = {
            "coverage": scores["coverage"],
            "active_coverage" if term in active else "null_coverage": scores["coverage"],
            "pointwise_coverage": scores["pointwise_coverage"],
            "width": scores["width"] * spread,
            "interval_score": scores["interval_score"] * spread,
            "no_band": 0.0,
        }
    return rows, refusals


def pool(by_term: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """Each measure's mean over the terms that have it."""
    found = {name: [row[name] for row in by_term.values() if name in row] for name in POOLED}
    return {name: float(np.mean(values)) for name, values in found.items() if values}


def pooled_band_scores(
    fit: Fit, terms: Sequence[str], level: float
) -> tuple[dict[str, float], list[str]]:
    """The means of `band_scores_by_term`, and the reasons for any band refused."""
    by_term, refusals = band_scores_by_term(fit, terms, level)
    return pool(by_term), refusals


def active_units(panel: Panel) -> set[str]:
    """The covariates, a factor counted once, that have a true curve."""
    active = active_terms(panel)
    return {
        name
        for name, positions in panel.units.items()
        if any(panel.terms[position] in active for position in positions)
    }


def discovery_scores(fit: Fit, fdr: float) -> dict[str, float]:
    """The share of discoveries that are false (0 if there are none), and of true curves found."""
    found, active = set(discoveries(fit, fdr)), active_units(fit.panel)
    scores = {"false_discovery_rate": len(found - active) / max(len(found), 1)}
    if active:
        scores["power"] = len(found & active) / len(active)
    return {**scores, "discoveries": len(found)}
