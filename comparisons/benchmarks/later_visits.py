"""Errors and coverage on known subjects' later visits, beside lmer's and mgcv's.

    python -m comparisons.benchmarks.later_visits [FILE.parquet ...]

A file has the columns subject, time and y, then numeric covariates. R needs lme4.
"""

import io
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm

_IN_R = {
    "sleepstudy": "with(lme4::sleepstudy, data.frame(Subject, Days, Reaction))",
    "Oxboys": "with(nlme::Oxboys, data.frame(Subject, age, height))",
    "Milk": "with(nlme::Milk, data.frame(Cow, Time, protein, model.matrix(~Diet)[, -1]))",
    "Orthodont": "with(nlme::Orthodont, data.frame(Subject, age, distance, +(Sex == 'Male')))",
}


def panels(files: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """R's data sets, then the files."""
    for name, code in _IN_R.items():
        text = subprocess.check_output(["Rscript", "-e", f"write.csv({code}, row.names = FALSE)"])
        yield name, pd.read_csv(io.BytesIO(text))
    yield from ((Path(file).stem, pd.read_parquet(file)) for file in files)


def held_out(rows: pd.DataFrame) -> list[pd.Series]:
    """For each third of the subjects, marks of the last third of their visits."""
    subject, times = pd.factorize(rows.subject, sort=True)[0], rows.groupby("subject").time
    third = np.random.default_rng(1).permutation(subject.max() + 1)[subject] % 3
    late = times.rank(ascending=False) <= times.transform("size") // 3
    return [late & (third == part) for part in range(3)]


def ours(rows: pd.DataFrame, out: pd.Series) -> list[float]:
    """Squared errors and covered visits."""
    fit = vcm.fit(vcm.Panel.from_frame(rows[~out], subject="subject", time="time", response="y"))
    found, y = fit.predict_subjects(rows[out]), rows.y[out]
    return [np.sum((y - found.prediction) ** 2), y.between(found.lower, found.upper).sum()]


def peers(rows: pd.DataFrame, splits: list[pd.Series]) -> list[float]:
    """The squared errors of lmer and of mgcv, summed over the splits."""
    with tempfile.TemporaryDirectory() as folder:
        marks = {f"out{k}": out.astype(int) for k, out in enumerate(splits, 1)}
        rows.assign(**marks).to_csv(file := Path(folder) / "rows.csv", index=False)
        text = subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), file])
    return list(np.loadtxt(io.BytesIO(text)).sum(axis=0))


def main(files: list[str]) -> None:
    """Print a row for each panel."""
    warnings.simplefilter("ignore", vcm.VcmWarning)
    print("| Panel | Visits | joint | Covered | lmer | mgcv |")
    for name, rows in panels(files):
        rows.columns = ["subject", "time", "y", *(f"x{j}" for j in range(1, rows.shape[1] - 2))]
        splits = held_out(rows)
        count = int(np.sum(splits))
        totals = [*np.sum([ours(rows, out) for out in splits], axis=0), *peers(rows, splits)]
        cells = " | ".join(f"{float(f'{total / count:.3g}'):g}" for total in totals)
        print(f"| `{name}` | {count} | {cells} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
