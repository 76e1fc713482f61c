"""Measure what the manual's tables show, and store it in docs/results/data/.

    python -m comparisons.published [NAME | NAME:PART ...]

Each file is made of parts. Only those that it lacks are run, and each is stored as it ends, so the
command may be stopped at any time. Delete a file to measure it again. `make figures` then writes
the tables.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import vcm_bridge as vcm
from comparisons import (
    constant_effects,
    crossed_groups,
    error_rates,
    families,
    means,
    ordinary_data,
    smooths,
    study_designs,
)
from comparisons.benchmarks import grouped, later_visits
from comparisons.benchmarks.measure import NAMES, UNAVAILABLE, SkippedError, ratios
from comparisons.replicates import Experiment, replicated

SPECS = Path(__file__).resolve().parent
DATA, FIGURES = SPECS.parent / "docs" / "results" / "data", SPECS.parent / "docs" / "figures"
WORK = SPECS.parent / "results"  # for the full reports, from which studies also resume
Parts = Mapping[str, Callable[[], pd.DataFrame]]

_MEASURES = r"ise|not_converged|failed|(?:coverage|length|width):.*"
_UNLISTED = ("nvcssl", "bayesian")  # one has a file of its own, and the suite replaces the other
_SMALL_NVCSSL = {"n_basis": 4, "spikes": [10], "n_chains": 1, "n_warmup": 100, "n_draws": 500}


def simulated(experiment: Experiment, count: int) -> Parts:
    return {name: partial(replicated, replicate, count) for name, replicate in experiment.items()}


def summary(study: vcm.Study) -> pd.DataFrame:
    return study.summary[study.summary["measure"].str.fullmatch(_MEASURES)]


def studied(
    spec: str, replicates: int, table: Callable[[vcm.Study], pd.DataFrame] = summary
) -> Parts:
    study = partial(vcm.study, SPECS / f"{spec}.toml", out=WORK / spec, replicates=replicates)
    return {spec: lambda: table(study())}


def calibrated(method: Any, replicates: int, design: dict[str, Any] | None = None) -> pd.DataFrame:
    result = vcm.calibrate(method, replicates=replicates, design=design)
    fits = result.study.replicates.drop_duplicates("replicate")  # a mode and a mean share one fit
    unconverged = fits["not_converged"].sum()
    facts = {"replicates": replicates, "unconverged": unconverged, "verdict": result.verdict}
    return result.summary.reset_index().assign(**facts)


def scores(comparison: vcm.Comparison) -> pd.DataFrame:
    """With each method's paired difference from the first, and its bands' mean half-widths."""
    table, bands = comparison.scores.set_index("method"), comparison.bands
    paired = comparison.differences[comparison.differences["versus"] == table.index[0]]
    widths = bands.assign(half=(bands["upper"] - bands["lower"]) / 2)
    return (
        table[["cv_mse", "cv_mse_se", "elpd_common", "n_selected", "converged"]]
        .join(paired.set_index("method")[["difference", "se"]])
        .join(widths.pivot_table("half", "method", "term").add_prefix("half-width:"))
        .reset_index()
    )


def compared(spec: str, figure: str | None = None, data: str | None = None) -> pd.DataFrame:
    """Also puts that figure of the report in the manual. `data` is a file in `VCM_BRIDGE_DATA`."""
    command = [sys.executable, "-m", "vcm_bridge", "compare", f"{spec}.toml", "--out", WORK / spec]
    if data:
        command += ["--data", Path(os.environ.get("VCM_BRIDGE_DATA", "")).absolute() / data]
    if subprocess.run([*map(str, command)], cwd=SPECS, check=False).returncode:
        raise SkippedError("the comparison failed, for the reason above")
    if figure:
        shutil.copy(WORK / spec / "figures" / f"{figure}.png", FIGURES / f"{spec}.png")
    return scores(vcm.Comparison.load(WORK / spec))


def timed(benchmark: str, against: str = "") -> pd.DataFrame:
    """`against` is how the peer's name must start, where the installed release decides that."""
    rows = []
    for row in ratios(benchmark):
        if not row.against.startswith(against):
            raise SkippedError(f"{row.against} is installed; put {against} first in R_LIBS")
        rows.append(asdict(row))
    return pd.DataFrame(rows)


MEASUREMENTS: dict[str, Parts] = {
    "awkward-designs": simulated(error_rates.experiment("joint"), 200),
    "awkward-designs-two-stage": simulated(error_rates.experiment("two-stage"), 200),
    "ordinary-data": simulated(ordinary_data.experiment("joint"), 200),
    "study-designs": simulated(study_designs.experiment("joint"), 100),
    "families": simulated(families.experiment(), 50),
    "crossed-groups": simulated(crossed_groups.experiment("joint"), 100),
    "smooths": simulated(smooths.experiment(), 100),
    "means": simulated(means.experiment(n_draws=40), 100),
    "constant-effects": {"trials": constant_effects.measure},
    "groups": {"beside lmer": grouped.measure},
    "later-visits": {"panels": later_visits.measure},
    "calibration": {
        "joint": partial(calibrated, "joint", 500),
        "joint, binary": partial(calibrated, "joint", 150, {"family": "binomial"}),
        "nvcssl": partial(calibrated, ("nvcssl", _SMALL_NVCSSL), 500),
    },
    "head-to-head": studied("head_to_head", 6),
    "beta-trigonometric": studied("beta_trigonometric", 50),
    "beta-splines": studied("beta_splines", 50),
    "gamma": studied("gamma", 5),
    "rates": studied("rates", 20, lambda study: study.slopes),
    "yeast": {
        "47": partial(compared, "yeast", "claims"),
        "542": partial(compared, "yeast542"),
    },
    "height": {"men at 18": partial(compared, "height", "curves", "country_panel.csv")},
    "benchmarks": {name: partial(timed, name) for name in NAMES if name not in _UNLISTED},
    "benchmarks-nvcssl": {
        f"NVCSSL {release}": partial(timed, "nvcssl", f"NVCSSL {release}")
        for release in ("3.0", "1.0")
    },
}


def stored(name: str, folder: Path = DATA) -> pd.DataFrame:
    """What is stored of a measurement. The column `part` says which part gave a row."""
    file = folder / f"{name}.csv"
    return pd.read_csv(file, dtype={"part": str}) if file.exists() else pd.DataFrame({"part": []})


def fill(name: str, parts: Parts, folder: Path = DATA) -> bool:
    """Run and store the parts that are lacking. False if one needs what is not installed."""
    complete = True
    for part, measure in parts.items():
        if part in set(stored(name, folder)["part"]):
            continue
        print(f"{name}: {part}", flush=True)
        try:
            rows = measure()
        except UNAVAILABLE as reason:
            print(f"Skipped: {reason}", flush=True)
            complete = False
            continue
        table = pd.concat([stored(name, folder), rows.assign(part=part)])
        table.to_csv(unfinished := folder / f"{name}.partial", index=False, float_format="%.5g")
        unfinished.replace(folder / f"{name}.csv")
    return complete


def main(wanted: list[str]) -> int:
    chosen = {name: (name, parts) for name, parts in MEASUREMENTS.items()}
    for name, parts in MEASUREMENTS.items():
        chosen |= {f"{name}:{part}": (name, {part: parts[part]}) for part in parts}
    if unknown := set(wanted) - set(chosen):
        sys.exit(f"No measurement {', '.join(unknown)}. Choose from {', '.join(MEASUREMENTS)}.")
    complete = [fill(*chosen[name]) for name in wanted or MEASUREMENTS]
    return 0 if all(complete) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
