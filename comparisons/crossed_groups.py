"""Level and power where raters are crossed with subjects, beside lmer.

python -m comparisons.crossed_groups [METHOD] [REPLICATES] [DESIGN ...]
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from comparisons.replicates import Experiment, Outcomes, covers, print_means
from vcm_bridge.r.calling import call_r

N_VISITS = 6
# For a covariate of each of these, its effect times the root of their number.
EFFECTS = {"subject": 0.4 * 60**0.5, "visit": 0.15 * 360**0.5, "rater": 0.6 * 15**0.5}
COVARIATES = [f"{owner}_{kind}" for owner in EFFECTS for kind in ("null", "real")]
ROLES = {"subject": "subject", "time": "time", "response": "y"}
# Subjects, raters, and whether those have curves.
DESIGNS = {"levels": (60, 15, False), "curves": (60, 15, True), "many": (300, 450, False)}


def visits(seed: int, n_subjects: int, n_raters: int, curves: bool) -> pd.DataFrame:
    """Each visit draws its rater. Subjects have random lines, and raters levels or lines."""
    rng, count = np.random.default_rng(seed), n_subjects * N_VISITS
    subject, rater = np.arange(count) // N_VISITS, rng.integers(n_raters, size=count)
    owners = {"subject": subject, "visit": np.arange(count), "rater": rater}
    rows = pd.DataFrame(owners).assign(time=np.tile(np.linspace(-1, 1, N_VISITS), n_subjects))
    rows["y"] = rng.normal(size=count)
    for owner, level, slope in (("subject", 1.0, 0.5), ("rater", 0.7, 0.5 * curves)):
        own = rng.normal(size=(2, count))[:, owners[owner]]
        rows["y"] += level * own[0] + slope * own[1] * rows["time"]
    for owner, effect in effects(rows).items():
        rows[[f"{owner}_null", f"{owner}_real"]] = rng.normal(size=(count, 2))[owners[owner]]
        rows["y"] += effect * rows[f"{owner}_real"]
    return rows


def effects(rows: pd.DataFrame) -> dict[str, float]:
    """By what a covariate belongs to."""
    return {owner: size / np.sqrt(rows[owner].max() + 1) for owner, size in EFFECTS.items()}


def outcomes(rows: pd.DataFrame, method: str, curves: bool) -> Iterator[tuple[str, pd.Series]]:
    """Whether each analysis rejects at 5%, by covariate."""
    plain = f"y ~ {' + '.join(COVARIATES)}"
    formula = f"{plain} + ({'time' if curves else 1} | rater)"
    panel = vcm.Panel.from_frame(rows, **ROLES, formula=formula)
    fit = vcm.fit(panel, n_draws=20) if method == "joint" else vcm.fit(panel, method)
    table, bands = fit.effects().loc[COVARIATES], map(fit.band, COVARIATES)
    truths = [effects(rows)[name[:-5]] * name.endswith("real") for name in COVARIATES]
    misses = [not covers(band, truth) for band, truth in zip(bands, truths, strict=True)]
    yield "average", table["p_value"] < 0.05
    yield "curve", table["curve_p_value"] < 0.05
    yield "band misses", pd.Series(misses, COVARIATES)
    panel = vcm.Panel.from_frame(rows, **ROLES, formula=plain)
    yield "gee", vcm.fit(panel, "gee").effects().loc[COVARIATES, "p_value"] < 0.05
    columns = (rows[name].to_numpy(float) for name in ("y", "time", "subject", "rater", COVARIATES))
    theirs = call_r(Path(__file__).with_suffix(".R"), "p_values", *columns, curves).value
    yield "lmer", pd.Series(theirs < 0.05, COVARIATES)


def replicate(method: str, n_subjects: int, n_raters: int, curves: bool, seed: int) -> Outcomes:
    return {
        f"{analysis}: {covariate}": value
        for analysis, values in outcomes(visits(seed, n_subjects, n_raters, curves), method, curves)
        for covariate, value in values.items()
    }


def experiment(method: str) -> Experiment:
    return {name: partial(replicate, method, *design) for name, design in DESIGNS.items()}


def main(method: str = "joint", replicates: str = "200", *designs: str) -> None:
    print_means(experiment(method), replicates, designs)


if __name__ == "__main__":
    main(*sys.argv[1:])
