"""RDS and RData files, read without R."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.data.files.choosing import choose_table
from vcm_bridge.data.files.grid import named_columns
from vcm_bridge.data.files.typed import numbered_table
from vcm_bridge.data.limits import SMALLER, require_memory
from vcm_bridge.data.options import DataOptions
from vcm_bridge.data.table import Table
from vcm_bridge.errors import DataError

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def load_r(path: Path) -> Any:
    """An RDS file's object, or an RData file's objects by name."""
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": _moments("D"),
        "POSIXct": _moments("s"),
        "difftime": lambda values, attributes: _floats(values) * _DAYS_IN[attributes["units"][0]],
        "integer64": _long_integers,
    }
    with warnings.catch_warnings():
        # It warns of every class it has no constructor for, such as a tibble's.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_file(path)
        return rdata.conversion.convert(parsed, classes, default_encoding="utf-8")


def read_r(path: Path, origin: str, options: DataOptions) -> Table:
    """The chosen data frame or matrix, or the only one that has the wanted columns."""
    require_memory(12 * path.stat().st_size, origin, SMALLER, DataError)
    content = load_r(path)
    objects = content if isinstance(content, dict) else {"": content}
    found = {str(name): _as_frame(value) for name, value in objects.items()}
    frames = {name: frame for name, frame in found.items() if frame is not None}
    chosen = choose_table(
        list(frames), lambda name: named_columns(list(frames[name]), options), options, origin
    )
    frame = frames[chosen]
    if frame.index.dtype.kind not in "iu":
        frame.insert(0, "", frame.index, allow_duplicates=True)
    return numbered_table(frame.rename_axis(None), origin)


def _as_frame(value: Any) -> pd.DataFrame | None:
    if hasattr(value, "to_pandas") and value.ndim == 2:  # a matrix with names
        return value.to_pandas()
    return value if isinstance(value, pd.DataFrame) else None


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _moments(unit: str) -> Callable[[Any, Mapping[str, Any]], Any]:
    return lambda values, _: pd.to_datetime(_floats(values), unit=unit).to_numpy()


def _long_integers(values: Any, _: Mapping[str, Any]) -> Any:
    """bit64 keeps its integers in the bits of doubles, with the least of them for NA."""
    integers = np.asarray(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
