"""Python's results as values that any release of reticulate can convert.

What it can convert beyond numbers, text, lists and dicts depends on its release and on those of
NumPy and pandas. `from_python`, in the R package's values.R, is the other half.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd


def for_r(value: Any) -> dict[str, Any]:
    """The value as a dict, whose `type` says how R is to rebuild it."""
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, pd.Series):
        return {**_vector(value), "names": [str(name) for name in value.index]}
    if isinstance(value, np.ndarray):
        return {**_vector(pd.Series(value.ravel("F"))), "dim": list(value.shape)}
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        items = [for_r(item) for item in value.values()]
        return {"type": "list", "items": items, "names": [str(name) for name in value]}
    if value is None:
        return {"type": "null"}
    values = list(value) if isinstance(value, list | tuple) else [value]
    if values and isinstance(values[0], tuple):  # records, such as a band's stretches
        return _frame(pd.DataFrame(values))
    return _vector(pd.Series(values, dtype=object))


def from_r(value: Any) -> Any:
    """R writes 5 for a double, where options that count want an integer."""
    if isinstance(value, dict):
        return {name: from_r(item) for name, item in value.items()}
    if isinstance(value, list):
        return [from_r(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _frame(table: pd.DataFrame) -> dict[str, Any]:
    """A named index becomes the first column, and `attrs` become attributes."""
    columns = [(table.index.name, table.index.to_series())] if table.index.name else []
    columns += table.items()
    return {
        "type": "frame",
        "items": [_vector(values) for _, values in columns],
        "names": [str(name) for name, _ in columns],
        "attributes": for_r(table.attrs),
    }


def _vector(values: pd.Series) -> dict[str, Any]:
    values = values.infer_objects()
    kind, missing = values.dtype.kind, np.flatnonzero(values.isna()).tolist()
    if kind == "M":
        seconds = (values - pd.Timestamp(0, tz=values.dt.tz)).dt.total_seconds()
        return {"type": "time", "values": seconds.tolist(), "missing": missing}
    if kind in "biuf":
        numbers = values.to_numpy(float, na_value=0).tolist()
        name = "logical" if kind == "b" else "double"
        return {"type": name, "values": numbers, "missing": missing}
    return {"type": "character", "values": [str(value) for value in values], "missing": missing}
