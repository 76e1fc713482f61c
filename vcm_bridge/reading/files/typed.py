"""Parquet and Stata, whose columns come with their types."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from vcm_bridge.errors import DataError
from vcm_bridge.limits import SMALLER, require_memory, require_table
from vcm_bridge.reading.files.declarations import Declaration, declared_table
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable


def read_parquet(path: Path, origin: str, options: DataOptions) -> CellTable:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        require_table(file.metadata.num_rows, file.metadata.num_columns, origin)
        content = file.read(use_threads=False)
    nested = {c.name: f"of type {c.type}" for c in content.schema if pa.types.is_nested(c.type)}
    frame = content.to_pandas(use_threads=False)
    for name, column in zip(content.column_names, content.columns, strict=True):
        # pandas makes floats of integers that have gaps, and so rounds long ids.
        gappy = pa.types.is_integer(column.type) and column.null_count and name in frame
        if gappy and frame[name].abs().max() >= 2**53:
            frame[name] = pd.Series(column.to_pylist(), frame.index, dtype=object)
    return declared_table(frame, origin, {}, nested)


def read_stata(path: Path, origin: str, options: DataOptions) -> CellTable:
    """Stata's missing values, . and .a to .z, are all missing, and its years (%ty) are numbers."""
    require_memory(12 * path.stat().st_size, origin, SMALLER, DataError)
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        labels = reader.value_labels()
        # pandas offers no public way to ask for a column's format, or its set of labels.
        columns = list(zip(frame.columns, reader._fmtlist, reader._lbllist, strict=True))
    declarations = {}
    for name, shown_as, label_set in columns:
        declarations[name] = Declaration(labels.get(label_set, {}))
        if shown_as.startswith("%ty"):
            frame[name] = [getattr(moment, "year", moment) for moment in frame[name]]
    return declared_table(frame, origin, declarations)
