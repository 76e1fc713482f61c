"""The table of terms behind `Fit.summary`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel


def summarise(
    panel: Panel,
    curves: Curves,
    inference: Inference | None,
    statistics: Mapping[str, Array],
    terms: Sequence[str],
) -> pd.DataFrame:
    """`size` is the curve's root mean square over time; `note` says why a p-value is missing."""
    positions = np.array([panel.position(term) for term in terms], dtype=np.intp)
    tests = [_test(inference, int(position)) for position in positions]
    p_values = np.array([p_value for p_value, _ in tests])
    values = curves(panel.time_map.to_unit(panel.time_map.grid(401)), positions)
    kinds = np.array(["intercept", "time-invariant", "time-varying"])
    return pd.DataFrame(
        {
            "term": list(terms),
            "kind": kinds[np.searchsorted([0, len(panel.x_names)], positions)],
            "selected": curves.nonzero[positions],
            "size": np.sqrt(np.mean(values**2, axis=0)),
            "p_value": p_values,
            "p_adjusted": holm(p_values),
            **{name: column[positions] for name, column in statistics.items()},
            "note": [note for _, note in tests],
        }
    )


def holm(p_values: Array) -> Array:
    """Holm's step-down adjustment over the p-values that exist."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted


def _test(inference: Inference | None, position: int) -> tuple[float, str]:
    if inference is None:
        return np.nan, "The method makes no test."
    try:
        return inference.p_value(position), ""
    except InferenceError as error:
        return np.nan, str(error)
