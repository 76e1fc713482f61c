"""Coverage of the intervals of `means` and `differences` in simulated trials, by family.

python -m comparisons.means [REPLICATES] [DRAWS]

DRAWS shortens the chains of `joint`, which only supply these intervals' working covariance.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

import vcm_bridge as vcm
from comparisons.replicates import Experiment, Outcomes, print_means
from vcm_bridge.families.distributions import family_named
from vcm_bridge.families.names import FAMILIES

MONTHS = np.array([0.0, 1, 2, 4, 6])
LEVEL_SD = {"gaussian": 1.0, "binomial": 1.5, "poisson": 0.6, "negative-binomial": 0.6}
SLOPE_SD = 0.4  # of a subject's change over the six months


def trial(
    family: str, dropout: bool, seed: int, n_subjects: int = 200
) -> tuple[vcm.Panel, np.ndarray]:
    """Two arms and a baseline covariate, and the (2, 5) true means of these subjects by arm.

    With `dropout`, about a third leave before the end, mostly after a high response.
    """
    rng, own = np.random.default_rng(seed), family_named(family, 0.3)
    arm, baseline = np.arange(n_subjects)[:, None] % 2, rng.normal(size=(n_subjects, 1))

    def predictor(treated: np.ndarray | int) -> np.ndarray:
        return 0.6 - 0.08 * MONTHS + 0.4 * baseline - 0.6 * treated * (1 - np.exp(-MONTHS / 2))

    shapes = np.array([LEVEL_SD[family] + 0 * MONTHS, SLOPE_SD * MONTHS / 6])
    eta = predictor(arm) + rng.normal(size=(n_subjects, 2)) @ shapes
    response = own.draw(np.ones_like(eta), eta, rng)
    ranks = pd.DataFrame(response).rank(pct=True).to_numpy()
    leaves = dropout & (rng.random(eta.shape) < expit(-2.5 + 4 * (ranks - 0.5)))
    seen = np.cumsum(leaves, axis=1) - leaves == 0
    subject, visit = np.nonzero(seen)
    frame = pd.DataFrame({"id": subject, "month": MONTHS[visit], "y": response[seen]})
    frame["arm"] = np.array(["control", "treated"])[arm[subject, 0]]
    frame["baseline"] = baseline[subject, 0]
    nodes, weights = hermegauss(41)
    effects = nodes[:, None, None] * np.linalg.norm(shapes, axis=0)
    truth = [np.average(own.mean(predictor(k) + effects), 0, weights).mean(axis=0) for k in (0, 1)]
    roles = {"subject": "id", "time": "month", "response": "y"}
    return vcm.Panel.from_frame(frame, **roles, family=family), np.array(truth)


def scores(fit: vcm.Fit, truth: np.ndarray) -> pd.DataFrame:
    """For each interval: whether it covers, and its error in standard errors."""
    tables = {
        "means": (fit.means("arm"), truth.ravel()),
        "differences": (fit.differences("arm"), truth[1] - truth[0]),
    }
    if (truth > 0).all():
        tables["ratios"] = fit.differences("arm", scale="ratio"), truth[1] / truth[0]
    return pd.concat(
        table.assign(
            quantity=name,
            covers=(table.lower <= true) & (true <= table.upper),
            error=(table.estimate - true) / table.se,
        )
        for name, (table, true) in tables.items()
    )


def replicate(family: str, dropout: bool, options: dict[str, Any], seed: int) -> Outcomes:
    """Each quantity's coverage, and its last error in standard errors."""
    panel, truth = trial(family, dropout, seed)
    found = scores(vcm.fit(panel, **options), truth).groupby("quantity", sort=False)
    covered, last = found["covers"].mean(), found["error"].last()
    return {**covered.to_dict(), **last.add_suffix(", last error").to_dict()}


def experiment(n_draws: int | None) -> Experiment:
    options = {"n_chains": 2, "n_draws": n_draws} if n_draws else {}
    return {
        f"{family}, {name}": partial(replicate, family, dropout, options)
        for family in FAMILIES
        for name, dropout in {"complete": False, "drop-out": True}.items()
    }


def main(replicates: str = "200", n_draws: str = "0") -> None:
    print_means(experiment(int(n_draws)), replicates, ())


if __name__ == "__main__":
    main(*sys.argv[1:])
