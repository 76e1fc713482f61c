"""From files of new rows to the table that `vcm-bridge predict` writes."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.datasets.named import DATASETS, load_dataset
from vcm_bridge.errors import VcmWarning
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.new_rows import subject_predictions, with_history


def prediction_table(
    fit: Fit, source: str, history: str | None, level: float, options: Mapping[str, Any]
) -> pd.DataFrame:
    """Subject, time, `prediction, lower, upper, earlier_visits` and `population`, row by row."""
    past = None if history is None else _source(history, options)
    rows, earlier = with_history(fit.panel, _source(source, options), past, **options)
    rows = replace(rows, kept=None)  # the table says whose rows it has
    known = None if history is None else earlier or pd.DataFrame()
    table = subject_predictions(fit.subject_model, rows, known, level)
    with warnings.catch_warnings(action="ignore", category=VcmWarning):  # reworded below
        table["population"] = fit.predict(rows, "response")
    span = fit.panel.time_map
    if beyond := np.count_nonzero((rows.time < span.first) | (rows.time > span.last)):
        warnings.warn(
            f"{beyond:,} rows lie beyond the fitted times. There `prediction` is a forecast, and "
            "`population` keeps the curves' values at the nearer end.",
            VcmWarning,
            stacklevel=2,
        )
    given = np.argsort(rows.rows)
    ids = [rows.subjects[i] for i in rows.subject_index[given]]
    times = rows.show_times(rows.time[given])
    for name, values in ((fit.panel.time_name, times), (fit.panel.subject_name, ids)):
        table.insert(0, f"{name} (given)" if name in table else name, values)
    return table


def _source(name: str, options: Mapping[str, Any]) -> Panel | Path:
    return load_dataset(name, **options) if name in DATASETS else Path(name)
