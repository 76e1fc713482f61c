"""Parts that only the files of earlier releases hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.planning import InferencePlan
from vcm_bridge.model.bases import Basis, Stacked
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.panel.panel import Panel

NEW_BANDS = (
    "This fit was saved by an earlier release. Its curves and point predictions are as they were. "
    "Its bands, tests and intervals are made by this release, and so differ from the earlier ones."
)


@dataclass(frozen=True, eq=False)
class NodeSplines:
    """Natural cubic splines, each 1 at one node and 0 at the others; flat beyond the nodes."""

    nodes: Array

    def __call__(self, unit_time: Array) -> Array:
        splines = CubicSpline(self.nodes, np.eye(len(self.nodes)), bc_type="natural")
        return np.asarray(splines(np.clip(unit_time, self.nodes[0], self.nodes[-1])))


def joint_inference(panel: Panel, state: Mapping[str, Any], curves: Curves) -> ClusteredInference:
    """From the inference of the kind "joint": its covariance, its likely covariates and options."""
    errors = ErrorModel(_curves(state["factors"]), _curves(state["log_noise"]))
    working = WorkingModel.of(panel, panel.response, errors, state["weights"])
    plan = InferencePlan(panel, "none" if state["exogenous"] else "auto")
    periodic = state["basis"] == "periodic"
    return plan.smoothed(working, curves, state["likely"], max(state["sizes"]), periodic=periodic)


def _curves(state: Mapping[str, Any]) -> Curves:
    parts = (
        Basis(part["periodic"], part["size"], tuple(part["warp"]), tuple(part["log_spread"]))
        for part in state["bases"]
    )
    return Curves(Stacked(tuple(parts)), np.asarray(state["coefficients"]))
