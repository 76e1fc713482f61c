"""What a file declares about its codes, in one form for R, Stata, SPSS and SAS."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.errors import counted
from vcm_bridge.notation.labels import label, tidy
from vcm_bridge.reading.table import CellTable


@dataclass(frozen=True)
class Declaration:
    """One column's value labels by code, and the closed ranges of codes that mean missing."""

    labels: Mapping[Any, str] = field(default_factory=dict)
    missing: Sequence[tuple[Any, Any]] = ()
    contrasts: str = ""  # of an R factor, in words, if they are other than the treatment contrasts

    def is_missing(self, column: pd.Series) -> pd.Series:
        numeric = pd.api.types.is_numeric_dtype(column)
        found = pd.Series(False, column.index)
        for low, high in self.missing:
            if isinstance(low, str) and not numeric:
                found |= column.map(label) == low.strip()
            elif not isinstance(low, str) and (numeric or isinstance(low, np.datetime64)):
                found |= column.between(low, high).fillna(False).astype(bool)
        return found


def declared_table(
    frame: pd.DataFrame,
    origin: str,
    declarations: Mapping[str, Declaration],
    unreadable: Mapping[str, str] | None = None,
) -> CellTable:
    """The table of a file whose columns have types, with rows counted from 1 as its owner sees.

    Codes that are declared missing are made so here. Value labels go beside the codes, because
    what they mean depends on the column's role.
    """
    counts, value_labels = {}, {}
    for place, name in enumerate(frame.columns):
        declared = declarations.get(name, Declaration())
        if declared.missing and (absent := declared.is_missing(frame.iloc[:, place])).any():
            frame.isetitem(place, frame.iloc[:, place].mask(absent))
            counts[tidy(name)] = int(absent.sum())
        if named := {tidy(k): tidy(v) for k, v in declared.labels.items() if label(k) and label(v)}:
            value_labels[tidy(name)] = named
    table = CellTable.from_frame(
        frame.rename(columns=tidy),
        origin=origin,
        labels=np.arange(1, len(frame) + 1),
        marks_missing=True,
        value_labels=value_labels,
        factor_notes={
            tidy(name): f"In R, {tidy(name)!r} has {declared.contrasts}. They were not used: each "
            "level is compared with the reference level."
            for name, declared in declarations.items()
            if declared.contrasts
        },
        unreadable={tidy(name): why for name, why in (unreadable or {}).items()},
    )
    return (
        table.noted(f"Values that {origin} declares missing: {counted(counts)}.")
        if counts
        else table
    )
