"""The working precision: the inverse covariance of each subject's errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.smoothing import posterior_roots


@dataclass(frozen=True, eq=False)
class Precision:
    """The inverse covariance W of the errors: for subject i, diag(precisions) − Q_i Q_i'."""

    schedule: Schedule
    factors: Array  # (T, L) a root of the random curves' covariance
    precisions: Array  # (T,)
    loadings: Array  # (T, L) the Q_i

    @classmethod
    def of(cls, schedule: Schedule, factors: Array, variances: Array) -> "Precision":
        """For random curves that are the (T, L) factors times standard normal numbers."""
        precisions = schedule.weights / variances
        weighted = factors * precisions[:, None]
        grams = schedule.grams(factors, weighted)
        roots = posterior_roots(grams, np.eye(factors.shape[1]))
        return cls(schedule, factors, precisions, schedule.transform(weighted, roots))

    @cached_property
    def diagonal(self) -> Array:
        """(T,) of W."""
        return np.maximum(self.precisions - np.sum(self.loadings**2, axis=1), 0)

    @cached_property
    def by_visit(self) -> tuple[Array, Array]:
        """The precisions and the loadings, with a row for each of the N visits."""
        return self.schedule.at_visits(self.precisions), self.schedule.at_visits(self.loadings)

    def __call__(self, values: Array) -> Array:
        """W times each of the (S, N) values."""
        shared = self.schedule.curves(self.loadings, self.schedule.scores(self.loadings, values))
        return values * self.schedule.at_visits(self.precisions) - shared

    def subject_grams(self, functions: Array) -> Array:
        """(n or 1, K, K) each subject's Φ'WΦ, for (T, K) functions of time."""
        shared = self.schedule.grams(self.loadings, functions)
        whole = self.schedule.grams(functions, functions * self.precisions[:, None])
        return whole - shared.transpose(0, 2, 1).copy() @ shared

    def gram(self, block: Array) -> Array:
        """B'WB for an (N, K) block."""
        precisions, loadings = self.by_visit
        shared = self.schedule.products(loadings, block).reshape(-1, block.shape[1])
        scaled = block * np.sqrt(precisions)[:, None]
        return scaled.T @ scaled - shared.T @ shared
