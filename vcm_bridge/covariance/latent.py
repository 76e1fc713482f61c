"""The running estimate of the random curves' covariance, for binary and count responses."""

from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.covariance.propagation import Working
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.families.observations import Observations
from vcm_bridge.model.bases import Basis, Stacked
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel


class LatentEstimator(ErrorEstimator):
    """The Gaussian estimator on working responses, whose precisions take the noise's place."""

    def __init__(self, observations: Observations, schedule: Schedule, bases: list[Basis]) -> None:
        none = np.zeros((len(observations.values), 1))
        self.working = Working.start(observations, schedule, none[:, 0], none)
        super().__init__(self.working.schedule, bases)

    def follow(self, predictor: Array) -> Array:
        """Update the (N,) working responses and any dispersion, for a new fit of the curves."""
        working = replace(self.working, predictor=predictor, factors=self.factors)
        observations = working.tilted.with_better_dispersion(1.0)
        self.working = replace(working.swept(), observations=observations)
        self.schedule = self.working.schedule
        self._refresh()
        return self.working.response

    def error_model(self, shift: Curves | None = None, scale: float = 1.0) -> ErrorModel:
        """The estimate as it stands."""
        basis, observations = self.covariance.basis, self.working.observations
        log_noise = np.log([[observations.latent_noise()]])
        return ErrorModel(
            Curves(Stacked((basis,)), self.covariance.root),
            Curves(Stacked((Basis(False, 1),)), log_noise),
            observations.dispersion,
            shift,
            scale,
        )

    @property
    def _variances(self) -> Array:
        return np.ones(len(self.schedule.times))

    def _level(self, residuals: Array) -> float:
        """The link's scale has no units, so the prior need not be set against the data."""
        return 1.0

    def _with_spread(self, residuals: Array, size: int) -> list[Basis]:
        return []

    def _noise_step(self, residuals: Array) -> Array:
        return np.zeros(self.noise_basis.size)
