"""The variance of the fitted mean x'β̂(t) at any covariates and time, from a few contrasts.

A contrast for every row would cost too much. Estimates along the principal components of the
covariates are nearly uncorrelated, so their variances are found once, on a grid, and added up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import make_interp_spline

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.curve import CurveEstimate, curve_of
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel

_MOST_DIRECTIONS = 16
_MOST_ROWS = 2000
_MOST_ESTIMATED = 40  # curves; more are so shrunk that unshrunk estimates say little of their error
_RIDGE = 0.1  # keeps the variance finite along directions in which the covariates never vary


@dataclass(frozen=True, eq=False)
class CurveVariance:
    """Variances on a grid of times: at the covariates' means, and per unit step from them."""

    terms: IntArray  # (s,) positions of the covariates that have a curve
    centres: Array  # (s,)
    scales: Array  # (s,)
    directions: Array  # (s, R) orthonormal, in standardised covariates
    grid: Array  # (G,) unit times
    variances: Array  # (G, R + 2): at the means, along each direction, and along any other

    def at(self, values: Array, unit_time: Array) -> Array:
        """(T,) the variance of the fitted mean, for (T, s) values of the covariates."""
        at_means = np.interp(unit_time, self.grid, self.variances[:, 0])
        return np.asarray(at_means + self.of_step(values - self.centres, unit_time))

    def of_step(self, steps: Array, unit_time: Array) -> Array:
        """(T,) the variance of the fitted effect of changing the covariates by (T, s) `steps`."""
        scaled = steps / self.scales
        squares = (scaled @ self.directions) ** 2
        rest = np.maximum(np.sum(scaled**2, axis=1) - squares.sum(axis=1), 0)
        between = make_interp_spline(self.grid, self.variances[:, 1:], k=1)
        variances = between(np.clip(unit_time, self.grid[0], self.grid[-1]))
        return np.asarray(np.sum(np.column_stack([squares, rest]) * variances, axis=1))


def covariates(panel: Panel, terms: list[str]) -> Array:
    """(N, s) the named covariates at each visit."""
    return np.array([panel.column(term) for term in terms]).reshape(len(terms), panel.n_visits).T


def curve_variance(
    panel: Panel, curves: Curves, inference: Inference | None, total: Callable[[Array], Array]
) -> CurveVariance:
    """Variances from the covariance of the method's estimates.

    Where it has none, they are those of least squares with one observation from each cluster,
    whose variance at given unit times is `total`.
    """
    terms = np.flatnonzero(curves.nonzero[1:]) + 1
    values = covariates(panel, [panel.terms[j] for j in terms])
    varying = np.ptp(values, axis=0) > 0
    terms, values = terms[varying], values[:, varying]
    centres, scales = values.mean(axis=0), values.std(axis=0)
    sample = (values[:: 1 + panel.n_visits // _MOST_ROWS] - centres) / scales
    _, sizes, rotation = np.linalg.svd(sample / np.sqrt(len(sample)), full_matrices=False)
    spreads, directions = sizes**2, rotation[:_MOST_DIRECTIONS].T
    probes = list(zip(directions.T, spreads, strict=False))
    # The lesser components share one probe: a mixture of them, as a typical row is.
    lesser = sizes[_MOST_DIRECTIONS:] * np.sign(rotation[_MOST_DIRECTIONS:].sum(axis=1))
    if (length := np.linalg.norm(lesser)) > 1e-6:
        mixture = lesser / length
        probes.append((mixture @ rotation[_MOST_DIRECTIONS:], mixture**2 @ lesser**2))

    grid = np.linspace(min(panel.time_map.to_unit(panel.time_map.grid()[:1])[0], 0.5), 1, 41)
    plain = total(grid) / (panel.clusters.max() + 1)
    if isinstance(inference, ClusteredInference) and len(terms) <= _MOST_ESTIMATED:
        inference = inference.given(terms.tolist())  # the curves that predict are fitted so
    at_means = getattr(inference, "mean_curve", None)
    columns = [plain if at_means is None else _variances(at_means, grid, plain)]
    for direction, spread in probes:
        weights = dict(zip(terms.tolist(), (direction * scales).tolist(), strict=True))
        columns.append(plain / (spread + _RIDGE))
        if inference is not None and len(terms) <= _MOST_ESTIMATED:
            columns[-1] = _variances(partial(curve_of, inference, weights), grid, columns[-1])
    columns += columns[-1:] * (len(probes) == directions.shape[1])
    return CurveVariance(terms, centres, scales, directions, grid, np.column_stack(columns))


def _variances(estimate: Callable[[], CurveEstimate], grid: Array, plain: Array) -> Array:
    """(G,) of a curve on the grid, or `plain` where the method has no such estimate."""
    try:
        curve = estimate()
    except InferenceError:
        return plain
    variances = curve.errors(curve.basis(grid)) ** 2
    return variances if np.isfinite(variances).all() else plain
