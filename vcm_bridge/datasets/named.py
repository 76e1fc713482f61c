"""The data sets that have names."""

import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd

from vcm_bridge.datasets.downloads import verified_file
from vcm_bridge.datasets.r_packages import package_table
from vcm_bridge.datasets.simulation import Design
from vcm_bridge.errors import OptionError, unknown
from vcm_bridge.panel.panel import Panel
from vcm_bridge.reading.files.formats import r_workspace
from vcm_bridge.reading.files.r_data.tables import r_frame
from vcm_bridge.reading.options import DataOptions

# The paper's design, small enough for every R baseline to fit in seconds.
SIMULATED = Design(n_subjects=100, n_times=15, n_invariant=30, n_active=5)


def load_dataset(name: str, seed: int = 0, **options: Any) -> Panel:
    """Load a data set by its name.

    Parameters
    ----------
    name : str
        "yeast" or "yeast542" (gene expression over the cell cycle), "dti" (each person's first
        brain scan), "dti-scans" (all scans, with the person as the cluster) or "gravitropism"
        (root angles and genetic markers), which `vcm-bridge download` fetches; "pbc" (liver
        patients' visits), which comes with R; or "simulated".
    seed : int
        For "simulated" alone.
    **options
        Those of `Panel.from_frame`. They override the data set's own.

    Returns
    -------
    Panel
        Its `notes` say where the data come from and how they were prepared.

    Examples
    --------
    >>> load_dataset("simulated", seed=1).n_subjects
    100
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
    frame = r_frame(r_workspace(verified_file("yeast"))["yeast"])
    return frame, {"subject": "Gene", "time": "Time", "response": "mRNA"}


def _yeast542() -> tuple[pd.DataFrame, dict[str, Any]]:
    matrices = r_workspace(verified_file("yeast542"))["yeast"].members
    levels, scores = r_frame(matrices["y"]), r_frame(matrices["x"])
    genes = np.repeat(np.arange(len(levels)), levels.shape[1])
    minutes = [int(name.removeprefix("alpha")) for name in levels.columns]
    visits = {"Gene": genes + 1, "Time": minutes * len(levels), "mRNA": levels.to_numpy().ravel()}
    frame = pd.DataFrame(visits).join(
        pd.DataFrame(scores.to_numpy()[genes], columns=scores.columns)
    )
    return frame, {"subject": "Gene", "time": "Time", "response": "mRNA"}


def _dti(every_scan: bool) -> tuple[pd.DataFrame, dict[str, Any]]:
    scans = r_frame(r_workspace(verified_file("dti"))["DTI"])
    scans = scans if every_scan else scans[scans["visit"] == 1]
    tract = scans.filter(regex=r"cca_\d+$").to_numpy()
    scan, point = np.nonzero(~np.isnan(tract))
    frame = scans[["ID", "visit", "visit.time", "case", "sex", "pasat"]].iloc[scan]
    frame = frame.reset_index(drop=True).astype({"ID": int})
    which = {"subject": ("ID", "visit"), "cluster": "ID"} if every_scan else {"subject": "ID"}
    return frame.assign(position=point + 1, cca=tract[scan, point]), {
        **which,
        "time": "position",
        "response": "cca",
        "covariates": ("case", "sex"),
        "notes": (
            f"From refund::DTI: {'all scans' if every_scan else 'the first scans'}, with the "
            "position along the corpus callosum as the time. case is 1 for multiple sclerosis. "
            f"{np.isnan(tract).sum()} points without a value are left out. The data were collected "
            "at Johns Hopkins University and the Kennedy-Krieger Institute, which ask to be "
            "acknowledged.",
        ),
    }


def _gravitropism() -> tuple[pd.DataFrame, dict[str, Any]]:
    with ZipFile(verified_file("gravitropism")) as archive:
        angles, genotypes, places = (
            pd.read_csv(io.BytesIO(archive.read(f"grav2_{part}.csv")), index_col=0, na_values="-")
            for part in ("pheno", "geno", "gmap")
        )
    markers = (genotypes == "C").astype(float).where(genotypes.notna())
    filled = pd.concat(
        [_from_nearest(markers[own.index], own["pos"]) for _, own in places.groupby("chr")], axis=1
    )
    minutes = [int(name.removeprefix("T")) for name in angles.columns]
    frame = pd.DataFrame(
        {
            "line": angles.index.repeat(len(minutes)),
            "minute": minutes * len(angles),
            "angle": angles.to_numpy().ravel(),
        }
    )
    return frame.join(filled, on="line"), {
        "subject": "line",
        "time": "minute",
        "response": "angle",
        "notes": (
            "From Moore et al. (2013), by way of R's qtl2. A marker is 1 for the allele C and 0 "
            f"for L. The {markers.isna().to_numpy().mean():.1%} of genotypes that are missing are "
            "taken from the line's nearest typed marker on the same chromosome.",
        ),
    }


def _from_nearest(markers: pd.DataFrame, positions: pd.Series) -> pd.DataFrame:
    """One chromosome's genotypes, with each gap filled from the nearest typed marker."""
    values, place = markers.to_numpy(), positions.to_numpy()
    distances = np.where(np.isnan(values)[:, None, :], np.inf, np.abs(place[:, None] - place))
    return markers.where(markers.notna(), np.take_along_axis(values, distances.argmin(axis=2), 1))


def _pbc() -> tuple[pd.DataFrame, dict[str, Any]]:
    frame = package_table("survival", "pbcseq", "pbc")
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


_REAL: dict[str, Callable[[], tuple[pd.DataFrame, dict[str, Any]]]] = {
    "yeast": _yeast,
    "yeast542": _yeast542,
    "pbc": _pbc,
    "dti": partial(_dti, every_scan=False),
    "dti-scans": partial(_dti, every_scan=True),
    "gravitropism": _gravitropism,
}
DATASETS = (*_REAL, "simulated")
