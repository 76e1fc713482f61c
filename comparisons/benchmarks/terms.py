"""What ten smooths or 1,000 groups cost `joint`, against its fit to the same data without them.

The time is that of the fit with one band. Memory is the most that is allocated at once, for that
and for predicting every subject. In its row, ten times the groups have ten times the subjects.
"""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed

COVARIATES = [f"x{j}" for j in range(1, 11)]
PLAIN = " + ".join(COVARIATES)
GROUPS = ("(1 | school)", "(t | school)", "(1 | rater)")


def run() -> Iterator[Ratio]:
    with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
        smooths = " + ".join(f"s({name})" for name in COVARIATES)
        for formula in (smooths, " + ".join([PLAIN, *GROUPS[1:]])):  # compiles what is needed
            _with_band(_panel(20, formula))
        plain = timed(partial(_with_band, _panel(100, PLAIN)), 3)[0]
        curved = timed(partial(_with_band, _panel(100, smooths)), 3)[0]
        yield Ratio("`joint`, ten smooths, n = 300, m = 6", "linear effects", curved, plain)
        plain = timed(partial(_with_band, _panel(1000, PLAIN)))[0]
        for term in GROUPS:
            work = f"`joint`, 1,000 groups in `{term}`, n = 3,000, m = 6"
            formula = f"{PLAIN} + {term}"
            yield Ratio(
                work, "no groups", timed(partial(_with_band, _panel(1000, formula)))[0], plain
            )
        formula = " + ".join([PLAIN, *GROUPS[1:]])
        few, many = (_peak(_panel(count, formula)) for count in (100, 1000))
        yield Ratio("`joint`, 1,000 schools and raters", "100 of each", many, few, unit="MB")


def _panel(n_groups: int, formula: str) -> vcm.Panel:
    """Three subjects in each school, and as many raters as schools. Three effects are curved."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(3 * n_groups), 6)
    rows = pd.DataFrame(rng.normal(size=(3 * n_groups, 10))[subject], columns=COVARIATES)
    school, rater = subject // 3, rng.permutation(len(subject)) % n_groups
    time = np.tile(np.linspace(0, 1, 6), 3 * n_groups)
    y = np.sin(rows.x1) + rows.x2**2 / 2 + time * np.tanh(rows.x3) + rng.normal(size=len(rows))
    for index, spread in ((subject, 1), (school, 0.5), (school, time / 2), (rater, 0.5)):
        y += spread * rng.normal(size=index.max() + 1)[index]
    rows = rows.assign(id=subject, t=time, school=school, rater=rater, y=y)
    return vcm.Panel.from_frame(rows, subject="id", time="t", response="y", formula=formula)


def _with_band(panel: vcm.Panel) -> vcm.Fit:
    fit = vcm.fit(panel)
    fit.band("(Intercept)")
    return fit


def _peak(panel: vcm.Panel) -> float:
    tracemalloc.start()
    try:
        _with_band(panel).predict_subjects()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
