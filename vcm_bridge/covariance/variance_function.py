"""How the spread of a subject's errors depends on its time-invariant covariates."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.model.columns import NEGLIGIBLE, Columns
from vcm_bridge.panel.panel import Panel

LEADING = 2  # principal components, which tell the size of a subject's random curve


def with_variance_function(
    panel: Panel, working: WorkingModel, x: Columns, residuals: Array
) -> WorkingModel:
    """With a scale for each subject's random curve and one for its noise, from (N,) residuals."""
    whiten = Whitening(panel, working)
    whitened, counts = whiten(residuals[None])[0], whiten.schedule.counts
    own = whiten.leading_squares(whitened, LEADING)
    rest = np.maximum(whiten.schedule.totals(whitened**2) - own, 0)
    noise = _scales(x, rest, np.maximum(counts - LEADING, 0))
    ratios = _scales(x, own / noise**2, np.minimum(counts, LEADING))
    if np.ptp(ratios) == 0:
        return replace(working, scales=noise)
    precisions, factors = map(whiten.schedule.at_visits, (working.precisions, working.factors))
    return WorkingModel(
        working.response, precisions, factors * ratios[panel.subject_index, None], noise
    )


def _scales(x: Columns, squares: Array, counts: IntArray) -> Array:
    """(n,) the errors' relative standard deviations, from each subject's sum of squared whitened
    residuals on that many degrees of freedom.

    Their log is a parabola in the normal scores of the one covariate that explains it best, or
    free for each level of a factor. They are all 1 unless the likelihood ratio passes Akaike's
    criterion, with a price for the search. They depend on the covariates alone, so that weighting
    by them leaves the meaning of every curve as it is.
    """
    n, ones, roots = np.count_nonzero(counts), np.ones(len(counts)), np.sqrt(counts)
    if not x.names or n < 3 or not squares[counts > 0].any():
        return ones
    means = squares / np.maximum(counts, 1)
    logs = np.log(means + np.median(means[means > 0]) / n)
    logs = (logs - np.average(logs, weights=counts)) * roots
    scores = ndtri((rankdata(x.values.astype(np.float32), axis=1) - 0.5) / len(ones))
    scores = np.where(x.widths[x.owners, None] > 1, x.values, scores)
    centred = (scores - np.average(scores, axis=1, weights=counts)[:, None]) * roots
    shares = (centred @ logs) ** 2 / np.maximum(np.sum(centred**2, axis=1), 1e-300)
    own = scores[x.of(np.array([np.argmax((x.unit_sums(shares) / x.widths).astype(np.float32))]))]
    design = np.vstack([ones, own, own**2] if len(own) == 1 else [ones, own]).T
    slopes, _, rank, _ = np.linalg.lstsq(design * roots[:, None], logs, rcond=NEGLIGIBLE)
    left = np.sum((logs - design @ slopes * roots) ** 2) / max(logs @ logs, 1e-300)
    if -(n - rank) * np.log(max(left, 1e-300)) <= 2 * (rank - 1) + 2 * np.log(2 * len(x.names)):
        return ones
    variances = np.exp(design @ slopes)
    return np.asarray(np.sqrt(variances * np.sum(squares / variances) / counts.sum()))
