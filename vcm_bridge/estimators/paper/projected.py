"""Debiased Fourier coefficients of the intercept and the time-invariant covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import InferenceError
from vcm_bridge.estimators.paper.differenced import DifferencedInference
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.inference.debiasing import debias, scaled_lasso
from vcm_bridge.inference.intervals import CoefficientIntervals
from vcm_bridge.inference.nodewise import Nodewise
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel
from vcm_bridge.solvers.least_squares import LeastSquares
from vcm_bridge.solvers.problem import DenseMatrix, Problem


@dataclass(frozen=True, eq=False)
class _Initial:
    """The fits that are debiased, one per frequency."""

    coefficients: Array  # (1 + p, K), the intercept first, in the origin of the user's columns
    residuals: Array  # (n, K)
    sigmas: Array  # (K,)
    correlation: Array  # (K, K), of the residuals
    degrees_of_freedom: int


@dataclass(frozen=True, eq=False)
class ProjectedInference:
    """Inference after the projection; after two stages it carries the first one's error too."""

    panel: Panel
    frequencies: Frequencies
    scaling: Scaling
    n_basis: int
    lasso: bool
    intercept: bool
    delta: float
    first_stage: DifferencedInference | None

    def intervals(self, column: int | None) -> CoefficientIntervals:
        """For a position in `scaling.columns`, or None for the intercept."""
        initial, size = self._initial, self.n_basis
        if column is None:
            values, row, scale = np.ones((len(self._x), 1)), 0, 1.0
            scores, warnings = self._intercept_scores(values)
            if self.first_stage is not None:  # the intercept holds −z̄'γ(t)
                size = min(max(size, self.first_stage.n_basis), self.frequencies.size)
        else:
            own = np.array([column])
            values, row, scale = self._x[:, own], 1 + column, self.scaling.scales[column]
            scores, warnings = self._nodewise.scores(self._names(own)[0], values, own)
        (estimates,), (errors,) = debias(
            scores, values, initial.coefficients[[row]], initial.residuals, initial.sigmas
        )
        covariance = initial.correlation * np.outer(errors, errors)
        if self.first_stage is not None:
            direction = scores[:, 0] / np.sum(scores * values)
            loadings = self.frequencies.loadings(direction, intercept=self.intercept)
            covariance += self.first_stage.covariance_through(loadings)
        return CoefficientIntervals(
            self.frequencies.basis,
            estimates / scale,
            covariance / scale**2,
            size,
            self.frequencies.size,
            initial.degrees_of_freedom,
            self.delta,
            warnings,
        )

    def _intercept_scores(self, ones: Array) -> tuple[Array, tuple[str, ...]]:
        """The intercept is the curve where every covariate is 0, so they keep their origin."""
        uncentred = DenseMatrix(self._x + self.scaling.centres / self.scaling.scales)
        nodewise = Nodewise(Problem.on_all_rows(uncentred), self._names, self.lasso)
        return nodewise.scores(self.panel.terms[0], ones, np.empty(0, np.intp))

    def _names(self, columns: IntArray) -> list[str]:
        return [self.panel.x_names[j] for j in self.scaling.columns[columns]]

    @cached_property
    def _x(self) -> Array:
        subjects = self.panel.subject_index[self.frequencies.starts[:-1]]
        return self.scaling.apply(self.panel.x[subjects])

    @cached_property
    def _nodewise(self) -> Nodewise:
        ones = np.ones((len(self._x), int(self.intercept)))
        return Nodewise(Problem.on_all_rows(DenseMatrix(self._x), ones), self._names, self.lasso)

    @cached_property
    def _initial(self) -> _Initial:
        response = self.panel.response if self.first_stage is None else self.first_stage.remainder
        omega = self.frequencies.project(response, intercept=self.intercept)
        problem = self._nodewise.problem
        lasso = self.lasso and self._x.shape[1] > 0
        slopes = self._scaled_lassos(omega) if lasso else LeastSquares(problem).solve(omega)
        residuals = problem.project(omega - self._x @ slopes)
        free_rows = problem.rank - np.count_nonzero(slopes, axis=0)
        freedom = int(free_rows.min())
        if freedom < 1 or not residuals.any():
            raise InferenceError(
                "No bands: the fit leaves no residuals to judge the noise by. Add subjects, or "
                "use fewer covariates."
            )
        norms = np.linalg.norm(residuals, axis=0)
        unit = np.divide(residuals, norms, out=np.zeros_like(residuals), where=norms > 0)
        intercepts = omega.mean(axis=0) - (self.scaling.centres / self.scaling.scales) @ slopes
        sigmas = norms / np.sqrt(free_rows)
        return _Initial(np.vstack([intercepts, slopes]), residuals, sigmas, unit.T @ unit, freedom)

    def _scaled_lassos(self, omega: Array) -> Array:
        """(p, K). One that all but interpolates would hide the noise, so zero replaces it."""
        problem = self._nodewise.problem
        fits = [scaled_lasso(problem, response) for response in omega.T]
        return np.column_stack(
            [
                fit.coefficients * (fit.converged and 2 * len(fit.support) <= problem.rank)
                for fit in fits
            ]
        )
