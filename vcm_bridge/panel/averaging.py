"""A panel with one visit per subject and time, for methods that need that."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.panel.contents import PanelContents

AnyPanel = TypeVar("AnyPanel", bound=PanelContents)


def averaged(panel: AnyPanel) -> AnyPanel:
    """Each subject's visits at one time as their mean. Precision weights count, and add up."""
    starts = np.flatnonzero(~panel.repeated)
    weights = np.ones(panel.n_visits) if panel.weights is None else panel.weights
    totals = np.add.reduceat(weights, starts)
    group = np.cumsum(~panel.repeated) - 1

    def mean(values: Array) -> Array:
        # Averaging differences from the first value keeps a lone visit's exactly as it is.
        shares = (weights / totals[group]).reshape(-1, *[1] * (values.ndim - 1))
        return values[starts] + np.add.reduceat(shares * (values - values[starts][group]), starts)

    kept = panel.take(~panel.repeated)
    changes: dict[str, Any] = {"response": mean(panel.response), "z": mean(panel.z)}
    changes["rows"] = np.argsort(np.argsort(np.minimum.reduceat(panel.rows, starts)))
    if panel.weights is not None:
        changes |= {"weights": totals, "weight_unit": None}
    if panel.variables and kept.variables:
        means = {
            name: mean(values)
            for name, values in panel.variables.values.items()
            if len(values) == panel.n_visits and name not in panel.variables.levels
        }
        changes["variables"] = replace(kept.variables, values={**kept.variables.values, **means})
    return replace(kept, **changes)
