"""Attenuation, coverage and false discoveries of `joint`, for binary and count responses.

    python -m comparisons.families [REPLICATES] [FAMILY ...]

Each panel has 200 subjects, 6 visits and a large random intercept. Two time-invariant and two
time-varying covariates have curves. A band's size is the slope of its centre on the true curve, so
1 is right. Bands are judged at the visits.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

import vcm_bridge as vcm
from comparisons.replicates import Experiment, Outcomes, print_means

BINARY = vcm.Design(
    n_subjects=200,
    n_times=6,
    n_active=2,
    curves="smooth",
    random_intercept=True,
    family="binomial",
    effect_variance=1.8**2,
    signal=3.0,
)
COUNTS = replace(BINARY, family="poisson", effect_variance=0.7**2, signal=0.45, intercept=1.0)
FAMILIES = {
    "binomial": BINARY,
    "poisson": COUNTS,
    "negative-binomial": replace(COUNTS, family="negative-binomial", dispersion=0.5),
}
COVARIATES = {12: (9, 3), 500: (495, 5)}  # time-invariant and time-varying


def replicate(family: str, covariates: int, seed: int) -> Outcomes:
    p, q = COVARIATES[covariates]
    panel = replace(FAMILIES[family], n_invariant=p, n_varying=q).generate(seed)
    assert panel.truth is not None
    fit, times = vcm.fit(panel), np.unique(panel.time)
    truth, found = panel.truth(times), set(fit.discoveries(0.1))
    active = set(truth.columns) - {panel.terms[0]}
    row = {"FDR": len(found - active) / max(len(found), 1), "power": len(found & active) / 4}
    for curve, terms in {"β": ["x1", "x2"], "γ": ["z1", "z2"]}.items():
        bands, true = [fit.band(term, times) for term in terms], truth[terms].to_numpy().T
        centre, lower, upper = (
            np.array([band[name] for band in bands]) for name in ("estimate", "lower", "upper")
        )
        row[f"{curve} size"] = np.sum(centre * true) / np.sum(true**2)
        row[f"{curve} covers"] = ((lower <= true) & (true <= upper)).all(axis=1).mean()
    return row


def experiment(*families: str) -> Experiment:
    return {
        f"{family}, {count} covariates": partial(replicate, family, count)
        for family in families or FAMILIES
        for count in COVARIATES
    }


def main(replicates: str = "200", *families: str) -> None:
    print_means(experiment(*families), replicates, ())


if __name__ == "__main__":
    main(*sys.argv[1:])
