"""Error rates on what most real studies have: a slow confounder, a typo, drop-out and skew.

python -m comparisons.ordinary_data [METHOD] [REPLICATES] [DESIGN ...]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from comparisons.replicates import Experiment, Outcomes, covers, print_means

N_SUBJECTS, N_VISITS = 100, 6
TIMES = np.linspace(0.3, 4.7, 23)  # years, within every design's visits


def visits(rng: np.random.Generator, jitter: float, n: int = N_SUBJECTS) -> pd.DataFrame:
    """Yearly visits, with errors that are a random line plus noise."""
    ids = np.repeat(np.arange(n), N_VISITS)
    year = np.tile(np.arange(N_VISITS), n) + jitter * rng.uniform(-1, 1, len(ids))
    own = rng.normal(size=n)[ids] + 0.2 * rng.normal(size=n)[ids] * year
    return pd.DataFrame({"id": ids, "year": year, "y": own + 0.7 * rng.normal(size=len(ids))})


def panel_of(rows: pd.DataFrame) -> vcm.Panel:
    return vcm.Panel.from_frame(rows, subject="id", time="year", response="y")


def aged(seed: int, record: str, jitter: float) -> pd.DataFrame:
    """Age acts at 0.1 a year, and older people more often get a drug that does nothing."""
    rng = np.random.default_rng(seed)
    rows, start = visits(rng, jitter), rng.normal(55, 10, N_SUBJECTS)
    drug = rng.random(N_SUBJECTS) < 1 / (1 + np.exp((55 - start) / 5))
    age = start[rows["id"]] + rows["year"]
    if record == "drifting":
        age = start[rows["id"]] + rng.normal(0, 0.5, (N_SUBJECTS, N_VISITS)).cumsum(axis=1).ravel()
    recorded = np.floor(age) if record == "whole years" else age
    return rows.assign(y=rows["y"] + 0.1 * age, age=recorded, drug=1.0 * drug[rows["id"]])


def leaving(seed: int, threshold: float) -> pd.DataFrame:
    """The mean is 0.3 a year. A subject leaves once its response has passed the threshold."""
    rng = np.random.default_rng(seed)
    rows = visits(rng, 0, 2 * N_SUBJECTS)
    rows = rows.assign(y=rows["y"] + 0.3 * rows["year"], arm=1.0 * (rows["id"] % 2))
    passed = rows["y"] > threshold
    return rows[passed.groupby(rows["id"]).cumsum() - passed == 0]


def confounder(method: str, seed: int, record: str, jitter: float) -> Outcomes:
    fit = vcm.fit(panel_of(aged(seed, record, jitter)), method)
    return {
        "drug significant": fit.test("drug").p_value < 0.05,
        "its band covers": covers(fit.band("drug", TIMES), 0 * TIMES),
        "age found": fit.test("age").p_value < 0.05,
    }


def typo(method: str, seed: int) -> Outcomes:
    """With the typo left out: the largest move of a curve or a band's centre, in half-widths."""
    rng = np.random.default_rng(seed)
    rows = visits(rng, 0.1 * (seed % 2))
    rows = rows.assign(arm=1.0 * (rows["id"] % 2), dose=rng.normal(size=len(rows)))
    rows["y"] += rows["arm"] * rows["year"] / 3 + rows["dose"]
    wrong = rows.assign(y=rows["y"].mask(rows.index == rng.integers(len(rows)), 9999))
    clean, spoilt = (vcm.fit(panel_of(one), method, keep_wild=False) for one in (rows, wrong))
    moves = []
    for term in clean.terms:
        band = clean.band(term, TIMES)
        own = (spoilt.curves(TIMES)[term] - clean.curves(TIMES)[term]).to_numpy()
        centre = spoilt.band(term, TIMES)["estimate"] - band["estimate"]
        moves.append(np.max(np.abs([own, centre]) / np.array(band["upper"] - band["estimate"])))
    named = any("9999" in message for message in spoilt.warnings)
    return {"move": max(moves), "over a quarter": max(moves) > 0.25, "named": named}


def dropout(method: str, seed: int, threshold: float) -> Outcomes:
    rows = leaving(seed, threshold)
    band = vcm.fit(panel_of(rows), method).band("(Intercept)", TIMES, at_means=True)
    return {
        "mean's band covers": covers(band, 0.3 * TIMES),
        "last error": band["estimate"].iloc[-1] - 0.3 * TIMES[-1],
        "share who stay": np.mean(rows.groupby("id").size() == N_VISITS),
    }


def skew(method: str, seed: int) -> Outcomes:
    """40 subjects with log-normal covariates. The errors grow with x1, and only x2 acts."""
    rng = np.random.default_rng(seed)
    rows, x = visits(rng, 0, 40), rng.lognormal(size=(40, 4))
    rows[["x1", "x2", "x3", "x4"]] = x[rows["id"]]
    rows["y"] = rows["y"] * (1 + rows["x1"]) / 2 + rows["x2"] * (0.2 + 0.08 * rows["year"])
    fit = vcm.fit(panel_of(rows), method)
    return {
        "x1 significant": fit.test("x1").p_value < 0.05,
        "x1 covered": covers(fit.band("x1", TIMES), 0 * TIMES),
        "x3 significant": fit.test("x3").p_value < 0.05,
        "x2 covered": covers(fit.band("x2", TIMES), 0.2 + 0.08 * TIMES),
        "x2 found": fit.test("x2").p_value < 0.05,
    }


DESIGNS: dict[str, Callable[[str, int], Outcomes]] = {
    "age": partial(confounder, record="exact", jitter=0.1),
    "age, common grid": partial(confounder, record="exact", jitter=0),
    "age in whole years, irregular": partial(confounder, record="whole years", jitter=0.3),
    "slow drift": partial(confounder, record="drifting", jitter=0.1),
    "typo": typo,
    "drop-out": partial(dropout, threshold=2.0),
    "harsh drop-out": partial(dropout, threshold=1.0),
    "skew": skew,
}


def experiment(method: str) -> Experiment:
    return {name: partial(design, method) for name, design in DESIGNS.items()}


def main(method: str = "joint", replicates: str = "200", *names: str) -> None:
    print_means(experiment(method), replicates, names)


if __name__ == "__main__":
    main(*sys.argv[1:])
