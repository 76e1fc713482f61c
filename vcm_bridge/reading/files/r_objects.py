"""RDS and RData files, read without R."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.errors import DataError, listing
from vcm_bridge.limits import SMALLER, require_memory
from vcm_bridge.reading.files.choosing import choose_table
from vcm_bridge.reading.files.grid import named_columns
from vcm_bridge.reading.files.typed import numbered_table
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def load_r(path: Path) -> Any:
    """An RDS file's object, or an RData file's tables, matrices and plain lists by name."""
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "Date": _moments("D"),
        "POSIXct": _moments("s"),
        "difftime": lambda values, attributes: _floats(values) * _DAYS_IN[attributes["units"][0]],
        "integer64": _long_integers,
    }
    with warnings.catch_warnings():
        # It warns of every class it has no constructor for, such as a tibble's.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_file(path)
        convert = partial(
            rdata.conversion.convert,
            constructor_dict=classes,
            default_encoding=parsed.extra.encoding or "utf-8",
        )
        if parsed.object.info.type.name != "LIST":
            return convert(parsed.object)
        # A saved workspace also holds functions and models, some of which cannot be converted.
        return {
            name: convert(value)
            for name, value in _tagged(parsed.object, convert)
            if _may_be_data(value, convert)
        }


def _tagged(pairs: Any, convert: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """The names and unconverted values of one of R's linked lists."""
    while pairs is not None and pairs.info.type.name == "LIST":
        yield convert(pairs.tag), pairs.value[0]
        pairs = pairs.value[1]


def _may_be_data(value: Any, convert: Callable[[Any], Any]) -> bool:
    if value.info.type.name not in ("VEC", "REAL", "INT", "ALTREP"):
        return False
    classes = dict(_tagged(value.attributes, convert)).get("class")
    return classes is None or "data.frame" in convert(classes)


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """A matrix within a data frame, as `scale` leaves one, becomes its columns."""
    from rdata.conversion import dataframe_constructor

    if repeated := [name for name, count in Counter(attributes["names"]).items() if count > 1]:
        raise DataError(
            f"A data frame has several columns called {listing(repeated)}. Rename them."
        )
    flat = {}
    for name, column in columns.items():
        if getattr(column, "ndim", 1) == 1:
            flat[name] = column
            continue
        matrix = column.to_pandas() if hasattr(column, "to_pandas") else pd.DataFrame(column)
        for place, (part, values) in enumerate(matrix.items(), start=1):
            suffix = f".{part if isinstance(part, str) else place}" if matrix.shape[1] > 1 else ""
            flat[name + suffix] = values.to_numpy()
    return dataframe_constructor(flat, attributes)


def read_r(path: Path, origin: str, options: DataOptions) -> CellTable:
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
