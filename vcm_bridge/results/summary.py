"""The table of terms behind `Fit.summary`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.findings import positions_of, prepare

LIKELY = 0.9  # a probability above this, beside a p-value above the next, needs explaining
UNCONVINCING = 0.05


def summarise(
    panel: Panel,
    curves: Curves,
    inference: Inference | None,
    statistics: Mapping[str, Array],
    terms: Sequence[str],
) -> pd.DataFrame:
    """A row per term, with its size and its test of "this curve is zero".

    Parameters
    ----------
    panel, curves, inference, statistics
        The parts of a fit. Without `inference` no test is made.
    terms : sequence of str
        The terms to list. A factor's name stands for all of its columns.

    Returns
    -------
    DataFrame
        `size` is the curve's root mean square over time, and `p_adjusted` is Holm's adjustment over
        the rows. `note` says why a p-value is missing, or why it seems at odds with a probability.
        Inclusion probabilities ignore clusters, and are left empty beside tests that do not.
    """
    terms = [panel.terms[j] for name in terms for j in positions_of(panel, name)]
    positions = np.array([panel.position(term) for term in terms], dtype=np.intp)
    prepare(inference, positions.tolist())
    tests = [_test(inference, int(position)) for position in positions]
    p_values = np.array([p_value for p_value, _ in tests])
    adjusted = holm(p_values)
    notes = [note for _, note in tests]
    if panel.cluster_name is not None and inference and inference.meaning == "confidence":
        # They count subjects as independent, and would contradict tests that do not.
        statistics = {
            name: np.nan * column if "inclusion" in name else column
            for name, column in statistics.items()
        }
    for name, column in statistics.items():
        if "inclusion" in name or "probab" in name:
            for row in np.flatnonzero((column[positions] > LIKELY) & (adjusted > UNCONVINCING)):
                notes[row] = _why_at_odds(name, p_values[row])
    values = curves(panel.time_map.to_unit(panel.time_map.grid(401)), positions)
    kinds = np.where(panel.varying, "time-varying", "time-invariant")
    kinds[0] = "intercept"
    return pd.DataFrame(
        {
            "term": list(terms),
            "kind": kinds[positions],
            "selected": curves.nonzero[positions],
            "size": np.sqrt(np.mean(values**2, axis=0)),
            "p_value": p_values,
            "p_adjusted": adjusted,
            **{name: column[positions] for name, column in statistics.items()},
            "note": notes,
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
        credible = inference.meaning == "credible"
        return inference.p_value(position), "p is a posterior tail probability." * credible
    except InferenceError as error:
        return np.nan, str(error)


def _why_at_odds(statistic: str, p_value: float) -> str:
    if p_value <= UNCONVINCING:
        return f"p_adjusted allows for every term in the table, and {statistic} does not."
    return (
        f"The model keeps this term ({statistic}), but the data do not show that its curve differs "
        "from zero: it was kept on purpose, or is small, or others could stand in for it."
    )
