"""Scores: what is left of a term's columns once the other covariates are taken out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.inference.debiasing import ScaledLasso, quantile_level, scaled_lasso, scaled_lassos
from vcm_bridge.solvers.least_squares import LeastSquares
from vcm_bridge.solvers.problem import Problem

NEARLY_COLLINEAR = 0.02  # the unexplained share of a column that earns a warning
COLLINEAR = 1e-8
WIDEST_RANK_CHECK = 1500
# Scores are penalised less than responses: their penalty bounds the bias, and costs only width.
LEVEL_SHARE = 0.5**0.5


@dataclass(frozen=True, eq=False)
class Nodewise:
    """Nodewise lassos on a design, or least squares; `names` maps columns to their covariates."""

    problem: Problem
    names: Callable[[IntArray], list[str]]
    lasso: bool = True
    free: IntArray = field(default_factory=lambda: np.empty(0, np.intp))  # never penalised

    def scores(self, term: str, columns: Array, own: IntArray) -> tuple[Array, tuple[str, ...]]:
        """The (rows, J) scores of a term's columns, which are the design's `own`, and warnings."""
        self._require_independent(term, own)
        others = np.ones(self.problem.design.shape[1], bool)
        others[own] = others[self.free] = False
        problem = self._freed
        if len(self.free) and np.isin(own, self.free).any():
            problem = self.problem.freeing(np.setdiff1d(self.free, own))
        projected = problem.project(columns)
        squares = np.sum(projected**2, axis=0)
        if (squares <= COLLINEAR**2 * np.sum(columns**2, axis=0)).any():
            raise InferenceError(
                f"{term!r} has no band: once the mean curve is taken out nothing is left of it, "
                "as when it changes with time alone, or repeats the unpenalized terms."
            )
        if self.lasso and others.any():
            level = LEVEL_SHARE * quantile_level(*problem.design.shape)
            lassos = zip(projected.T, scaled_lassos(problem, projected, others, level), strict=True)
            fits = [_from_lasso(problem, column, others, fit) for column, fit in lassos]
        else:
            fits = _least_squares(problem, projected, np.flatnonzero(others))
        scores = np.column_stack([score for score, _ in fits])
        shares = np.sum(scores**2, axis=0) / squares
        if shares.min() >= NEARLY_COLLINEAR:
            return scores, ()
        weights = np.abs(fits[int(shares.argmin())][1])
        partners = listing(self.names(np.flatnonzero(weights > 0.05 * weights.max())))
        if shares.min() < COLLINEAR:
            raise _inseparable(term, partners)
        warning = f"{term!r} is nearly collinear with {partners}, which widens its band."
        return scores, (warning,) if len(own) else ()

    def _require_independent(self, term: str, own: IntArray) -> None:
        if np.isin(own, self._dependent).any():
            partners = [name for name in self.names(self._dependent) if name != term]
            raise _inseparable(term, listing(partners) or "the mean curve")

    @cached_property
    def _freed(self) -> Problem:
        return self.problem.freeing(self.free)

    @cached_property
    def _dependent(self) -> IntArray:
        """Exact dependences, in a design narrow enough that they are not inevitable."""
        width = self.problem.design.shape[1]
        if width > min(self.problem.rank // 2, WIDEST_RANK_CHECK):
            return np.empty(0, np.intp)
        return LeastSquares(self.problem).dependent


def _from_lasso(
    problem: Problem, column: Array, others: BoolArray, fit: ScaledLasso
) -> tuple[Array, Array]:
    """A column's score and coefficients, from its nodewise lasso or from what must replace that."""
    if not fit.converged or fit.sigma == 0 or 2 * len(fit.support) > problem.rank:
        fit = scaled_lasso(problem, column, others)
    if not fit.converged:
        raise InferenceError("A nodewise lasso did not converge. Remove collinear columns.")
    if _hides_a_dependence(problem, column, fit.support):
        return _least_squares(problem, column[:, None], fit.support)[0]
    return fit.residual * (fit.sigma > 0), fit.coefficients


def _least_squares(problem: Problem, columns: Array, others: IntArray) -> list[tuple[Array, Array]]:
    coefficients = np.zeros((problem.design.shape[1], columns.shape[1]))
    coefficients[others] = LeastSquares(problem, others).solve(columns)
    scores = problem.residuals(columns, others, coefficients[others])
    return list(zip(scores.T, coefficients.T, strict=True))


def _hides_a_dependence(problem: Problem, column: Array, support: IntArray) -> bool:
    """Shrinkage can leave a healthy residual of a column that a few others all but repeat."""
    if len(support) == 0 or 2 * len(support) > problem.rank:
        return False
    products = column @ problem.design.take(support)  # the column is projected already
    explained = (
        products @ np.linalg.solve(problem.gram(support, support), products) / problem.n_rows
    )
    return bool(explained > (1 - NEARLY_COLLINEAR) * (column @ column))


def _inseparable(term: str, partners: str) -> InferenceError:
    return InferenceError(
        f"{term!r} has no band: it duplicates, or is a combination of, {partners}, so the data "
        "cannot tell their curves apart. Remove one of them."
    )
