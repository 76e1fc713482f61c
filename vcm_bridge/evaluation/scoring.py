"""The one scorer. No method scores itself."""

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import DataError, MethodFailedError
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

# The midpoint rule is exact for squares of trigonometric curves with fewer functions than nodes.
_NODES = (np.arange(1000) + 0.5) / 1000


def squared_errors(fit: Fit, held_out: Panel) -> Array:
    """(N,) the squared error of prediction at each visit, in the panel's own order."""
    errors = (held_out.response - fit.predict_unseen(held_out)[held_out.rows]) ** 2
    if not np.isfinite(errors).all():
        raise MethodFailedError(f"{fit.method} predicted values that are not finite.")
    return errors


def clustered_mean(values: Array, clusters: IntArray) -> tuple[float, float]:
    """The mean over visits, and its standard error where only clusters are independent."""
    mean = float(values.mean())
    totals = np.bincount(np.unique(clusters, return_inverse=True)[1], values - mean)
    if len(totals) < 2:
        return mean, np.nan
    return mean, float(np.sqrt(totals @ totals * len(totals) / (len(totals) - 1)) / len(values))


def integrated_errors(fit: Fit) -> Array:
    """(terms,) ∫ (estimate − truth)² du over the unit interval, in the order of `Panel.terms`."""
    panel = fit.panel
    if panel.truth is None:
        raise DataError("The true curves are known only for simulated data.")
    zero, last = panel.time_map.zero, panel.time_map.last
    truth = panel.truth(zero + _NODES * (last - zero))
    true_terms = np.array([panel.position(term) for term in truth.columns], dtype=np.intp)
    terms = np.union1d(np.flatnonzero(fit.expansion.nonzero), true_terms)
    difference = fit.expansion(_NODES, terms)
    difference[:, np.searchsorted(terms, true_terms)] -= truth.to_numpy(dtype=float)
    errors = np.zeros(len(panel.terms))
    errors[terms] = np.mean(difference**2, axis=0)
    return errors


def ise(fit: Fit) -> float:
    """Law and Ritov's loss: the integrated squared error, summed over all terms."""
    return float(integrated_errors(fit).sum())
