"""The regression of what the controls leave of the response on a few cleared columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.likelihood import Likelihood, SubjectLikelihood


@dataclass(frozen=True, eq=False)
class Partial:
    """Coefficients are ordered by basis function, then by column."""

    columns: Array  # (d, rows)
    weighted: Array  # (N,) W times the values to explain
    inherited: Array  # (S, N) W times errors that the estimate of γ may have left, over √S
    clusters: IntArray  # (n,)
    space: Array  # (n, rank) spans the columns and controls that are constant within subjects
    inflation: float  # of a variance, for the fitted controls that vary within subjects

    @property
    def freedom(self) -> float:
        """The clusters, less what the controls use up."""
        return float(np.sum(1 - self.leverages))

    def totals(self, likelihood: Likelihood) -> tuple[Array, Array]:
        """The score and the Gram matrix of one column."""
        scores = likelihood.scores(self.columns, likelihood.residuals(self.weighted[None]))
        return scores[0, 0], likelihood.grams(self.columns)[0]

    def by_cluster(self, likelihood: Likelihood, size: int) -> "ClusterSums":
        """For the first `size` functions."""
        schedule = likelihood.weights.schedule
        if isinstance(likelihood, SubjectLikelihood):
            columns, width = self.columns.T, size * len(self.columns)
            rows = schedule.scores(likelihood.functions[:, :size], self.weighted[None])[0]
            own = likelihood.row_grams[:, :size, None, :size, None]
            grams = own * (columns[:, :, None] * columns[:, None])[:, None, :, None]
            scores = (rows[:, :, None] * columns[:, None]).reshape(-1, width)
            passed = likelihood.residuals(self.inherited)[:, :, :size].transpose(0, 2, 1) @ columns
            shifts = passed.reshape(-1, width)
        else:
            block = likelihood.rows.functions[:, :size, None] * self.columns.T[:, None]
            block, rows, width = block.reshape(len(block), -1), None, size * len(self.columns)
            grams = likelihood.weights.block_grams(block)
            scores, shifts = schedule.totals(block.T * self.weighted).T, self.inherited @ block
        grams = (self.membership @ grams.reshape(len(grams), -1)).reshape(-1, width, width)
        return ClusterSums(self, likelihood, self.membership @ scores, grams, shifts, rows)

    @cached_property
    def membership(self) -> sparse.csr_array:
        subjects = np.arange(len(self.clusters))
        return sparse.csr_array((np.ones(len(subjects)), (self.clusters, subjects)))

    @cached_property
    def leverages(self) -> Array:
        """(G,) the share of a cluster's score that the controls absorb."""
        if not self.space.size:
            return np.zeros(self.membership.shape[0])
        own = np.linalg.qr(self.columns.T)[0]
        # A cluster whose cleared columns are zero has no score, but still counts.
        columns = self.columns + 1e-9 * np.abs(self.columns).max()
        absorbed = sum(
            sign * np.sum((self.membership @ (column[:, None] * space)) ** 2, axis=1)
            for column in columns
            for sign, space in ((1, self.space), (-1, own))
        )
        return np.clip(absorbed / (self.membership @ np.sum(columns**2, axis=0)), 0, 0.95)


@dataclass(frozen=True, eq=False)
class ClusterSums:
    """Each cluster's part of the score and of the Gram matrix."""

    partial: Partial
    likelihood: Likelihood
    scores: Array  # (G, width)
    grams: Array  # (G, width, width)
    shifts: Array  # (S, width) of the total score, by the error of γ
    rows: Array | None  # (n, size) each subject's Φ'Wr, for columns constant within subjects

    def residuals(self, estimates: Array) -> Array:
        """(G, len(estimates)) the scores left by these first coefficients, undoing the controls."""
        partial, width = self.partial, len(estimates)
        if self.rows is None or not isinstance(self.likelihood, SubjectLikelihood):
            left = self.scores[:, :width] - self.grams[:, :width, :width] @ estimates
            return left * np.sqrt(partial.inflation)
        columns, size = partial.columns.T, width // len(partial.columns)
        fitted = columns @ estimates.reshape(size, -1).T
        rows = (
            self.rows[:, :size]
            - (self.likelihood.row_grams[:, :size, :size] @ fitted[:, :, None])[:, :, 0]
        )
        rows -= partial.space @ (partial.space.T @ rows)
        left = partial.membership @ (rows[:, :, None] * columns[:, None]).reshape(-1, width)
        return left / np.sqrt(1 - partial.leverages)[:, None]


def pooled_scale(squares: Array, expected: Array) -> Array:
    """Over (G, ...) clusters: the ratio of squared scores to the model's, led by no one cluster.

    A cluster that has left by then still gets a small score from the controls, and must not lead.
    """
    expected = np.maximum(expected, 1e-150)
    typical = np.sum(expected**2, axis=0) / expected.sum(axis=0)
    weights = 1 / np.sqrt(np.maximum(expected, typical / 100))
    return np.sum(weights * squares, axis=0) / np.sum(weights * expected, axis=0)
