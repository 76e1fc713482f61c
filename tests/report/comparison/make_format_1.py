"""Wrote format_1/, which stands for what users have saved. Run it only for a new format."""

import shutil
from pathlib import Path

import pandas as pd

import vcm_bridge as vcm
from tests.evaluation.rivals import Faulty, panel_of, visits

frame = visits(("a", "=b"))
frame["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(20 * frame["t"], unit="D")
result = vcm.compare(panel_of(frame), ["projection", Faulty("raises")], terms=["=b"], folds=3)
folder = result.save(Path(__file__).parent / "format_1").parent
(folder / "report.html").unlink()
for name in ("figures", "tables"):
    shutil.rmtree(folder / name)
