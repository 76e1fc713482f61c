"""The paper's estimator for time-varying covariates."""

from dataclasses import dataclass
from typing import ClassVar

from vcm_bridge.errors import UnsuitableMethodError, listing
from vcm_bridge.estimators.paper.options import DifferencingOptions
from vcm_bridge.estimators.paper.stages import Stages
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True, kw_only=True)
class Differencing(DifferencingOptions):
    """Subtract neighbouring visits, which removes the random effects, then regress.

    This is section 2 of Law and Ritov. The options are those of `SeriesOptions` and
    `DifferencingOptions`.
    """

    name: ClassVar[str] = "differencing"

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        if not panel.z_names:
            raise UnsuitableMethodError(
                "differencing needs a covariate that varies within subjects, and this panel has "
                "none. Use 'projection', 'two-stage' or 'joint'."
            )
        stages = Stages(panel, seed)
        if panel.x_names:
            stages.warnings.append(
                f"differencing removes the time-invariant covariates {listing(panel.x_names)} "
                "with the random effects, and reports their curves as zero. 'two-stage' "
                "estimates them."
            )
        stages.difference(self)
        stages.project(self, covariates=False)
        return stages.result(self.name)
