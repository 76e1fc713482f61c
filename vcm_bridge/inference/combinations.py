"""Several curves with their joint errors, and sums of them whose weights change with time.

An inference estimates one weighted sum of curves at a time. The clusters' scores give the
covariance between two such estimates. What has no scores, such as the bias of smoothing, counts as
independent, so the sums are taken along directions in which the covariates are uncorrelated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.inference.curve import CurveEstimate, curve_of
from vcm_bridge.inference.curve_variance import covariates
from vcm_bridge.inference.posterior.credible import DrawnCurve
from vcm_bridge.model.band import Inference
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import Panel

_LEAST_VARIANCE = 1e-10  # of a principal component of standardised columns


@dataclass(frozen=True, eq=False)
class JointCurves:
    """D curves, with their M coefficients one after another."""

    curves: Sequence[CurveEstimate]

    @cached_property
    def coefficients(self) -> Array:
        """(M,)."""
        return np.concatenate([curve.unit * curve.coefficients for curve in self.curves])

    @cached_property
    def covariance(self) -> Array:
        """(M, M)."""
        return _joined(
            [curve.unit**2 * curve.covariance for curve in self.curves],
            [_scores(curve) for curve in self.curves],
        )

    @cached_property
    def floor(self) -> Array:
        """(M, M) the covariance below which no variance is taken."""
        return _joined(
            [c.unit**2 * (0 * c.covariance if c.floor is None else c.floor) for c in self.curves],
            [None if c.influence is None else c.unit * c.influence for c in self.curves],
        )

    def functionals(self, weights: Array, unit_time: Array) -> Array:
        """(T, M) for the sum of the curves times (T, D) weights, each row at its own time."""
        times, places = np.unique(unit_time, return_inverse=True)
        return np.hstack(
            [weights[:, [k]] * curve.basis(times)[places] for k, curve in enumerate(self.curves)]
        )

    def errors(self, functionals: Array) -> Array:
        """(T,) standard errors of (T, M) combinations."""
        own, least = (
            np.vecdot(functionals @ matrix, functionals) for matrix in (self.covariance, self.floor)
        )
        return np.sqrt(np.maximum(own, np.maximum(least, 0)))

    def freedom(self, functionals: Array) -> Array:
        """(T,) the harmonic mean of the curves' degrees of freedom, by shares of the variance."""
        cuts = np.cumsum([len(curve.coefficients) for curve in self.curves])[:-1]
        parts = list(zip(self.curves, np.split(functionals, cuts, axis=1), strict=True))
        variances = np.array([curve.errors(own) ** 2 for curve, own in parts])
        shares = variances / np.maximum(variances.sum(axis=0), 1e-300)
        inverse = np.zeros(len(functionals))
        for (curve, own), share in zip(parts, shares, strict=True):
            if callable(curve.freedom) and (used := share > 0).any():
                inverse[used] += share[used] / curve.freedom(own[used])
            elif not callable(curve.freedom):
                inverse += share / curve.freedom
        return np.divide(1, inverse, out=np.full_like(inverse, np.inf), where=inverse > 0)


def mean_curve(inference: Inference, panel: Panel) -> CurveEstimate:
    """The response's curve at the covariates' means over the visits."""
    if own := getattr(inference, "mean_curve", None):
        found: CurveEstimate = own()
        return found
    return curve_of(inference, dict(enumerate(term_means(panel))))


def whitening(panel: Panel, terms: IntArray) -> tuple[Array, Array]:
    """(d, d) R and its inverse, for terms that vary.

    R times the terms' curves are the curves of uncorrelated columns of variance 1, each as close to
    its own term as can be.
    """
    values = covariates(panel, [panel.terms[j] for j in terms])
    values = values - values.mean(axis=0)
    sizes = np.abs(values).max(axis=0)
    spreads = sizes * (values / sizes).std(axis=0)
    variances, axes = np.linalg.eigh((values / spreads).T @ (values / spreads) / len(values))
    roots = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    return (axes * roots) @ axes.T * spreads, (axes / roots) @ axes.T / spreads[:, None]


def directions(panel: Panel, terms: IntArray, weights: Array, least: float) -> tuple[Array, Array]:
    """(T, r) loadings and (r, d) directions whose product is the (T, d) weights of these terms.

    A direction is left out if no row moves `least` standard deviations of the covariates along it.
    """
    used = np.flatnonzero(weights.any(axis=0))
    if not len(used):
        return weights[:, :0], np.empty((0, len(terms)))
    root, inverse = whitening(panel, terms[used])
    left, sizes, right = np.linalg.svd(weights[:, used] @ inverse, full_matrices=False)
    kept = np.abs(left * sizes).max(axis=0) > max(least, 1e-7 * sizes[0])
    found = np.zeros((kept.sum(), len(terms)))
    found[:, used] = right[kept] @ root
    return (left * sizes)[:, kept], found


def curve_along(inference: Inference, terms: IntArray, direction: Array) -> CurveEstimate:
    """The sum of these terms' curves times (d,) weights."""
    pairs = zip(terms.tolist(), direction.tolist(), strict=True)
    return curve_of(inference, {term: weight for term, weight in pairs if weight})


def values_of(curve: CurveEstimate, unit_time: Array) -> Array:
    """(T,) the estimate."""
    return np.asarray(curve.unit * (curve.basis(unit_time) @ curve.coefficients))


def _joined(blocks: Sequence[Array], roots: Sequence[Array | None]) -> Array:
    """With these blocks on the diagonal, and off it the products of the roots, if all have one."""
    if any(one is None for one in roots):
        return np.asarray(block_diag(*blocks))
    stacked = np.vstack([one for one in roots if one is not None])
    within = block_diag(*(np.ones_like(one) for one in blocks)) > 0
    return np.where(within, block_diag(*blocks), stacked @ stacked.T)


def _scores(curve: CurveEstimate) -> Array | None:
    if isinstance(curve, DrawnCurve):
        departures = curve.draws - curve.coefficients[:, None]
        return np.asarray(curve.unit * departures / np.sqrt(max(departures.shape[1] - 1, 1)))
    return None if curve.scores is None else curve.unit * curve.scores
