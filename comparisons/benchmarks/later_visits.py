"""Errors and coverage on known subjects' later visits, beside lmer's and mgcv's.

    python -m comparisons.benchmarks.later_visits [FILE.parquet ...]

A file has the columns subject, time and y, then numeric covariates. R needs lme4 and geepack.
"""

import io
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from comparisons.r_data import r_table

_IN_R = {
    "sleepstudy": "with(lme4::sleepstudy, data.frame(Subject, Days, Reaction))",
    "Oxboys": "with(nlme::Oxboys, data.frame(Subject, age, height))",
    "Milk": "with(nlme::Milk, data.frame(Cow, Time, protein, model.matrix(~Diet)[, -1]))",
    "Orthodont": "with(nlme::Orthodont, data.frame(Subject, age, distance, +(Sex == 'Male')))",
    "ChickWeight": "with(ChickWeight, data.frame(Chick, Time, weight, model.matrix(~Diet)[, -1]))",
    "dietox": "with(geepack::dietox, data.frame(Pig, Time, Weight, model.matrix(~Evit+Cu)[, -1]))",
}


def panels(files: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """R's data sets, then the files."""
    yield from ((name, r_table(code)) for name, code in _IN_R.items())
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


def measure(files: Sequence[str] = ()) -> pd.DataFrame:
    """For each panel, the mean squared errors, and the coverage of `joint`'s intervals."""
    found = []
    for name, rows in panels(files):
        rows.columns = ["subject", "time", "y", *(f"x{j}" for j in range(1, rows.shape[1] - 2))]
        splits = held_out(rows)
        count = int(np.sum(splits))
        with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
            totals = [*np.sum([ours(rows, out) for out in splits], axis=0), *peers(rows, splits)]
        found.append([name, count, *np.divide(totals, count)])
    return pd.DataFrame(found, columns=["panel", "visits", "joint", "covered", "lmer", "mgcv"])


if __name__ == "__main__":
    print(measure(sys.argv[1:]).to_string(index=False))
