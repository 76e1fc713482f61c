"""What `joint` does differently for binary and count responses, before and after its sampler."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.covariance.latent import LatentEstimator
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.estimates import Estimates
from vcm_bridge.estimators.joint.mean import Mean
from vcm_bridge.families.observations import Observations
from vcm_bridge.model.bases import families
from vcm_bridge.model.effects import ErrorModel

LAST_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class LinkRegression(Regression):
    """Its response is the first working response, on the link's scale."""

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.by_visit(self.panel)

    @cached_property
    def centre(self) -> float:
        return Observations.of(self.panel).level()

    @cached_property
    def unit(self) -> float:
        return 1.0

    @cached_property
    def response(self) -> Array:
        return self._observations.working(self._observations.start())[0]

    def error_estimator(self) -> ErrorEstimator:
        bases = families("non-periodic", self.schedule.times)
        return LatentEstimator(self._observations, self.schedule, bases)

    @cached_property
    def _observations(self) -> Observations:
        return Observations.of(self.panel).shifted(self.centre)


@dataclass(frozen=True, eq=False)
class LinkEstimates(Estimates):
    """The mean curve and the covariance are settled together, about the other final curves."""

    @cached_property
    def errors(self) -> ErrorModel:
        _ = self._mean  # which settles the covariance too
        return self._noise.error_model()

    def _working_response(self) -> tuple[Array, Array]:
        """The weights are the working precisions, over those of the nominal noise of `errors`."""
        nominal = np.exp(self.errors.log_noise(self.model.panel.unit_time)[:, 0])
        working = self._noise.working
        return working.response + self.model.centre, working.schedule.weights * nominal

    @cached_property
    def _attendance(self) -> None:
        return None

    @property
    def _noise(self) -> LatentEstimator:
        return cast(LatentEstimator, self.posterior.noise)

    @cached_property
    def _mean(self) -> tuple[Mean, Array]:
        noise, known = self._noise, self.model.response - self._rest
        groups = self.posterior.groups.items()
        # Residuals from the estimate alone would lack the chains' spread about it.
        spread = sum(
            self._values[name] - group.fitted for name, group in groups if name != "trends"
        )
        rest = noise.working.response - known
        mean = Mean(self.model.bases, rest, noise.weights, level=1.0)
        for _ in range(LAST_ROUNDS):
            curve = mean.values(mean.fit(rest[None], noise.weights), noise.weights)
            rest = noise.follow(known + curve[0]) - known
            noise.update(rest - curve + spread)
        return mean, mean.fit(rest[None], noise.weights)[0]
