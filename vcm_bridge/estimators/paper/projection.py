"""The paper's estimator for time-invariant covariates."""

from dataclasses import dataclass
from typing import ClassVar

from vcm_bridge.errors import UnsuitableMethodError, listing
from vcm_bridge.estimators.paper.options import SeriesOptions
from vcm_bridge.estimators.paper.stages import Stages
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True, kw_only=True)
class Projection(SeriesOptions):
    """Project each subject on the Fourier basis, then fit each frequency alone.

    This is section 3 of Law and Ritov. The options are those of `SeriesOptions`.
    """

    name: ClassVar[str] = "projection"

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        if panel.z_names:
            raise UnsuitableMethodError(
                f"projection takes only time-invariant covariates, and {listing(panel.z_names)} "
                "vary within subjects. Use 'two-stage' or 'joint', or leave them out."
            )
        stages = Stages(panel, seed)
        stages.project(self)
        return stages.result(self.name)
