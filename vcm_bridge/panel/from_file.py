"""Reading panels from files: CSV, TSV, Excel, Parquet, RDS, RData and Stata."""

import os
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from vcm_bridge.panel.panel import Panel
from vcm_bridge.reading.files.formats import read_table
from vcm_bridge.reading.options import DataOptions


def read_panel(
    path: str | os.PathLike[str],
    *,
    subject: str | None = None,
    time: str | None = None,
    response: str | None = None,
    covariates: Sequence[str] | None = None,
    time_range: ArrayLike | None = None,
    **options: Any,
) -> Panel:
    """Read a panel from a file, whose format is told by its content.

    Takes the options of `Panel.from_frame`, and `sheet`, `encoding` and `delimiter`.
    """
    named = {"covariates": covariates, "time_range": time_range, **options}
    checked = DataOptions.from_mapping(dict(named, subject=subject, time=time, response=response))
    return Panel._from_table(read_table(path, checked), checked)
