"""Saving results to an output folder, and opening one again."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vcm_bridge.errors import DataError
from vcm_bridge.evaluation.compare.claims import CLAIM_TEXTS
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.report.folder import earlier_files, output_folder, read_current_manifest
from vcm_bridge.report.text import read_csv, write_csv

if TYPE_CHECKING:
    from vcm_bridge.report.comparison.writing import Addendum

# Each table's columns of text, in which "NA" or "007" must not be read as a number.
_TABLES = {
    "scores": ("method", "status", "message"),
    "differences": ("method", "versus"),
    "curves": ("method", "term"),
    "bands": ("method", "term", "band"),
    "terms": ("method", "term", "kind", "note"),
    "claims": CLAIM_TEXTS,
    "covariates": ("method", "covariate", "note"),
    "at_means": ("method",),
    "effects": ("method", "covariate", "term", "compares", "note"),
    "predictions": ("method", "subject"),
    "densities": ("method", "subject"),
    "checks": ("method", "statistic"),
    "convergence": ("method",),
    "averages": ("method", "factor", "level"),
}
# Earlier releases did not write all of these.
_LATER_TABLES = tuple(_TABLES)[tuple(_TABLES).index("covariates") :]


def save_results(
    results: Results, path: str | PathLike[str], addendum: "Addendum | None" = None, jobs: int = 1
) -> Path:
    """Returns the path of the report, whose figures up to `jobs` processes may draw."""
    from vcm_bridge.report.comparison.writing import write_report  # Matplotlib is slow to import

    target = Path(path).expanduser()
    with output_folder(target, results.manifest, _would_lose_results(results, target)) as folder:
        for name in _TABLES:
            write_csv(getattr(results, name), folder / f"{name}.csv")
        write_report(results, folder, addendum, jobs)
    return target / "report.html"


def _would_lose_results(results: Results, folder: Path) -> bool:
    """Whether a method that has now failed has results in the folder."""
    if "scores.csv" not in earlier_files(folder):
        return False
    try:
        earlier = _read(folder, "scores")
    except (ValueError, KeyError):
        return False
    failed = results.scores.loc[results.scores["status"] != "ok", "method"]
    return bool(failed.isin(earlier.loc[earlier["status"] == "ok", "method"]).any())


def _read(folder: Path, name: str) -> pd.DataFrame:
    path = folder / f"{name}.csv"
    later = ("density",) if name == "scores" and "density" in pd.read_csv(path, nrows=0) else ()
    return read_csv(path, (*_TABLES[name], *later))


def load_results(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the `Results` that were saved there, but for the fits."""
    folder = Path(path).expanduser()
    manifest = read_current_manifest(folder)
    if manifest.get("kind") not in ("comparison", "fit"):
        raise DataError(f"{folder} holds neither a comparison nor a fit.")
    try:
        tables = {
            name: _read(folder, name)
            for name in _TABLES
            if name not in _LATER_TABLES or f"{name}.csv" in manifest["files"]
        }
        kinds = {"n_selected": "Int64", "converged": "boolean"}
        scores = tables["scores"]
        tables["scores"] = scores.astype({name: kinds[name] for name in kinds if name in scores})
        if manifest["data"]["dated"]:
            for table in (table for table in tables.values() if "time" in table):
                table["time"] = pd.to_datetime(table["time"], format="ISO8601")
    except (OSError, ValueError, KeyError) as error:
        raise DataError(f"{folder} is damaged or incomplete: {error}. Run it again.") from None
    return {**tables, "manifest": manifest}
