"""A panel as the model sees it: a response of unit scale, and the groups of columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.model.bases import Basis, families
from vcm_bridge.model.columns import Columns
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.wild import wild_responses, without_wild
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class Regression:
    """Everything here follows from the panel and the options, without chance."""

    panel: Panel
    basis: str
    exogenous: bool
    weights: Array | None = None  # (N,) in the panel's own order
    keep_wild: bool = False

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.panel, self.weights)

    @cached_property
    def bases(self) -> list[Basis]:
        return families(self.basis, self.panel.unit_time)

    @cached_property
    def wild(self) -> BoolArray:
        """(N,) the responses that are left out."""
        return wild_responses(self.panel) & (not self.keep_wild)

    @cached_property
    def centre(self) -> float:
        response = self._tame
        return float(response.mean()) if np.ptp(response) else float(response[0])

    @cached_property
    def unit(self) -> float:
        """The response's spread about its trend, with the sign of its skew.

        So negating the response negates the very draws.
        """
        size = float(np.abs(self._tame - self.centre).max()) or 1.0
        values = (self._tame - self.centre) / size
        about_trend = TermDesign(self.panel, values).detrended(values)
        spread = max(float(np.std(about_trend)), 1e-3 * float(np.std(values))) or 1.0
        return -size * spread if np.sum(values**3) < 0 else size * spread

    @cached_property
    def response(self) -> Array:
        return (self._tame - self.centre) / self.unit

    @cached_property
    def terms(self) -> TermDesign:
        return TermDesign(self.panel, self.response)

    @property
    def x(self) -> Columns:
        return self.terms.x

    @property
    def z(self) -> Columns:
        return self.terms.z

    def error_estimator(self) -> ErrorEstimator:
        return ErrorEstimator(self.schedule, families("non-periodic", self.schedule.times))

    def detrended(self, values: Array) -> Array:
        return self.terms.detrended(values)

    @cached_property
    def _tame(self) -> Array:
        """Filling a wild visit in keeps a common schedule, on which the sampler is far faster."""
        return without_wild(self.panel, self.wild)
