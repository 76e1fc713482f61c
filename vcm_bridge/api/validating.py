"""`vcm.validate` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from vcm_bridge.checks import Whole, checked
from vcm_bridge.evaluation.validation.running import DESIGNS, run_validation
from vcm_bridge.evaluation.versions import software_versions
from vcm_bridge.methods.attempt import check_inputs
from vcm_bridge.panel.averaging import averaged
from vcm_bridge.panel.panel import Panel
from vcm_bridge.progress import Progress
from vcm_bridge.r.calling import r_versions
from vcm_bridge.report.folder import check_writable, output_folder
from vcm_bridge.report.text import write_csv

TABLE = "validation.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """How closely native code and R agree.

    Attributes
    ----------
    table : DataFrame
        Columns `design, step, quantity, difference, tolerance, verdict, note`.
    manifest : mapping
        The seed, the data's hashes and the software's versions.
    """

    table: pd.DataFrame
    manifest: Mapping[str, Any]

    @property
    def passed(self) -> bool:
        """Something was compared, and nothing differs."""
        return set(self.table["verdict"]) - {"skipped"} == {"agrees"}

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the table and a manifest.

        Parameters
        ----------
        path : str or path
            The folder to write to.

        Returns
        -------
        Path
            Of the table.
        """
        with output_folder(path, self.manifest) as folder:
            write_csv(self.table, folder / TABLE)
        return check_writable(path) / TABLE

    def __repr__(self) -> str:
        counts = self.table["verdict"].value_counts()
        tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts.items())
        return f"Validation {'passed' if self.passed else 'FAILED'} ({tally})."

    def _repr_html_(self) -> str:
        table = self.table.to_html(index=False, na_rep="", float_format="{:.1e}".format)
        return f"<p>{self!r}</p>{table}"


def validate(
    panel: Panel | None = None, *, seed: int = 0, progress: Progress | None = None
) -> Validation:
    """Run native code and R on identical inputs: the panel, or else two simulated ones.

    Parameters
    ----------
    panel : Panel, optional
        Your own data. Both sides get the mean of a subject's visits at one time.
    seed : int
        Fixes the simulated designs and the folds.
    progress : callable, optional
        `progress(label, done, total)` replaces the display of progress.

    Returns
    -------
    Validation
        Its `passed` says whether every step of the paper's estimators agrees with R's.
    """
    if panel is None:
        checked("seed", seed, Whole)
        panels = {name: design.generate(seed) for name, design in DESIGNS.items()}
    else:
        check_inputs(panel, seed)
        panels = {"your data": averaged(panel) if panel.repeated.any() else panel}
    table = run_validation(panels, seed, progress)
    manifest = {
        "kind": "validation",
        "seed": seed,
        "data": {name: one.digest for name, one in panels.items()},
        "versions": software_versions(r_versions()),
    }
    return Validation(table, manifest)
