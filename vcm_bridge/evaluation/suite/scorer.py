"""The suite's measures of one fit."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.evaluation.band_scoring import active_terms, pooled_band_scores, scored_terms
from vcm_bridge.evaluation.common_errors import common_log_density, has_own_errors
from vcm_bridge.evaluation.scoring import integrated_errors, prediction_losses, selection_scores
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

LEVEL = 0.95
_MOST_DRAWS = 2000  # that are scored; longer chains are thinned
_DIGITS = 6

# By measure: one value for a replicate, and one for each held-out subject of a real panel's fold.
Scores = dict[str, list[float]]


def score_fit(fit: Fit, held_out: Panel) -> Scores:
    """A measure that the method cannot have, as coverage without bands, is absent."""
    if fit.posterior is not None:
        every = -(-int(np.prod(fit.posterior.shape)) // _MOST_DRAWS)
        fit = fit.thinned(every) if every > 1 else fit
    densities = {"elpd_common": common_log_density(fit, held_out)}
    if has_own_errors(fit):
        densities["elpd_own"] = fit.predictive.log_density(held_out)
    if fit.panel.truth is None:
        order = np.argsort(np.array(held_out.subjects))
        found = {"loss": _subjects_losses(fit, held_out), **densities}
        return {name: _short(values[order]) for name, values in found.items()}
    means = {name: values.mean() for name, values in densities.items()}
    return {name: _short([value]) for name, value in {**_against_truth(fit), **means}.items()}


def _against_truth(fit: Fit) -> dict[str, float]:
    """The intercept is left out, since packages differ in whether they fit or centre one."""
    panel = fit.panel
    selection = selection_scores(set(fit.declared), active_terms(panel), len(panel.terms) - 1)
    scores = {"loss": float(integrated_errors(fit)[1:].sum()), "f1": selection["f1"]}
    bands, refusals = pooled_band_scores(fit, scored_terms(panel), LEVEL)
    if bands and not refusals:  # a mean over the easier curves alone would flatter the method
        scores |= {name: bands[name] for name in ("interval_score", "coverage")}
    return scores


def _subjects_losses(fit: Fit, held_out: Panel) -> Array:
    """(n,) the mean over a subject's visits of the squared error, or of a family's deviance."""
    losses = prediction_losses(fit, held_out, fit.predict_unseen(held_out))[1]
    return np.asarray(np.add.reduceat(losses, held_out.starts[:-1]) / np.diff(held_out.starts))


def _short(values: Array | list[float]) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in values]
