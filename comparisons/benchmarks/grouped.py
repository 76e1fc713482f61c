"""Variances, and errors on new subjects of known groups, beside lmer's.

    python -m comparisons.benchmarks.grouped [REPLICATES]

R needs lme4 and mlmRev. A simulated design's figures are means over its replicates, 10 by default.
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


def cases(replicates: int) -> Iterator[tuple[str, list[pd.DataFrame], str, str]]:
    """A name, the data sets, the covariates and the term for the groups."""
    text = subprocess.check_output(["Rscript", "-e", f"write.csv({_EGSINGLE})"])
    pupils = pd.read_csv(io.BytesIO(text), index_col=0).reset_index(drop=True)
    yield "`egsingle`", [pupils], _COVARIATES, "(1 | school)"
    yield "`egsingle`", [pupils], _COVARIATES, "(year | school)"
    yield "Crossed raters", [rated(seed) for seed in range(replicates)], "x", "(1 | rater)"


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


def main(replicates: int) -> None:
    """Print a row for each case, with lmer's figures in brackets."""
    warnings.simplefilter("ignore", vcm.VcmWarning)
    print("| Data | Term | Groups | Subjects | Noise | Error | Covered | Largest gap |")
    for name, frames, covariates, groups in cases(replicates):
        tables = np.array([figures(rows, covariates, groups) for rows in frames])
        *pairs, (covered, _) = tables.mean(axis=0)
        cells = " | ".join(f"{own:.3f} ({other:.3f})" for own, other in pairs)
        gap = np.abs(tables[:, :3, 0] / tables[:, :3, 1] - 1).max()
        print(f"| {name} | `{groups}` | {cells} | {covered:.3f} | {gap:.0%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
