"""Separate lassos of several responses on one dense design.

Each minimises ‖r‖²/(2n) + α‖b‖₁, the scale of glmnet and scikit-learn. Columns are taken as they
are: standardise them first.
"""

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.cross_validation import fold_paths, fold_problems, validation_curve
from vcm_bridge.solvers.least_squares import with_free_columns
from vcm_bridge.solvers.path import LassoPath
from vcm_bridge.solvers.problem import DenseMatrix, Problem
from vcm_bridge.solvers.selection import ValidationCurve, penalty_grid
from vcm_bridge.solvers.shared_gram import SharedGram

WIDEST_GRAM = 1800  # beyond this many columns the folds' Gram matrices cost more than they save


class Lassos:
    """(n, K) responses on (n, p) columns, with an unpenalised intercept or none.

    The columns at the positions `free` are not penalised either.
    """

    def __init__(
        self, x: Array, responses: Array, *, intercept: bool = True, free: IntArray | None = None
    ) -> None:
        n, p = x.shape
        self._x_means = x.mean(axis=0) * intercept
        # Taken about the first row, the mean of a constant response is exact.
        self._response_means = (
            responses[0] + np.mean(responses - responses[0], axis=0)
        ) * intercept
        self._responses = responses - self._response_means
        design = DenseMatrix(np.subtract(x, self._x_means, order="F"))
        self._free = np.empty(0, np.intp) if free is None else free
        self._whole = Problem.on_all_rows(design, np.ones((n, int(intercept))))
        self._problem = self._whole.freeing(self._free)
        self._shared = (
            SharedGram(design.values, self._responses, intercept=intercept)
            if 0 < p <= WIDEST_GRAM and len(self._free) == 0
            else None
        )
        left = self._problem.project(self._responses) if len(self._free) else self._responses
        self.alpha_max = np.abs(design.correlate(left.T)).max(axis=1, initial=0) / n
        self.converged = True

    def solve(self, alphas: Array) -> tuple[Array, Array]:
        """Intercepts (k,) and coefficients (k, p) of the first k = len(alphas) responses."""
        coefficients = np.zeros((len(alphas), len(self._x_means)))
        for k, alpha in enumerate(alphas):
            if self._shared is None:
                path = LassoPath(self._problem, self._responses[:, k])
                coefficients[k], converged = path.solve(alpha), path.converged
            else:
                coefficients[k], converged = self._shared.solve(k, alpha)
            self.converged &= converged
        responses = self._responses[:, : len(alphas)]
        coefficients = with_free_columns(self._whole, self._free, responses, coefficients.T).T
        return self._response_means[: len(alphas)] - coefficients @ self._x_means, coefficients

    def cross_validate(
        self, folds: IntArray, grids: list[Array] | None = None, *, stop_early: bool = True
    ) -> list[ValidationCurve]:
        """A validation curve per response; `folds` is (n,), and the grids default to glmnet's."""
        if grids is None:
            grids = [penalty_grid(top, self._problem.design.shape) for top in self.alpha_max]
        if self._shared is None:
            problems = fold_problems(self._problem, folds)
            curves = [
                validation_curve(fold_paths(problems, response), grid, stop_early=stop_early)
                for response, grid in zip(self._responses.T, grids, strict=True)
            ]
        else:
            curves = self._shared.validation_curves(folds, grids, stop_early=stop_early)
        self.converged &= all(curve.converged for curve in curves)
        return curves
