"""Variances, and errors on new subjects of known groups, beside lmer's.

    python -m comparisons.benchmarks.grouped [REPLICATES]

R needs lme4 and mlmRev. A simulated design's figures are means over its replicates, 10 by default.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from comparisons.r_data import r_table

FOLDS = 4
_COVARIATES = "female + black + hispanic + size + lowinc + mobility"
_EGSINGLE = (
    "transform(mlmRev::egsingle, y = math, subject = childid, school = schoolid, size = size / 1e3,"
    "lowinc = lowinc / 100, mobility = mobility / 100)"
)


def rated(seed: int, n_subjects: int = 200, n_raters: int = 25) -> pd.DataFrame:
    """Six visits each, by any rater. Subjects have a level and a slope, and raters a level."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(n_subjects), 6)
    year, rater = (
        np.tile(np.linspace(-1, 1, 6), n_subjects),
        rng.integers(n_raters, size=len(subject)),
    )
    x, level, slope = rng.normal(size=(3, n_subjects))[:, subject]
    y = year + x * (0.5 + 0.3 * year) + level + 0.4 * slope * year
    y += 0.7 * rng.normal(size=n_raters)[rater] + 0.6 * rng.normal(size=len(y))
    return pd.DataFrame({"subject": subject, "year": year, "x": x, "rater": rater, "y": y})


def ours(rows: pd.DataFrame, formula: str) -> tuple[pd.Series, pd.DataFrame]:
    """The variances, and the predictions of each fold from the others."""

    def fitted(part: pd.DataFrame) -> vcm.Fit:
        roles = {"subject": "subject", "time": "year", "response": "y"}
        return vcm.fit(vcm.Panel.from_frame(part, **roles, formula=formula))

    folds = [rows.fold == k for k in range(FOLDS)]
    predictions = [fitted(rows[~fold]).predict_subjects(rows[fold]) for fold in folds]
    return fitted(rows).variances()["variance"], pd.concat(predictions).sort_index()


def lmer(rows: pd.DataFrame, formula: str) -> tuple[pd.Series, pd.Series]:
    """The same."""
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(file := Path(folder) / "rows.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(file), formula]
        lines = subprocess.check_output(command, text=True).splitlines()
    names, variances, predictions = (line.split() for line in lines)
    return pd.Series(variances, names, float), pd.Series(predictions, rows.index, float)


def figures(rows: pd.DataFrame, covariates: str, groups: str) -> pd.DataFrame:
    """Ours and lmer's, for one data set. lmer's effects are straight lines in time."""
    subject = pd.factorize(rows.subject, sort=True)[0]
    rows = rows.assign(
        fold=np.random.default_rng(1).permutation(subject.max() + 1)[subject] % FOLDS
    )
    variances, found = ours(rows, f"{covariates} + {groups}")
    mixed = f"y ~ year * ({covariates}) + I(year^2) + I(year^3) + (year | subject) + {groups}"
    theirs, predictions = lmer(rows, mixed)
    table = pd.DataFrame({"joint": variances, "lmer": theirs[variances.index]})
    table.loc["error"] = [np.mean((rows.y - one) ** 2) for one in (found.prediction, predictions)]
    table.loc["covered"] = [rows.y.between(found.lower, found.upper).mean(), np.nan]
    return table


def measure(replicates: int = 10) -> pd.DataFrame:
    """A row for each data set, term and figure. The first three figures are variances."""
    pupils = r_table(_EGSINGLE)
    cases = [("egsingle", pupils, _COVARIATES, f"({slope} | school)") for slope in ("1", "year")]
    cases += [("simulated", rated(seed), "x", "(1 | rater)") for seed in range(replicates)]
    with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
        tables = [figures(*case).assign(data=name, term=case[-1]) for name, *case in cases]
    return pd.concat(tables).rename_axis("figure").reset_index()


if __name__ == "__main__":
    print(measure(*map(int, sys.argv[1:2])).groupby(["data", "term", "figure"], sort=False).mean())
