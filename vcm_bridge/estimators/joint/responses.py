"""The response as the sampler sees it: Gaussian about the terms and the random curves.

Each kind also says what its errors are in the user's units, and what the inference regresses.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.covariance.propagation import Working
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.families.observations import Observations
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.model.wild import without_wild
from vcm_bridge.panel.panel import Panel

PROPAGATION_STEPS = 3  # by which the working responses are revised after a stage of the pilot run


@dataclass(frozen=True, eq=False)
class Measured:
    """A Gaussian response, less `centre` and over `unit`. Its noise's variance is drawn."""

    values: Array  # (N,)
    weights: Array  # (N,) which divide the noise's variance
    centre: float
    unit: float
    has_noise: ClassVar[bool] = True

    @classmethod
    def of(cls, response: Array, weights: Array, unit: float | None) -> Self:
        """Standardised, unless a unit is given.

        The unit has the sign of the skew, so that negating the response negates the very draws.
        """
        if unit is not None:
            return cls(response / unit, weights, 0.0, unit)
        centre = float(response.mean()) if np.ptp(response) else float(response[0])
        size = float(np.abs(response - centre).max()) or 1.0
        values = (response - centre) / size
        unit = size * (float(values.std()) or 1.0) * (-1 if np.sum(values**3) < 0 else 1)
        return cls((response - centre) / unit, weights, centre, unit)

    @property
    def neutral_weights(self) -> Array:
        return self.weights

    def revised(self, predictor: Array, factors: Array, steps: int = PROPAGATION_STEPS) -> Self:
        """The response itself does not depend on the fit."""
        return self

    def error_model(self, factors: Curves, log_noise: Curves) -> ErrorModel:
        return ErrorModel(factors, log_noise)

    def working_model(self, panel: Panel, errors: ErrorModel, wild: BoolArray) -> WorkingModel:
        """The `wild` visits get no weight."""
        weights = np.where(wild, 0.0, self.weights)
        response = without_wild(panel, wild)
        return WorkingModel.of(panel, response, errors, weights if (weights != 1).any() else None)


@dataclass(frozen=True, eq=False)
class Linearised:
    """The working responses of another family, less `centre`. Their precisions are known."""

    working: Working
    centre: float
    unit: ClassVar[float] = 1.0
    has_noise: ClassVar[bool] = False

    @classmethod
    def of(cls, panel: Panel, centred: bool) -> Self:
        observations, none = Observations.of(panel), np.zeros((panel.n_visits, 1))
        centre = observations.level() if centred else 0.0
        schedule = Schedule.by_visit(panel)
        return cls(Working.start(observations.shifted(centre), schedule, none[:, 0], none), centre)

    @property
    def values(self) -> Array:
        return self.working.response

    @property
    def weights(self) -> Array:
        return self.working.schedule.weights

    @property
    def neutral_weights(self) -> Array:
        """Those of a predictor at the centre, which do not depend on each visit's response."""
        return self.working.observations.working(np.zeros(len(self.values)))[1]

    def revised(self, predictor: Array, factors: Array, steps: int = PROPAGATION_STEPS) -> Self:
        """By expectation propagation about an (N,) fit and (N, L) factors, with any dispersion."""
        working = replace(self.working, predictor=predictor, factors=factors)
        for _ in range(steps):
            observations = working.tilted.with_better_dispersion(1.0)
            working = replace(working.swept(), observations=observations)
        return replace(self, working=working)

    def error_model(self, factors: Curves, log_noise: Curves) -> ErrorModel:
        """Its noise is the family's nominal one."""
        observations = self.working.observations
        nominal = Curves(Basis(False, 1), np.log([[observations.latent_noise()]]))
        return ErrorModel(factors, nominal, observations.dispersion)

    def working_model(self, panel: Panel, errors: ErrorModel, wild: BoolArray) -> WorkingModel:
        factors, scales = errors.factors(panel.unit_time), np.ones(panel.n_subjects)
        return WorkingModel(self.values + self.centre, self.weights, factors, scales)


Response = Measured | Linearised


def response_of(panel: Panel, weights: Array, wild: BoolArray, unit: float | None) -> Response:
    """With a `unit`, neither it nor the centre is taken from the data."""
    if panel.continuous:
        return Measured.of(without_wild(panel, wild), weights, unit)
    return Linearised.of(panel, unit is None)
