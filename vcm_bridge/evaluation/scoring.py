"""The one scorer. No method scores itself."""

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import DataError, MethodFailedError
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

# The midpoint rule is exact for squares of trigonometric curves with fewer functions than nodes.
_NODES = (np.arange(1000) + 0.5) / 1000


def squared_errors(fit: Fit, held_out: Panel) -> Array:
    """(N,) the squared error at each visit of subjects unseen, in the panel's own order."""
    return _squared(fit, held_out, fit.predict_unseen(held_out))


def forecast_errors(fit: Fit, later: Panel) -> Array:
    """(N,) the same at later visits of the fit's own subjects, given their earlier ones."""
    return _squared(fit, later, fit.predict_subjects(later)["prediction"].to_numpy())


def _squared(fit: Fit, panel: Panel, predictions: Array) -> Array:
    errors = (panel.response - predictions[panel.rows]) ** 2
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


def true_curves(panel: Panel, n_times: int = 101) -> dict[str, Array]:
    """On an even grid, the true curves that are not zero; none where the truth is unknown."""
    if panel.truth is None:
        return {}
    truth = panel.truth(panel.time_map.grid(n_times))
    return {term: curve.to_numpy() for term, curve in truth.items() if curve.any()}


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


def scaled_ise(fit: Fit) -> float:
    """The covariates' integrated squared errors, each times its variance: free of their units."""
    variances = [fit.panel.column(term).var() for term in fit.terms[1:]]
    return float(integrated_errors(fit)[1:] @ variances)
