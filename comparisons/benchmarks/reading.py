"""Reading long and wide CSV files into a panel, against pandas, which only parses them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
from pyarrow.csv import write_csv

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed

DESIGNS = {
    "1,000,000 rows, 6 covariates": vcm.Design(
        n_subjects=100_000, n_times=10, n_invariant=3, n_varying=3, n_active=1
    ),
    "200 rows, 50,000 covariates": vcm.Design(n_subjects=50, n_times=4, n_invariant=50_000),
}


def run() -> Iterator[Ratio]:
    read = partial(vcm.read_panel, subject="subject", time="time", response="response")
    for size, design in DESIGNS.items():
        with TemporaryDirectory() as folder:
            path = Path(folder) / "panel.csv"
            write_csv(pa.table(design.generate().to_frame().round(4)), path)
            ours, panel = timed(partial(read, path))
            theirs, frame = timed(partial(pd.read_csv, path))
        gap = abs(panel.to_frame()["response"] - frame["response"]).max()
        yield Ratio(f"`read_panel`; {size}", "`pandas.read_csv`", ours, theirs, f"within {gap:.0e}")
