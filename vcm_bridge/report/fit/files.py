"""The files that come of one fit."""

import secrets
from pathlib import Path

import pandas as pd

from vcm_bridge.errors import OptionError
from vcm_bridge.report.text import write_csv

MODEL = "model.vcm"


def replace_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the table whole, or leave what was there."""
    scratch = path.parent / f".writing-{secrets.token_hex(6)}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_csv(table, scratch)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise OptionError(
            f"{str(path)!r} cannot be written: {error.strerror}. Name another file."
        ) from error
