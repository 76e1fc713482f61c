"""Tuned `projection` against looped lassos, on the same responses, folds and penalty grids.

The peers try every penalty, so only our full search is set against them. What stopping early saves
is a row of its own. Our time is the whole fit; the peers get the projected responses ready-made.
"""

from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np

import vcm_bridge as vcm
from comparisons.benchmarks import lasso_peers
from comparisons.benchmarks.lasso_peers import Answer
from comparisons.benchmarks.measure import Ratio, SkippedError, timed
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.model.folds import make_folds
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel
from vcm_bridge.solvers.lasso import Lassos
from vcm_bridge.solvers.selection import penalty_grid

N_BASIS = 30


def run() -> Iterator[Ratio]:
    peers: dict[str, Callable[..., Answer]] = {"`cv.glmnet`": lasso_peers.glmnet}
    if has_adelie := find_spec("adelie") is not None:
        peers["adelie"] = lasso_peers.adelie
    for n in (200, 500):
        # At n = 500 scikit-learn alone would take minutes.
        tried = peers | ({"`LassoCV`": lasso_peers.scikit_learn} if n == 200 else {})
        panel = vcm.Design(n_subjects=n, n_times=50, n_invariant=1000).generate(0)
        x = Scaling.of(panel.x).apply(panel.x)
        omega = Frequencies(panel, N_BASIS).project(panel.response)
        folds = make_folds(panel)[panel.starts[:-1]]
        grids = np.array([penalty_grid(top, x.shape) for top in Lassos(x, omega).alpha_max])
        ours = {search: _ours(panel, search) for search in ("early", "full")}
        early, full = ours.values()
        work = f"`projection`, n = {n}"
        agreement = early.agreement(full)
        yield Ratio(
            f"{work}, stopping early", "our full search", early.seconds, full.seconds, agreement
        )
        for name, peer in tried.items():
            theirs = peer(x, omega, folds, grids)
            agreement = full.agreement(theirs)
            yield Ratio(f"{work}, full search", name, full.seconds, theirs.seconds, agreement)
    if not has_adelie:
        raise SkippedError(
            "adelie is not installed: pip install ipython && pip install --no-deps adelie"
        )


def _ours(panel: Panel, search: str) -> Answer:
    seconds, fit = timed(lambda: vcm.fit(panel, "projection", n_basis=N_BASIS, search=search), 3)
    standardised = fit.expansion.coefficients[:, 1:] * panel.x.std(axis=0)
    return Answer(seconds, np.array(fit.details["penalties"]) / 2, standardised)
