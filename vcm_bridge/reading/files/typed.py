"""Parquet and Stata, whose columns come with their types."""

from pathlib import Path

import numpy as np
import pandas as pd

from vcm_bridge.errors import DataError
from vcm_bridge.limits import SMALLER, require_memory, require_table
from vcm_bridge.notation.labels import label, loosely, tidy
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable


def numbered_table(frame: pd.DataFrame, origin: str) -> CellTable:
    """A file's frame, with rows counted from 1 as R and Stata show them."""
    labels = np.arange(1, len(frame) + 1)
    return CellTable.from_frame(frame.rename(columns=tidy), origin=origin, labels=labels)


def read_parquet(path: Path, origin: str, options: DataOptions) -> CellTable:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        require_table(file.metadata.num_rows, file.metadata.num_columns, origin)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    return numbered_table(frame, origin)


def read_stata(path: Path, origin: str, options: DataOptions) -> CellTable:
    """A covariate with value labels becomes a factor; ids, times and responses keep their codes."""
    require_memory(12 * path.stat().st_size, origin, SMALLER, DataError)
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        labels = reader.value_labels()
        # pandas offers no public way to ask which set of labels a column uses.
        label_sets = dict(zip(frame.columns, reader._lbllist, strict=True))
    roles = {loosely(name) for name in options.roles.values()}
    for name, label_set in label_sets.items():
        if label_set in labels and loosely(name) not in roles:
            frame[name] = _labelled(frame[name], labels[label_set])
    return numbered_table(frame, origin)


def _labelled(codes: pd.Series, labels: dict[int, str]) -> pd.Series:
    """Where only some values have labels, as 99 for "refused", they stand as text among numbers."""
    texts = codes.map(lambda code: labels.get(code, label(code)))
    if not codes.dropna().isin(labels).all():
        return texts
    levels = list(dict.fromkeys(labels[code] for code in sorted(labels)))
    return pd.Series(pd.Categorical(texts.where(codes.notna()), levels))
