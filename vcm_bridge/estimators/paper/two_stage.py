"""The paper's estimator for both kinds of covariates."""

from dataclasses import dataclass, replace
from typing import ClassVar

from vcm_bridge.checks import Count, Positive
from vcm_bridge.estimators.paper.options import DifferencingOptions
from vcm_bridge.estimators.paper.stages import Stages
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True, kw_only=True)
class TwoStage(DifferencingOptions):
    """Differencing for γ, then projection of y − z'γ̂ for β.

    This is section 4 of Law and Ritov. The options are those of `SeriesOptions` and
    `DifferencingOptions`, and two more.

    Parameters
    ----------
    varying_n_basis : int, optional
        The number of basis functions of the first stage. By default `n_basis` serves both.
    varying_penalty : float, optional
        The penalty of the first stage. By default `penalty` serves both.
    """

    name: ClassVar[str] = "two-stage"
    varying_n_basis: Count | None = None
    varying_penalty: Positive | None = None

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        stages = Stages(panel, seed)
        if panel.z_names:
            n_basis = self.varying_n_basis or self.n_basis
            penalty = self.varying_penalty or self.penalty
            stages.difference(replace(self, n_basis=n_basis, penalty=penalty))
        stages.project(self)
        return stages.result(self.name)
