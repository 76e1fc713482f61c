"""A panel as the model sees it: a response of unit scale, and the groups of columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.columns import Columns, standardise
from vcm_bridge.estimators.joint.confounding import OwnTrends, subject_averages
from vcm_bridge.estimators.joint.mean import trend_space
from vcm_bridge.model.bases import Basis, families
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class Regression:
    """Everything here follows from the panel and the options, without chance."""

    panel: Panel
    basis: str
    exogenous: bool
    weights: Array | None = None  # (N,) in the panel's own order

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.panel, self.weights)

    @cached_property
    def bases(self) -> list[Basis]:
        return families(self.basis, self.panel.unit_time)

    @cached_property
    def centre(self) -> float:
        response = self.panel.response
        return float(response.mean()) if np.ptp(response) else float(response[0])

    @cached_property
    def unit(self) -> float:
        """The response's spread about its trend, with the sign of its skew.

        So negating the response negates the very draws.
        """
        size = float(np.abs(self.panel.response - self.centre).max()) or 1.0
        values = (self.panel.response - self.centre) / size
        spread = max(float(np.std(self.detrended(values))), 1e-3 * float(np.std(values))) or 1.0
        return -size * spread if np.sum(values**3) < 0 else size * spread

    @cached_property
    def response(self) -> Array:
        return (self.panel.response - self.centre) / self.unit

    @cached_property
    def x(self) -> Columns:
        none = np.empty((self.panel.n_subjects, 0))
        return standardise(self.panel, self.panel.x, 1, none, self._guide, by_subject=True)

    @cached_property
    def z(self) -> Columns:
        panel = self.panel
        first = 1 + len(panel.x_names)
        return standardise(panel, panel.z, first, self.trend_space, self.response, by_subject=False)

    @cached_property
    def averages(self) -> Columns:
        return subject_averages(self.panel, self.x, self._guide)

    def error_estimator(self) -> ErrorEstimator:
        return ErrorEstimator(self.schedule, families("non-periodic", self.schedule.times))

    def own_trends(self) -> Columns:
        trends = OwnTrends(self.schedule, self.z)
        degrees = trends.degrees(settings.LEAST_RAPID)
        return self.z.rescaled(trends.trends(np.ones_like(degrees), degrees))

    def detrended(self, values: Array) -> Array:
        return values - self.trend_space @ (values @ self.trend_space)

    @cached_property
    def trend_space(self) -> Array:
        """(N, d) orthonormal functions of time alone."""
        splines = families("non-periodic", self.panel.unit_time)[-1]
        return trend_space(splines, self.panel.unit_time)

    @cached_property
    def _guide(self) -> Array:
        return self.schedule.totals(self.detrended(self.response)) / self.schedule.counts
