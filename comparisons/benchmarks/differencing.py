"""`differencing` against `cv.glmnet` on the explicit design, which R is handed ready-made.

We stop where the held-out error has risen. So that neither side does more, glmnet is given only the
penalties that we tried.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import vcm_bridge as vcm
from comparisons.benchmarks import lasso_peers
from comparisons.benchmarks.measure import Ratio, timed
from vcm_bridge.estimators.paper.differences import Differences
from vcm_bridge.estimators.paper.pairs import Pairs
from vcm_bridge.model.folds import make_folds
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.solvers.cross_validation import fold_paths, fold_problems, validation_curve
from vcm_bridge.solvers.path import LassoPath
from vcm_bridge.solvers.selection import penalty_grid


def run() -> Iterator[Ratio]:
    panel = vcm.Design(n_subjects=200, n_times=25, n_invariant=0, n_varying=500).generate(0)
    pairs, scaling = Pairs.of(panel), Scaling.of(panel.z, centre=False)
    for size in (7, 15):
        work = partial(vcm.fit, panel, "differencing", n_basis=size, intercept=False)
        seconds, fit = timed(work, 3)
        coefficients = (fit.expansion.coefficients[:, 1:] * scaling.scales).reshape(1, -1)
        chosen = np.array([fit.details["varying_penalty"] / 2])
        ours = lasso_peers.Answer(seconds, chosen, coefficients)

        data = Differences(panel, pairs, scaling, size, intercept=False)
        problem = data.problem(size)
        grid = penalty_grid(LassoPath(problem, data.response).alpha_max, problem.design.shape)
        folds = make_folds(panel)[pairs.later]
        paths = fold_paths(fold_problems(problem, folds), data.response)
        grid = grid[: len(validation_curve(paths, grid, stop_early=True).errors)]
        explicit = problem.design.take(np.arange(problem.design.shape[1]))
        theirs = lasso_peers.glmnet(explicit, data.response[:, None], folds, grid[None], False)
        label = f"`differencing`, K = {size}"
        yield Ratio(label, "`cv.glmnet`", ours.seconds, theirs.seconds, ours.agreement(theirs))
