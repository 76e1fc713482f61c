"""R's data sets, as tables."""

import io
import subprocess

import pandas as pd


def r_table(expression: str) -> pd.DataFrame:
    """The data frame that an R expression gives."""
    text = subprocess.check_output(["Rscript", "-e", f"write.csv({expression}, row.names = FALSE)"])
    return pd.read_csv(io.BytesIO(text))
