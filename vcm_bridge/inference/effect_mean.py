"""Where the subjects' random curves centre, given that the fitted mean is that of those seen.

If subjects who do badly leave early, a mean over the visits flatters those who remain, and
everyone's own curve centres elsewhere. Generalised least squares finds that centre.
"""

import numpy as np

from vcm_bridge.arrays import Array, IntArray

_PRECISIONS = np.logspace(0, 5, 30)
_LEAST_EVIDENCE = 1.0  # in log-likelihood: Akaike's price for one more parameter


def mean_scores(factors: Array, noise: Array, residuals: Array, starts: IntArray) -> Array:
    """(L,) the mean weight of each factor, shrunk by empirical Bayes; zero without evidence.

    `factors` is (N, L), `noise` and `residuals` are (N,), and `starts` bounds each subject's rows.
    """
    identity = np.eye(factors.shape[1])
    information, score = np.zeros_like(identity), np.zeros(len(identity))
    for rows in map(slice, starts, starts[1:]):
        weighted = factors[rows].T / noise[rows]
        learnt = weighted @ np.column_stack([factors[rows], residuals[rows]])
        solved = np.linalg.solve(identity + learnt[:, :-1], learnt)
        information += solved[:, :-1]
        score += solved[:, -1]
    sizes, vectors = np.linalg.eigh((information + information.T) / 2)
    rotated, totals = vectors.T @ score, np.maximum(sizes, 0) + _PRECISIONS[:, None]
    evidence = np.sum(rotated**2 / totals - np.log(totals / _PRECISIONS[:, None]), axis=1) / 2
    found = vectors @ (rotated / totals[evidence.argmax()])
    return np.asarray(found * (evidence.max() > _LEAST_EVIDENCE))
