"""The reference that every comparison includes."""

from dataclasses import dataclass
from typing import ClassVar

from vcm_bridge.estimators.paper.options import SeriesOptions
from vcm_bridge.estimators.paper.stages import Stages
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True)
class MeanCurve:
    """One curve for all subjects: projection without covariates."""

    name: ClassVar[str] = "mean-curve"

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        stages = Stages(panel, seed)
        stages.project(SeriesOptions(), covariates=False)
        return stages.result(self.name)
