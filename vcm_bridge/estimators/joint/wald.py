"""Wald tests of curves, with the variance of the clusters' scores."""

import numpy as np
from scipy.special import fdtrc

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.covariance.smoothing import DECAY
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.likelihood import Likelihood, likelihood_of
from vcm_bridge.estimators.joint.partial import ClusterSums, Partial, pooled_scale
from vcm_bridge.model.bases import Basis


def likely_shapes(
    by_subject: bool, weights: Precision, basis: Basis, factors: Array, *, moving: bool
) -> Likelihood:
    """Functions in the order in which an effect is expected to show; no response is consulted.

    Effects are expected to be smooth, or like the (T, L) random curves. With `moving` the
    constant comes first, and the others are orthogonal to it.
    """
    schedule = weights.schedule
    smooth = basis(schedule.times) * (1 + basis.cycles) ** (-DECAY / 2)
    vectors, sizes, _ = np.linalg.svd(factors, full_matrices=False)
    like = vectors * sizes / np.arange(1, len(sizes) + 1)
    functions = np.hstack([np.ones((len(smooth), 1)), smooth, like])
    gram = likelihood_of(by_subject, weights, functions).typical
    mixing = np.eye(len(gram))[:, 1:]
    for part in np.split(np.arange(len(gram) - 1), [basis.size]):
        mixing[:, part] /= np.sqrt(max(np.diag(gram)[1 + part].max(), 1e-300))
    mixing[0] -= moving * gram[0] @ mixing / gram[0, 0]
    gains, axes = np.linalg.eigh(mixing.T @ gram @ mixing)
    kept = np.flatnonzero(gains > 1e-9)[::-1][: basis.size]
    shapes = functions @ mixing @ axes[:, kept] / np.sqrt(gains[kept])
    return likelihood_of(by_subject, weights, np.hstack([functions[:, : int(moving)], shapes]))


def p_value(partial: Partial, shapes: Likelihood, *, moving: bool) -> float:
    """Simes's combination of the tests in the first 1, 2, 4, … shapes."""
    width, free = len(partial.columns), int(moving)
    most = min(shapes.functions.shape[1] - free, max(1, int(partial.freedom / 3 / width)))
    most = min(most, max(1, settings.MOST_CONTROLS // (4 * width)))
    sums = partial.by_cluster(shapes, free + most)
    sizes = sorted({most, *(2**k for k in range(6) if 1.5 * 2**k <= most)})
    found = np.sort([_wald(sums, free * width, (free + size) * width) for size in sizes])
    return float(np.min(found * len(found) / np.arange(1, len(found) + 1)))


def _wald(sums: ClusterSums, free: int, width: int) -> float:
    """For the coefficients from `free` to `width`."""
    grams = sums.grams[:, :width, :width]
    gram = grams.sum(axis=0)
    scales = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, vectors = np.linalg.eigh(gram * np.outer(scales, scales))
    seen = values > 1e-9 * values[-1]
    root = scales[:, None] * vectors[:, seen] / np.sqrt(values[seen])
    score = sums.scores[:, :width].sum(axis=0)
    residuals = sums.residuals(root @ (score @ root))
    # Whitened axes for what the free coefficients leave, in the order of the shapes.
    turn, pivots = np.linalg.qr(root.T @ gram * scales)
    tested = np.flatnonzero(np.abs(np.diag(pivots)) > 1e-4)
    axes = root @ turn[:, tested[tested >= free]]
    size = axes.shape[1]
    if size == 0:
        return 1.0
    turned = axes.T @ grams
    shares, absorbed = turned @ axes, turned @ root
    expected = np.einsum("gkk->gk", shares) - np.sum(absorbed**2, axis=2)
    residuals = residuals @ axes
    spread = np.sqrt(pooled_scale(residuals**2, expected))
    absorbed = absorbed.transpose(1, 0, 2).reshape(size, -1) * spread[:, None]
    left_out = _left_out(residuals, shares)
    sandwich = _larger(residuals.T @ residuals + absorbed @ absorbed.T, left_out.T @ left_out)
    count = _count(shares)
    prior = settings.CLUSTERS_IN_PRIOR + size - 1
    sampling = (count * sandwich + prior * np.diag(spread**2)) / (count + prior)
    shifts = sums.shifts[:, :width] @ axes
    score = score @ axes
    statistic = score @ np.linalg.solve(sampling + shifts.T @ shifts + 1e-12 * np.eye(size), score)
    left = sums.partial.freedom - len(sums.partial.columns)
    freedom = max(min(count + 1, _count_by_scores(left_out), left), 1)
    return float(fdtrc(size, freedom, statistic * freedom / (freedom + size - 1) / size))


def _count(shares: Array) -> float:
    """Satterthwaite's number of clusters, from their (G, d, d) shares of the information."""
    squares = np.einsum("gkk->g", shares) ** 2 + np.sum(shares**2, axis=(1, 2))
    return float(shares.shape[1] * (shares.shape[1] + 1) / squares.sum())


def _count_by_scores(scores: Array) -> float:
    """The same from their (G, d) scores, by the fourth moment that normal ones would have."""
    squares, size = np.sum(scores**2, axis=1), scores.shape[1]
    squares = squares / max(squares.sum(), 1e-300)
    return float((1 + 2 / size) / max(squares @ squares, 1e-300))


def _left_out(residuals: Array, shares: Array) -> Array:
    """The (G, d) residuals as they would be if each cluster had no part in the fit.

    A cluster with extreme covariates draws the fit to itself, and so hides its own large error.
    """
    leverages, axes = np.linalg.eigh(shares)
    along = np.einsum("gkl,gk->gl", axes, residuals) / (1 - np.minimum(leverages, 0.9))
    return np.asarray(np.einsum("gkl,gl->gk", axes, along))


def _larger(first: Array, second: Array) -> Array:
    """The first variance, raised to the second in the directions where that is larger."""
    excess, axes = np.linalg.eigh(second - first)
    return np.asarray(first + axes * np.maximum(excess, 0) @ axes.T)
