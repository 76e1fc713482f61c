"""Groups that cross the clusters, such as raters, whose effects no cluster's score shows.

They are columns whose coefficients have a common prior variance, as in Henderson's equations. Where
they are too many for that, the estimates leave them in the errors, and gain the covariance that a
group makes between different clusters. That is two-way clustering (Cameron, Gelbach and Miller,
2011), with one variance for all groups in place of their residuals' products.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.inference.clustered.rows import Rows
from vcm_bridge.inference.clustered.sandwich import Sandwich
from vcm_bridge.model.bases import Basis
from vcm_bridge.panel.grouping import lies_within
from vcm_bridge.panel.panel import Panel

GROUP_FUNCTIONS = 3  # in a crossed group's curve, each with a variance of its own
MOST_GROUP_COLUMNS = 400  # of one grouping; their memory grows with the square of their number


class Crossed(NamedTuple):
    """One function of time in each of a grouping's groups."""

    groups: csc_array  # (R, N)
    cells: csc_array  # (·, N) the same for each group's visits in one cluster
    few: bool  # whether they are columns

    def variance(self, rows: Rows, residuals: Array, degree: int) -> float:
        """Of the groups' effects, by setting the residuals beside effects that have variance 1."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.groups.shape[0])
        both = np.array([residuals, rows.of(signs @ self.groups, degree)])
        seen, standard = np.diag(self._between(rows.weighted(both)))
        return float(max(seen, 0) / standard) if standard > 0 else 0.0

    def widened(self, estimate: Sandwich, variance: float) -> Sandwich:
        """With what that variance adds. It is not let lower any."""
        weights = estimate.sources.rows.weighted(estimate.influence)
        values, axes = np.linalg.eigh([self._between(one) for one in weights])
        added = variance * (axes * np.maximum(values, 0)[:, None]) @ axes.mT
        return replace(estimate, bias=estimate.bias + added)

    def _between(self, values: Array) -> Array:
        """(k, k) the products of (k, N) values over pairs of a group's visits in two clusters."""
        whole, within = self.groups @ values.T, self.cells @ values.T
        return np.asarray(whole.T @ whole - within.T @ within)


def crossed_groups(panel: Panel) -> dict[Hashable, Crossed]:
    """Of the groupings that do not lie within the clusters."""
    clusters, found = panel.clusters[panel.subject_index], dict[Hashable, Crossed]()

    def by(index: IntArray, function: Array) -> csc_array:
        return csc_array((function, (index, np.arange(panel.n_visits))))

    for one in (one for one in panel.groupings if not lies_within(one.index, clusters)):
        size = min(GROUP_FUNCTIONS, len(np.unique(panel.time))) if one.curve else 1
        cells = np.unique(one.index * panel.n_clusters + clusters, return_inverse=True)[1]
        for order, function in enumerate(Basis(False, size)(panel.unit_time).T):
            few = size * len(one.ids) <= MOST_GROUP_COLUMNS
            found[one.name, order] = Crossed(by(one.index, function), by(cells, function), few)
    return found
