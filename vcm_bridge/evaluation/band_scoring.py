"""Judging a fit's bands and discoveries against the true curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.evaluation.scoring import true_curves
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


def band_scores(fit: Fit, term: str, level: float) -> dict[str, float]:
    """Of one term's simultaneous band and pointwise intervals, in the curve's own units."""
    times = fit.panel.time_map.grid(BAND_TIMES)
    truth = true_curves(fit.panel, BAND_TIMES).get(term, np.zeros(BAND_TIMES))
    band, intervals = fit.band(term, times, level), fit.band(term, times, level, "pointwise")
    lower, upper = intervals.lower.to_numpy(), intervals.upper.to_numpy()
    return {
        "coverage": float(((band.lower <= truth) & (truth <= band.upper)).all()),
        "pointwise_coverage": ((lower <= truth) & (truth <= upper)).mean(),
        "length": (band.upper - band.lower).max(),
        "width": (band.upper - band.lower).mean(),
        "interval_score": interval_score(lower, upper, truth, level).mean(),
    }


def pooled_band_scores(
    fit: Fit, terms: Sequence[str], level: float
) -> tuple[dict[str, float], list[str]]:
    """The means of `band_scores` over the terms, and the reasons for any band refused.

    Widths and interval scores are multiplied by the covariate's standard deviation, which puts
    them in the response's units, so that no covariate counts for more because of its own.
    """
    if fit.inference is None or not terms:
        return {}, []
    rows, refusals = {}, []
    for term in terms:
        try:
            rows[term] = band_scores(fit, term, level)
        except InferenceError as error:
            refusals.append(str(error))
    means = {"no_band": len(refusals) / len(terms)}
    if rows:
        table = pd.DataFrame.from_dict(rows, orient="index")
        spread = [1.0 if term == INTERCEPT else fit.panel.column(term).std() for term in rows]
        active = table.index.isin(list(true_curves(fit.panel, BAND_TIMES)))
        means |= {
            "coverage": table["coverage"].mean(),
            "active_coverage": table["coverage"][active].mean(),
            "null_coverage": table["coverage"][~active].mean(),
            "pointwise_coverage": table["pointwise_coverage"].mean(),
            "width": (table["width"] * spread).mean(),
            "interval_score": (table["interval_score"] * spread).mean(),
        }
    return {name: float(mean) for name, mean in means.items() if not np.isnan(mean)}, refusals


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
