"""Where the subjects' random curves centre, given that the fitted mean is that of those seen.

If subjects who do badly leave early, a mean over the visits flatters those who remain, and
everyone's own curve centres elsewhere. Generalised least squares finds that centre.
"""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.panel.panel import Panel

_PRECISIONS = np.logspace(0, 5, 30)
_LEAST_EVIDENCE = 1.0  # in log-likelihood: Akaike's price for one more parameter


def subject_sums(
    panel: Panel, factors: Array, noise: Array, residuals: Array
) -> tuple[Array, Array]:
    """(n, L, L) information and (n, L) scores on each subject's weights of the (N, L) factors."""
    schedule, weighted = Schedule.by_visit(panel), factors / noise[:, None]
    return schedule.products(weighted, factors), schedule.scores(weighted, residuals[None])[0]


def mean_scores(grams: Array, scores: Array) -> Array:
    """(L,) the mean weight of each factor, shrunk by empirical Bayes; zero without evidence."""
    learnt = np.concatenate([grams, scores[..., None]], axis=2)
    solved = np.linalg.solve(np.eye(scores.shape[1]) + grams, learnt).sum(axis=0)
    information, score = solved[:, :-1], solved[:, -1]
    sizes, vectors = np.linalg.eigh((information + information.T) / 2)
    rotated, totals = vectors.T @ score, np.maximum(sizes, 0) + _PRECISIONS[:, None]
    evidence = np.sum(rotated**2 / totals - np.log(totals / _PRECISIONS[:, None]), axis=1) / 2
    found = vectors @ (rotated / totals[evidence.argmax()])
    return np.asarray(found * (evidence.max() > _LEAST_EVIDENCE))
