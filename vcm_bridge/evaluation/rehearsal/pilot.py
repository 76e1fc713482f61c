"""A rough fit that belongs to no method: it gives a rehearsal its residuals and its scale.

The covariates' fitted curves are thrown away, so that nothing of their shape reaches the truth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.stats import rankdata
from sklearn.utils.extmath import randomized_svd

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel

_N_FOLDS = 10
_MOST_NODES = 100
_MOST_COLUMNS = 120
_BANDWIDTHS = np.geomspace(0.005, 1, 12)  # as shares of the range of times
_SPREAD_BANDWIDTH = 0.15


@dataclass(frozen=True, eq=False)
class Pilot:
    """What a rehearsal keeps of the user's response."""

    nodes: Array  # (G,) rising times, in the user's units
    mean: Array  # (G,) the response's smoothed mean
    spread: Array  # (G,) the residuals' smoothed root mean square
    residuals: Array  # (N,) each from a regression that did not see the visit's cluster
    explained: float  # the fall in mean square error that the covariates gave

    def mean_at(self, times: Array) -> Array:
        """The mean curve, which keeps its end values beyond the visits."""
        return self._between(self.mean, times)

    def spread_at(self, times: Array) -> Array:
        """The residuals' size at those times."""
        return self._between(self.spread, times)

    def _between(self, values: Array, times: Array) -> Array:
        if len(self.nodes) == 1:
            return np.full(len(times), values[0])
        spline = CubicSpline(self.nodes, values, bc_type="natural")
        return np.asarray(spline(np.clip(times, self.nodes[0], self.nodes[-1])))


def fit_pilot(panel: Panel) -> Pilot:
    """Smooth the mean by a kernel, and regress what is left on the covariates by ridge."""
    clusters = panel.clusters[panel.subject_index]
    folds = np.random.default_rng(0).permutation(clusters.max() + 1)[clusters] % _N_FOLDS
    nodes = np.unique(panel.time)
    if len(nodes) > _MOST_NODES:
        nodes = np.linspace(nodes[0], nodes[-1], _MOST_NODES)
    nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, panel.time)
    place = (nodes - nodes[0]) / (np.ptp(nodes) or 1)

    def held_out_error(bandwidth: float) -> float:
        error = 0.0
        for out in (folds == fold for fold in np.unique(folds)):
            curve = _smooth(place, nearest[~out], panel.response[~out], bandwidth)
            error += np.sum((panel.response[out] - curve[nearest[out]]) ** 2)
        return error

    mean = _smooth(place, nearest, panel.response, min(_BANDWIDTHS, key=held_out_error))
    centred = panel.response - np.interp(panel.time, nodes, mean)
    residuals = _ridge_residuals(_design(panel), centred, folds)
    weights = _kernel(place, _SPREAD_BANDWIDTH)[:, nearest]
    spread = np.sqrt(weights @ residuals**2 / weights.sum(axis=1))
    return Pilot(nodes, mean, spread, residuals, float(np.mean(centred**2 - residuals**2)))


def _kernel(place: Array, bandwidth: float) -> Array:
    """Gaussian weights with a floor, so that a time far from all visits still has a value."""
    return np.exp(-0.5 * ((place[:, None] - place) / bandwidth) ** 2) + 1e-12


def _smooth(place: Array, nearest: IntArray, values: Array, bandwidth: float) -> Array:
    """The local linear smooth at each node, of values that are binned to the nodes."""
    counts = np.bincount(nearest, minlength=len(place))
    averages = np.bincount(nearest, values, len(place)) / np.maximum(counts, 1)
    weights = _kernel(place, bandwidth) * counts
    weights /= weights.sum(axis=1, keepdims=True)
    centres = weights @ place
    offsets = place - centres[:, None]
    slopes = (weights * offsets) @ averages / (np.sum(weights * offsets**2, axis=1) + 1e-6)
    return np.asarray(weights @ averages + slopes * (place - centres))


def _design(panel: Panel) -> Array:
    """The covariates times a quadratic in the rank of time. Far values are drawn in."""
    parts = []
    for values, rows in ((panel.x, panel.subject_index), (panel.z, slice(None))):
        if values.shape[1]:
            scaled = np.clip(Scaling.of(values).apply(values), -4, 4)
            if scaled.shape[1] > _MOST_COLUMNS:
                left, sizes, _ = randomized_svd(scaled, _MOST_COLUMNS, random_state=0)
                scaled = left * sizes
            parts.append(scaled[rows])
    rank = 2 * (rankdata(panel.time) - 0.5) / panel.n_visits - 1
    powers = np.polynomial.legendre.legvander(rank, 2)
    columns = np.hstack([np.empty((panel.n_visits, 0)), *parts])
    return (columns[:, :, None] * powers[:, None, :]).reshape(panel.n_visits, -1)


def _ridge_residuals(design: Array, values: Array, folds: IntArray) -> Array:
    """Held-out residuals, at the penalty that makes them least; no covariates is a candidate."""
    penalties = len(values) * np.logspace(-3, 3, 13)
    gram, score = design.T @ design, design.T @ values
    residuals = np.tile(values[:, None], len(penalties) + 1)
    for out in (folds == fold for fold in np.unique(folds)):
        rows = design[out]
        sizes, vectors = np.linalg.eigh(gram - rows.T @ rows)
        rotated = vectors.T @ (score - rows.T @ values[out])
        residuals[out, 1:] -= rows @ (vectors @ (rotated[:, None] / (sizes[:, None] + penalties)))
    return residuals[:, np.argmin(np.sum(residuals**2, axis=0))]
