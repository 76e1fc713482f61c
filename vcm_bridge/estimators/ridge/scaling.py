"""A panel as the ridge sees it: a centred response, and standardised covariates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.families.observations import Observations
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.wild import wild_responses, without_wild
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class Scaled:
    """The response is less `centre` and over `unit`; in other families, the first working one."""

    design: TermDesign
    schedule: Schedule
    centre: float
    unit: float
    wild: BoolArray  # (N,) the responses that are left out

    @classmethod
    def gaussian(cls, panel: Panel, weights: Array | None, keep_wild: bool) -> Self:
        """The unit is the response's spread about its trend."""
        wild = wild_responses(panel) & (not keep_wild)
        response = without_wild(panel, wild)
        centre = float(response.mean()) if np.ptp(response) else float(response[0])
        size = float(np.abs(response - centre).max()) or 1.0
        values = (response - centre) / size
        about_trend = TermDesign(panel, values).detrended(values)
        unit = size * (max(float(np.std(about_trend)), 1e-3 * float(np.std(values))) or 1.0)
        design = TermDesign(panel, (response - centre) / unit)
        return cls(design, Schedule.of(panel, weights), centre, unit, wild)

    @classmethod
    def linked(cls, panel: Panel) -> Self:
        """For a binary or count response."""
        centre = Observations.of(panel).level()
        observations = Observations.of(panel).shifted(centre)
        design = TermDesign(panel, observations.working(observations.start())[0])
        return cls(design, Schedule.by_visit(panel), centre, 1.0, np.zeros(panel.n_visits, bool))
