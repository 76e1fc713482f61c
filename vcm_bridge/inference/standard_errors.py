"""The covariance of debiased estimates θ'r, where r holds a column of residuals per frequency."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.sparse import csr_array

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import InferenceError

MOST_LEVERAGE = 0.9
LEAST_FREEDOM = 0.5  # below this an estimate rests on one cluster, which cannot show its own error
LITTLE_FREEDOM = 4


class Spread(NamedTuple):
    """A sandwich: the covariance is shares'shares."""

    shares: Array  # (clusters, K), each cluster's part in the error
    freedom: float


def directions_of(scores: Array, columns: Array) -> Array:
    """θ = score / score'column, for (n, J) of each: the debiased estimate is initial + θ'r."""
    return scores / np.sum(scores * columns, axis=0)


def summing(clusters: IntArray, n_clusters: int) -> csr_array:
    """The (n_clusters, rows) matrix that adds up each cluster's rows."""
    rows = np.arange(len(clusters))
    return csr_array((np.ones(len(rows)), (clusters, rows)), (n_clusters, len(rows)))


def effective_clusters(masses: Array) -> float:
    """Satterthwaite's count, from each cluster's sum of θ²: lower where a few carry the weight."""
    return float(masses.sum() ** 2 / np.sum(masses**2))


def corrected_spread(shares: Array, masses: Array, absorbed: Array) -> Spread:
    """Make up for what the fit took from each cluster's residuals, as HC3 does for single rows.

    All are (clusters, K): θ_g'r_g, θ_g'θ_g and θ_g'H_gg θ_g, with H the fit's hat matrix.
    """
    leverage = np.divide(absorbed, masses, out=np.zeros_like(absorbed), where=masses > 0)
    left = 1 - np.max(absorbed.sum(axis=0) / masses.sum(axis=0))
    return Spread(
        shares / (1 - np.minimum(leverage, MOST_LEVERAGE)),
        effective_clusters(masses.sum(axis=1)) * float(left),
    )


@dataclass(frozen=True, eq=False)
class FrequencyErrors:
    """What one regression per frequency left over, on a design that they share.

    Parameters
    ----------
    design : ndarray
        (n, P) columns, among them the intercept's if there is one.
    used : ndarray of bool
        (P, K): the columns that each regression used.
    residuals : ndarray
        (n, K).
    sigmas : ndarray
        (K,) noise levels, for the pooled form.
    clusters : ndarray of int
        (n,) numbered from 0.
    """

    design: Array
    used: BoolArray
    residuals: Array
    sigmas: Array
    clusters: IntArray

    def pooled(self, direction: Array) -> Array:
        """The (K, K) covariance if all rows are independent, with the same variance."""
        return self._pooled * (direction @ direction)

    def sandwich(self, direction: Array) -> Spread:
        """For the (n,) θ of one estimate. Rows may differ in variance, and come in clusters."""
        span, owner = self._spans
        square, column = direction @ direction, direction[:, None]
        # A lasso leaves the estimate's own shrinkage in the residuals, and that is no noise.
        residuals = self.residuals - column * (direction @ self.residuals / square)
        own = column - span @ (owner * (direction @ span)[:, None])
        norms = np.linalg.norm(own, axis=0)
        own /= np.where(norms > 1e-6 * np.sqrt(square), norms, np.inf)
        add = self._summing
        absorbed = (add @ (span * column)) ** 2 @ owner + (add @ (own * column)) ** 2
        masses = np.broadcast_to(add @ column**2, absorbed.shape)
        return corrected_spread(add @ (residuals * column), masses, absorbed)

    @cached_property
    def _pooled(self) -> Array:
        norms = np.linalg.norm(self.residuals, axis=0)
        scaled = self.residuals * self.sigmas / np.where(norms > 0, norms, np.inf)
        return scaled.T @ scaled

    @cached_property
    def _summing(self) -> csr_array:
        return summing(self.clusters, int(self.clusters.max()) + 1)

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """Orthonormal bases of the distinct fits side by side, and whose each column is."""
        supports, which = np.unique(self.used, axis=1, return_inverse=True)
        spans = [orth(self.design[:, support], 1e-7) for support in supports.T]
        labels = np.repeat(np.arange(len(spans)), [span.shape[1] for span in spans])
        return np.hstack(spans), 1.0 * (labels[:, None] == which.ravel())


def sandwich_caveats(name: str, freedom: float, cluster_name: str | None) -> tuple[str, ...]:
    """What to say of a sandwich with few degrees of freedom; raises where there is no answer.

    Below `LEAST_FREEDOM`, and without clusters, the caller falls back on the pooled form.
    """
    if freedom < LEAST_FREEDOM and cluster_name is not None:
        raise InferenceError(
            f"{name} has no band: it rests on a single cluster of {cluster_name!r}, or the other "
            "covariates use up the clusters. Remove covariates that are constant within clusters."
        )
    if freedom < LEAST_FREEDOM:
        return (
            f"The band for {name} rests on a single subject, and assumes that its errors are like "
            "the others'.",
        )
    if freedom < LITTLE_FREEDOM:
        units = "subjects" if cluster_name is None else "clusters"
        return (f"The band for {name} rests on about {freedom + 1:.0f} {units}, and so is wide.",)
    return ()
