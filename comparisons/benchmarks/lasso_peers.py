"""Cross-validated lassos of several responses by other software, each at its default tolerance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

from comparisons.benchmarks.measure import timed
from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.r.calling import call_r


@dataclass(frozen=True, eq=False)
class Answer:
    seconds: float
    chosen: Array  # (K,) penalties, on glmnet's scale
    coefficients: Array  # (K, p)

    def agreement(self, other: "Answer") -> str:
        """Coefficients are compared where both chose the same penalty."""
        same = np.isclose(self.chosen, other.chosen, rtol=1e-6)
        gap = np.abs(self.coefficients - other.coefficients)[same].max(initial=0)
        share = gap / np.abs(self.coefficients).max()
        return f"same penalty at {same.sum()} of {len(same)}; coefficients within {share:.0e}"


def glmnet(
    x: Array, responses: Array, folds: IntArray, grids: Array, intercept: bool = True
) -> Answer:
    """Only R's own time counts: not its start, nor sending it the data."""
    script = Path(__file__).with_name("cv_glmnet.R")
    reply = call_r(script, "cv_glmnet", x, responses, folds + 1, grids, intercept)
    return Answer(reply.cpu_seconds, reply.value["chosen"], reply.value["coefficients"])


def scikit_learn(x: Array, responses: Array, folds: IntArray, grids: Array) -> Answer:
    def fit(response: Array, grid: Array) -> tuple[float, Array]:
        lasso = LassoCV(alphas=grid, cv=PredefinedSplit(folds)).fit(x, response)
        return lasso.alpha_, lasso.coef_

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return _looped(fit, responses, grids)


def adelie(x: Array, responses: Array, folds: IntArray, grids: Array) -> Answer:
    """Its own cross-validation takes no given folds, so its path solver is looped over them."""
    import adelie as ad

    parts = [(np.asfortranarray(x[folds != f]), folds != f) for f in np.unique(folds)]

    def path(design: Array, response: Array, grid: Array) -> tuple[Array, Array]:
        glm = ad.glm.gaussian(np.ascontiguousarray(response))
        state = ad.grpnet(design, glm, lmda_path=grid, early_exit=False, progress_bar=False)
        return state.intercepts, state.betas

    def fit(response: Array, grid: Array) -> tuple[float, Array]:
        squares = np.zeros(len(grid))
        for design, training in parts:
            intercepts, slopes = path(design, response[training], grid)
            fitted = slopes @ x[~training].T + intercepts[:, None]
            squares += np.sum((fitted - response[~training]) ** 2, axis=1)
        best = int(squares.argmin())
        slopes = path(x, response, grid[: best + 1])[1]
        return grid[best], slopes[-1].toarray()[0]

    return _looped(fit, responses, grids)


def _looped(
    fit: Callable[[Array, Array], tuple[float, Array]], responses: Array, grids: Array
) -> Answer:
    seconds, fits = timed(lambda: [fit(y, g) for y, g in zip(responses.T, grids, strict=True)])
    return Answer(seconds, *map(np.array, zip(*fits, strict=True)))
