"""A quick score test, for every numeric covariate, of residuals bending with it."""

from collections.abc import Iterable

import numpy as np
from scipy.special import chdtrc
from scipy.stats import rankdata

from vcm_bridge.arrays import Array
from vcm_bridge.inference.standard_errors import summing
from vcm_bridge.model.columns import NEGLIGIBLE
from vcm_bridge.panel.panel import Panel

DEGREE = 3  # of the polynomial in a covariate's ranks: enough for a log, a U or an S
_CHUNK = 1 << 20  # numbers of the covariates at one time, which bounds the memory


def bends(values: Array) -> Array:
    """(P, DEGREE, rows) functions of (P, rows) covariates that are uncorrelated with a line.

    They are made of ranks, so that no far value has much leverage. Each has mean square 1, or is
    zero where the covariate has too few values.
    """
    ranks = (2 * rankdata(values, axis=1) - 1) / values.shape[1] - 1
    centred = values - np.median(values, axis=1, keepdims=True)
    line = centred / np.maximum(np.abs(centred).max(axis=1, keepdims=True), 1e-300)
    found = [np.ones(values.shape)]
    for new in (line, *(ranks**power for power in range(DEGREE, 0, -1))):
        for earlier in found:
            new = new - earlier * np.mean(earlier * new, axis=1, keepdims=True)
        sizes = np.sqrt(np.mean(new**2, axis=1, keepdims=True))
        found.append(new / np.where(sizes > NEGLIGIBLE, sizes, np.inf))
    return np.stack(found[2:], axis=1)


def curvature_p_values(
    panel: Panel, residuals: Array, covariates: Iterable[str]
) -> dict[str, float]:
    """For those that are numbers with more than two values. Errors are by cluster."""
    plain = {name for name in covariates if panel.terms[panel.units[name][0]] == name}
    by_subject = np.add.reduceat(residuals, panel.starts[:-1])
    found: dict[str, float] = {}
    for names, values, weights, clusters in (
        (panel.x_names, panel.x, by_subject, panel.clusters),
        (panel.z_names, panel.z, residuals, panel.clusters[panel.subject_index]),
    ):
        numeric = ((values > values.min(axis=0)) & (values < values.max(axis=0))).any(axis=0)
        own = [j for j in np.flatnonzero(numeric) if names[j] in plain and ":" not in names[j]]
        add, step = summing(clusters, panel.n_clusters), 1 + _CHUNK // len(values)
        for some in (own[start : start + step] for start in range(0, len(own), step)):
            products = (bends(values[:, some].T) * weights).reshape(-1, len(weights))
            scores = (add @ products.T).T.reshape(len(some), DEGREE, -1)
            totals, spread = scores.sum(axis=2), np.linalg.pinv(scores @ scores.mT, hermitian=True)
            statistics = np.einsum("pk,pkl,pl->p", totals, spread, totals)
            found.update(zip((names[j] for j in some), chdtrc(DEGREE, statistics), strict=True))
    return found
