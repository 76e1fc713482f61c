"""The rows of the regressions: whitened, and with each cluster's together."""

from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.model.columns import NEGLIGIBLE
from vcm_bridge.panel.panel import Panel


class Rows:
    """Makes columns from covariates and the (N, K) values of a basis.

    Without time-varying covariates, all of a subject's columns lie in the span of the basis. Its
    coordinates there then serve as its rows, if they are fewer than its visits.
    """

    def __init__(self, panel: Panel, working: WorkingModel, functions: Array) -> None:
        self.whitening, self._panel = Whitening(panel, working), panel
        self._plain, self._subject = np.ascontiguousarray(functions.T), panel.subject_index
        self._axes: Array | None = None
        schedule, size = self.whitening.schedule, functions.shape[1]
        whitened = self.whitening.functions(functions[: len(schedule.times)])
        if not panel.z_names and panel.n_visits > 2 * size * panel.n_subjects:
            values, vectors = np.linalg.eigh(schedule.grams(whitened, whitened))
            values = np.where(values > NEGLIGIBLE**2 * values[:, -1:], values, np.inf)
            self._axes = schedule.transform(whitened, vectors / np.sqrt(values)[:, None])
            self._subject = np.repeat(np.arange(panel.n_subjects), size)
            whitened = schedule.grams(self._axes, whitened).reshape(-1, size)
        scales = working.scales[self._subject]
        self._functions = np.divide(schedule.at_visits(whitened).T, scales, order="C")

    def of(self, values: Array) -> Array:
        """(S, N) values as (S, rows), subject by subject."""
        whitened = self.whitening(values)
        if self._axes is None:
            return whitened
        return self.whitening.schedule.scores(self._axes, whitened).reshape(len(values), -1)

    def products(self, values: Array, size: int) -> Array:
        """(size · d, rows) the first functions times (d, n) or (d, N) values."""
        if values.shape[1] == self._panel.n_subjects:
            products = self._functions[:size, None] * values[:, self._subject]
            return products.reshape(-1, len(self._subject))
        return self.of((self._plain[:size, None] * values).reshape(-1, values.shape[1]))

    def averages(self, weights: Array, size: int) -> Array:
        """(d, size) the first functions' means over the visits, under (d, n) or (d, N) weights."""
        functions = np.vstack([self._plain[:size], np.ones(self._panel.n_visits)])
        if weights.shape[1] == self._panel.n_subjects:
            functions = self.whitening.schedule.totals(functions)
        totals = weights @ functions.T
        return np.asarray(totals[:, :-1] / np.maximum(totals[:, -1:], 1e-300))

    def weighted(self, residuals: Array) -> Array:
        """(N,) by visit and times the inverse covariance, from whitened and ordered residuals.

        The rows must be the visits, as they are with any time-varying covariate.
        """
        if self._panel.cluster_name is not None:
            residuals = residuals[np.argsort(self._order)]
        return self.whitening.transposed(residuals)

    def ordered(self, values: Array) -> Array:
        """(S, rows) values, cluster by cluster."""
        return values if self._panel.cluster_name is None else values[:, self._order]

    @cached_property
    def clusters(self) -> Schedule:
        """Of the ordered rows."""
        cluster = self._panel.clusters[self._subject][self._order]
        starts, ones = np.r_[0, np.cumsum(np.bincount(cluster))], np.ones(len(cluster))
        return Schedule(starts, cluster, ones, ones)

    @cached_property
    def _order(self) -> IntArray:
        return np.argsort(self._panel.clusters[self._subject], kind="stable")
