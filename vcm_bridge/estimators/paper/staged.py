"""The bands of the paper's estimators: each term is handed to the stage that estimated it."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.estimators.paper.differenced import DifferencedInference
from vcm_bridge.estimators.paper.projected import ProjectedInference
from vcm_bridge.inference.intervals import CoefficientIntervals
from vcm_bridge.model.band import Band, BandKind
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class StagedInference:
    meaning: ClassVar[Literal["confidence"]] = "confidence"

    panel: Panel
    projected: ProjectedInference | None
    differenced: DifferencedInference | None
    _known: dict[int, CoefficientIntervals] = field(default_factory=dict, repr=False)

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        return self.intervals(term).band(unit_time, level, kind)

    def p_value(self, term: int) -> float:
        return self.intervals(term).p_value()

    def intervals(self, term: int) -> CoefficientIntervals:
        if term not in self._known:
            self._known[term] = self._compute(term)
        return self._known[term]

    def _compute(self, term: int) -> CoefficientIntervals:
        p, projected, differenced = len(self.panel.x_names), self.projected, self.differenced
        if term == 0 and projected is not None and projected.intercept:
            return projected.intervals(None)
        if projected is not None and term <= p:
            for column in np.flatnonzero(projected.scaling.columns == term - 1):
                return projected.intervals(int(column))
        if differenced is not None:
            for column in np.flatnonzero(differenced.data.scaling.columns == term - 1 - p):
                return differenced.intervals(int(column))
        name = self.panel.terms[term]
        if term > 0 and np.ptp(self.panel.column(name)) == 0:
            raise InferenceError(f"{name!r} has no band: it is constant. Remove it.")
        raise InferenceError(f"{name!r} has no band: this fit does not estimate its curve.")
