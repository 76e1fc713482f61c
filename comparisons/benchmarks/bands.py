"""Bands for all 96 yeast factors at all 17 frequencies, against hdi::lasso.proj.

`desparsified` is glmnet doing our very computation, and is the comparison of like with like. hdi
does more: most of its time goes to cross-validating the nodewise penalty, and its bands are
shorter. The number of frequencies is fixed, so no side tunes a projection. Each computes its scores
once.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.results.fit import Fit

N_BASIS = 17
AGAINST = {
    "desparsified": "`desparsified`: the same computation",
    "hdi": "`hdi::lasso.proj`, which also tunes its scores",
}


def run() -> Iterator[Ratio]:
    panel = vcm.load_dataset("yeast")
    _native(panel)  # compiled code is loaded once, as R's packages are
    seconds, ours = timed(lambda: _native(panel), repeats=5)
    for name, against in AGAINST.items():
        fit = r_method(name, {"n_basis": N_BASIS}).fit(panel)
        work = f"Bands for {len(panel.x_names)} yeast factors"
        theirs = fit.details["cpu_seconds"]
        yield Ratio(work, against, seconds, theirs, _agreement(ours, _bands(fit)))


def _native(panel: Panel) -> list[pd.DataFrame]:
    # Bands start from the scaled lasso, so the penalty of the fit itself does not enter them.
    return _bands(vcm.fit(panel, "projection", n_basis=N_BASIS, penalty=0.1))


def _bands(fit: Fit) -> list[pd.DataFrame]:
    return [fit.band(term) for term in fit.panel.x_names]


def _agreement(our_bands: list[pd.DataFrame], their_bands: list[pd.DataFrame]) -> str:
    ours, theirs = pd.concat(our_bands), pd.concat(their_bands)
    half_width = (theirs.upper - theirs.estimate).to_numpy()
    apart = np.abs(ours.estimate.to_numpy() - theirs.estimate.to_numpy()) / half_width
    wider = (ours.upper - ours.estimate).to_numpy() / half_width
    return (
        f"centres at most {apart.max():.2g} of a half-width apart; ours {wider.mean():.2f} times "
        "as wide"
    )
