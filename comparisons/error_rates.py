"""Coverage, size and false discoveries on small, awkward designs.

    python -m comparisons.error_rates [METHOD] [REPLICATES] [DESIGN ...]

Among x, and again among z, the first three curves are active. The fourth is zero, and is the null
most correlated with them. The last is constant in time, and not zero.
"""

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from comparisons.replicates import Experiment, Outcomes, covers, print_means
from vcm_bridge.results.fit import Fit

SMALL = vcm.Design(
    n_subjects=160, n_times=8, n_invariant=20, n_varying=8, n_active=3, times="random"
)
CLUSTERED = replace(SMALL, cluster_size=10, cluster_effect=0.8)
DESIGNS: dict[str, tuple[vcm.Design, dict[str, Any]]] = {
    "log-normal": (replace(SMALL, covariates="skewed"), {}),
    "rare binary": (replace(SMALL, covariates="binary", prevalence=0.05), {}),
    "correlated, heavy tails": (replace(SMALL, correlation=0.7, noise_df=3), {}),
    "wide, common grid": (
        replace(SMALL, n_invariant=200, correlation=0.7, noise_df=3, times="common"),
        {},
    ),
    "16 clusters": (CLUSTERED, {}),
    "16 clusters, shared x": (replace(CLUSTERED, n_invariant=6, cluster_correlation=0.99), {}),
    "non-periodic": (replace(SMALL, curves="smooth"), {"basis": "non-periodic"}),
}
TIMES = np.linspace(0, 1, 101)
CONSTANT = 0.5


def replicate(method: str, design: vcm.Design, options: dict[str, Any], seed: int) -> Outcomes:
    panel = design.generate(seed)
    last = {"β": panel.x_names[-1], "γ": panel.z_names[-1]}
    added = CONSTANT * sum(panel.column(name) for name in last.values())
    fit = vcm.fit(replace(panel, response=panel.response + added), method, **options)
    assert panel.truth is not None
    truth = panel.truth(TIMES)
    real, found = {*truth.columns, *last.values()}, set(fit.discoveries(0.1))
    row = {"FDR": len(found - real) / max(len(found), 1), "power": len(found & real) / len(real)}
    for curve, letter in {"β": "x", "γ": "z"}.items():
        first, second, null = (f"{letter}{j}" for j in (1, 2, 4))
        band = fit.band(first, TIMES)
        row |= {
            f"{curve} covers": covers(band, truth[first]),
            f"{curve} length": np.mean(band["upper"] - band["lower"]),
            f"{curve} contrast": _contrast_covers(fit, truth, {first: 1, second: -1}),
            f"{curve} zero": fit.test(null).p_value <= 0.05,
            f"{curve} constant": fit.test(last[curve], "constant").p_value <= 0.05,
        }
    return row | {"β + γ": _contrast_covers(fit, truth, {"x1": 1, "z1": 1})}


def _contrast_covers(fit: Fit, truth: pd.DataFrame, weights: dict[str, float]) -> bool:
    return covers(fit.contrast(weights, TIMES), truth[list(weights)] @ pd.Series(weights))


def experiment(method: str) -> Experiment:
    return {name: partial(replicate, method, *design) for name, design in DESIGNS.items()}


def main(method: str = "two-stage", replicates: str = "200", *names: str) -> None:
    print_means(experiment(method), replicates, names)


if __name__ == "__main__":
    main(*sys.argv[1:])
