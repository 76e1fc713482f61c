"""The data sets that have names."""

import io
import os
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.datasets.downloads import verified_file
from vcm_bridge.datasets.simulation import Design
from vcm_bridge.errors import DataError, OptionError, unknown
from vcm_bridge.panel.panel import Panel
from vcm_bridge.reading.files.r_objects import load_r
from vcm_bridge.reading.options import DataOptions

# The paper's design, small enough for every R baseline to fit in seconds.
SIMULATED = Design(n_subjects=100, n_times=15, n_invariant=30, n_active=5)


def load_dataset(name: str, seed: int = 0, **options: Any) -> Panel:
    """Load "yeast", "yeast542", "pbc" or "simulated", which alone depends on `seed`.

    `options` are those of `Panel.from_frame`, and override the data set's own.
    """
    if name not in DATASETS:
        raise OptionError(unknown("data set", name, DATASETS))
    if name == "simulated":
        return _simulated(seed, options)
    frame, own = _REAL[name]()
    notes = (*own.pop("notes", ()), *DataOptions.from_mapping(options).notes)
    return Panel.from_frame(frame, **{**own, **options, "notes": notes})


def _simulated(seed: int, options: dict[str, Any]) -> Panel:
    whole = SIMULATED.generate(seed)
    if not options:
        return whole
    roles = {"subject": "subject", "time": "time", "response": "response"}
    panel = Panel.from_frame(whole.to_frame(), **{**roles, "time_range": (0, 1), **options})
    # The true curves belong to the columns as they were drawn, and need all of the active ones.
    active = whole.truth(whole.time[:1]) if whole.truth else ()
    unchanged = panel.preparation is None and set(active) <= set(panel.terms)
    return replace(panel, truth=whole.truth) if unchanged and not roles.keys() & options else panel


def _yeast() -> tuple[pd.DataFrame, dict[str, Any]]:
    frame = load_r(verified_file("yeast"))["yeast"]
    return frame, {"subject": "Gene", "time": "Time", "response": "mRNA"}


def _yeast542() -> tuple[pd.DataFrame, dict[str, Any]]:
    matrices = load_r(verified_file("yeast542"))["yeast"]
    levels, scores = matrices["y"].to_pandas(), matrices["x"].to_pandas()
    genes = np.repeat(np.arange(len(levels)), levels.shape[1])
    minutes = [int(name.removeprefix("alpha")) for name in levels.columns]
    visits = {"Gene": genes + 1, "Time": minutes * len(levels), "mRNA": levels.to_numpy().ravel()}
    frame = pd.DataFrame(visits).join(
        pd.DataFrame(scores.to_numpy()[genes], columns=scores.columns)
    )
    return frame, {"subject": "Gene", "time": "Time", "response": "mRNA"}


def _pbc() -> tuple[pd.DataFrame, dict[str, Any]]:
    frame = pd.read_csv(io.StringIO(_pbcseq_csv()))
    frame["sex"] = (frame["sex"] == "f").astype(int)
    frame["log_bili"] = np.log(frame["bili"])
    return frame.drop(columns=["futime", "status", "bili", "chol"]), {
        "subject": "id",
        "time": "day",
        "response": "log_bili",
        "missing": "ewma",
        "notes": (
            "From survival::pbcseq. The response is log bilirubin, and sex is 1 for women. "
            "futime and status are outcomes, so they are left out; so is chol, which is missing "
            f"at {frame['chol'].isna().mean():.0%} of the visits.",
        ),
    }


def _pbcseq_csv() -> str:
    home = os.environ.get("R_HOME")
    rscript = shutil.which("Rscript", path=Path(home) / "bin" if home else None)
    if rscript is None:
        raise DataError(
            "The pbc data come with R, and no Rscript was found on the path or under R_HOME. "
            "Install R, or use the data set 'simulated', which needs nothing."
        )
    code = "data(pbc, package = 'survival'); write.csv(pbcseq, row.names = FALSE)"
    command = [rscript, "--no-init-file", "--default-packages=utils", "-e", code]
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=True,
            timeout=120,
        ).stdout
    except (OSError, subprocess.SubprocessError) as error:
        raise DataError(
            f"R could not give survival::pbcseq: {str(getattr(error, 'stderr', error)).strip()} "
            'In R, run install.packages("survival").'
        ) from error


_REAL: dict[str, Callable[[], tuple[pd.DataFrame, dict[str, Any]]]] = {
    "yeast": _yeast,
    "yeast542": _yeast542,
    "pbc": _pbc,
}
DATASETS = (*_REAL, "simulated")
