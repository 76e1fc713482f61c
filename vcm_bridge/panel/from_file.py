"""A panel from a file of any supported format."""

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
    subject: str | Sequence[str] | None = None,
    time: str | None = None,
    response: str | None = None,
    covariates: Sequence[str] | None = None,
    time_range: ArrayLike | None = None,
    **options: Any,
) -> Panel:
    """Read a panel from a file, whose format is told by its content.

    Parameters
    ----------
    path : str or path
        A CSV, TSV, Excel, OpenDocument, Parquet, RDS, RData, Stata, SPSS or SAS file, perhaps
        compressed with gzip, bzip2, xz or zstd.
    subject : str or sequence of str
        The column of ids. Several columns name a subject together: ``["patient", "scan"]``.
    time : str
        The column of times or dates.
    response : str
        The column to model.
    covariates : sequence of str, optional
        By default every other column.
    time_range : pair, optional
        The first and last time of the curves; by default those observed.
    **options
        Those of `Panel.from_frame`, such as `cluster`, `missing` and `formula`, and those below.

    Other Parameters
    ----------------
    sheet : str
        A workbook's sheet, or an RData file's object; by default the one with the named columns.
    encoding : str
        A text file's encoding, such as "cp1251"; by default detected.
    delimiter : str
        What separates a text file's cells: a character, "tab" or "space"; by default detected.

    Returns
    -------
    Panel

    Raises
    ------
    DataError, OptionError
        Naming the cause, its place in the file, and a remedy.
    """
    named = {"covariates": covariates, "time_range": time_range, **options}
    checked = DataOptions.from_mapping(dict(named, subject=subject, time=time, response=response))
    return Panel._from_table(read_table(path, checked), checked)
