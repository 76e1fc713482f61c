"""How often the default is wrong without a warning, on designs that each break one assumption.

    python -m comparisons.study_designs [METHOD] [REPLICATES] [DESIGN ...]

The covariate in question is `a`. A fit is wrong if its 95% interval misses the true average effect.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import vcm_bridge as vcm
from comparisons.replicates import Experiment, Outcomes, print_means
from vcm_bridge.arrays import Array


def long(y: Array, **columns: Any) -> pd.DataFrame:
    """From (n, m) responses, and (n,) or (n, m) covariates."""
    n, m = y.shape
    ids, times = np.indices((n, m)).reshape(2, -1)
    values = {name: v[ids] if v.ndim == 1 else v.ravel() for name, v in columns.items()}
    return pd.DataFrame({"id": ids, "t": times, "y": y.ravel(), **values})


def errors(rng: Generator, n: int, m: int) -> Array:
    """A random intercept, and noise."""
    return rng.normal(size=(n, 1)) + rng.normal(size=(n, m))


def coins(rng: Generator, chances: Array) -> Array:
    return np.asarray(rng.random(chances.shape) < chances, float)


def irregular(rng: Generator, rows: pd.DataFrame) -> pd.DataFrame:
    """With the times moved, and a tenth of the visits missed."""
    return rows.assign(t=rows.t + rng.uniform(-0.4, 0.4, len(rows)))[rng.random(len(rows)) < 0.9]


def sound(rng: Generator) -> pd.DataFrame:
    """The covariate's level goes with the subject's, and its effect is 1."""
    level = rng.normal(size=(100, 1))
    a = level + rng.normal(size=(100, 6))
    return long(a + level + errors(rng, 100, 6), a=a)


def feedback(rng: Generator, m: int = 6) -> pd.DataFrame:
    """A useless drug, given after high readings."""
    y = errors(rng, 200, m + 1)
    return long(y[:, 1:], a=coins(rng, expit(2 * y[:, :-1])))


def delayed(rng: Generator, visits: int = 1) -> pd.DataFrame:
    """A randomised drug that acts so many visits later."""
    a = coins(rng, np.full((120, 8 + visits), 0.5))
    return long(a[:, :-visits] + errors(rng, 120, 8), a=a[:, visits:])


def building(rng: Generator) -> pd.DataFrame:
    """A law whose effect grows over six years, and averages 3 over the visits that it is on."""
    since = np.arange(14) - rng.integers(3, 16, (80, 1))
    effect = np.clip(since, 0, 6)
    return long(3 * effect / effect[since >= 0].mean() + errors(rng, 80, 14), a=1.0 * (since >= 0))


def confounded_trends(rng: Generator, link: float = 1.5) -> pd.DataFrame:
    """A useless covariate whose trend goes with the subject's."""
    trend = rng.normal(size=(120, 1)) * np.linspace(-1, 1, 6)
    return long(link * trend + errors(rng, 120, 6), a=trend + 0.5 * rng.normal(size=(120, 6)))


def bent(rng: Generator, values: int = 1) -> pd.DataFrame:
    """A useless drug for those at either end of `w`, which has 1 or 6 values in a subject."""
    w, flat = rng.normal(size=(200, values)), np.zeros(6)
    a = coins(rng, expit(2 * w**2 - 2))
    return long(0.7 * w**2 + errors(rng, 200, 6), a=a + flat, w=w + flat)


def responders(rng: Generator) -> pd.DataFrame:
    """One in ten of the treated gains 24 after the first visit, which is 2 on average."""
    a = np.arange(300) % 2
    gains = 24 * a * (rng.random(300) < 0.1)
    return long(np.outer(gains, np.arange(6) > 0) + errors(rng, 300, 6), a=a)


def rare(rng: Generator) -> pd.DataFrame:
    """Events at one visit in thirty, and a useless drug for 25 of 250 subjects."""
    chances = expit(rng.normal(-3.8, 1, (250, 1)) + np.zeros(6))
    return long(coins(rng, chances), a=1.0 * (np.arange(250) < 25))


class Design(NamedTuple):
    draw: Callable[[Generator], pd.DataFrame]
    truth: float
    cause: str | None = None
    family: str = "gaussian"


DESIGNS = {
    "confounded levels": Design(sound, 1),
    "confounded trends": Design(confounded_trends, 0, "trends"),
    "weakly confounded trends": Design(partial(confounded_trends, link=0.3), 0, "trends"),
    "feedback": Design(lambda rng: irregular(rng, feedback(rng)), 0, "feedback"),
    "delayed": Design(lambda rng: irregular(rng, delayed(rng)), 0, "lag"),
    "building": Design(building, 3, "lag"),
    "bent confounder": Design(bent, 0, "nonlinear"),
    "responders": Design(responders, 2),
    "rare events": Design(rare, 0, family="binomial"),
}


def panel_of(rows: pd.DataFrame, **options: Any) -> vcm.Panel:
    return vcm.Panel.from_frame(rows, subject="id", time="t", response="y", **options)


def replicate(method: str, design: Design, seed: int) -> Outcomes:
    fit = vcm.fit(panel_of(design.draw(np.random.default_rng(seed)), family=design.family), method)
    row, causes = fit.effects().loc["a"], {*fit.checks()["cause"]} - {"wild values", "separation"}
    wrong, told = not row["lower"] <= design.truth <= row["upper"], design.cause in causes
    return {
        "bias": row["estimate"] - design.truth,
        "wrong": wrong,
        "told": told,
        "silently wrong": wrong and not told,
        "false alarm": bool(causes - {design.cause}),
        "curve significant": row["curve_p_value"] < 0.05,
    }


def experiment(method: str) -> Experiment:
    return {name: partial(replicate, method, design) for name, design in DESIGNS.items()}


def main(method: str = "joint", replicates: str = "100", *names: str) -> None:
    print_means(experiment(method), replicates, names)


if __name__ == "__main__":
    main(*sys.argv[1:])
