"""The files that come of one fit."""

from pathlib import Path

import pandas as pd

from vcm_bridge.errors import WriteError
from vcm_bridge.report.text import write_csv
from vcm_bridge.scratch import scratch_path

MODEL = "model.vcm"


def replace_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the table whole, or leave what was there."""
    scratch = scratch_path(path.parent)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_csv(table, scratch)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(
            f"{str(path)!r} cannot be written: {error.strerror}. Name another file."
        ) from error
