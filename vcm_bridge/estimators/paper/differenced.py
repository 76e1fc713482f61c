"""Debiased Fourier coefficients of the time-varying covariates, clustered by subject."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.basis import FourierBasis
from vcm_bridge.errors import InferenceError
from vcm_bridge.estimators.paper.differences import Differences
from vcm_bridge.inference.intervals import InterpolatedIntervals
from vcm_bridge.inference.nodewise import Nodewise
from vcm_bridge.solvers.least_squares import LeastSquares
from vcm_bridge.solvers.problem import Problem

FEW_CLUSTERS = 10
MOST_REFITTED = 500


@dataclass(frozen=True, eq=False)
class DifferencedInference:
    """Inference after differencing, from the fit's (K, q) standardised coefficients."""

    data: Differences
    coefficients: Array
    lasso: bool
    delta: float

    @property
    def n_basis(self) -> int:
        return len(self.coefficients)

    def intervals(self, column: int) -> InterpolatedIntervals:
        """For a position in `data.scaling.columns`. Its K coefficients are debiased at once."""
        own = column + self.coefficients.shape[1] * np.arange(self.n_basis)
        (term,) = self.data.names(own)
        values = self._problem.design.take(own)
        scores, warnings = self._nodewise.scores(term, values, own)
        products = scores.T @ values
        if np.linalg.cond(products) > 1e10:
            raise InferenceError(
                f"{term!r} has no band: it changes at too few times to determine "
                f"{self.n_basis} coefficients. Lower n_basis."
            )
        directions: Array = scores @ np.linalg.inv(products).T
        active = np.flatnonzero(self.coefficients)
        residual, inflation = self._residual(active, self.coefficients.ravel()[active])
        # A lasso's residuals are too small by the share of rows that it used up, and so would
        # be its correction. For least squares only the variance is.
        residual = residual * (inflation if self.lasso else np.sqrt(inflation))
        covariance, clusters = self._clustered(directions, residual)
        if clusters < FEW_CLUSTERS:
            warnings += (
                f"The band for {term!r} rests on about {clusters:.0f} subjects, in whom it "
                "changes. It is widened to match, and may still be unreliable.",
            )
        scale = self.data.scaling.scales[column]
        return InterpolatedIntervals(
            FourierBasis(self.n_basis),
            (self.coefficients[:, column] + directions.T @ residual) / scale,
            covariance / scale**2,
            self.n_basis,
            self.data.max_basis,
            max(1.0, min(clusters - 1, self._problem.rank - len(active))),
            self.delta,
            warnings,
        )

    @property
    def remainder(self) -> Array:
        """(N,) y − z'γ(t) for inference in the second stage, with γ refitted free of shrinkage."""
        return self._refit[0]

    def covariance_through(self, loadings: Array) -> Array:
        """What the refitted γ's error adds to the covariance of V'remainder, for (N, B) V."""
        _, columns, influence = self._refit
        frequency, covariate = np.divmod(columns, self.coefficients.shape[1])
        effects = np.empty((len(columns), loadings.shape[1]))
        for k, values in enumerate(self._basis.T):
            z = self.data.z[:, covariate[frequency == k]] + self._origins[covariate[frequency == k]]
            effects[frequency == k] = z.T @ (loadings * values[:, None])
        by_cluster = influence @ effects
        return by_cluster.T @ by_cluster

    @cached_property
    def _refit(self) -> tuple[Array, IntArray, Array]:
        """Least squares on the selected columns, and each cluster's share of its error.

        The largest curves enter whole, as far as the rows allow: picking their coefficients one
        by one would keep just those whose error is large.
        """
        chosen = self.coefficients != 0
        sizes = np.linalg.norm(self.coefficients, axis=0)
        room = min(self._problem.rank // 4, MOST_REFITTED) // self.n_basis
        largest = np.argsort(-sizes)[:room]
        chosen[:, largest] = sizes[largest] > 0
        regression = LeastSquares(self._problem, np.flatnonzero(chosen))
        columns, fitted = regression.columns, regression.solve(self.data.response[:, None])[:, 0]
        residual, inflation = self._residual(columns, fitted)
        design = self._problem.project(self._problem.design.take(columns))
        influence = self._by_cluster(design * residual[:, None]) @ regression.inverse_gram
        refitted = np.zeros_like(self.coefficients)
        refitted.flat[columns] = fitted
        effect = self.data.contribution(refitted) + self._basis @ refitted @ self._origins
        return self.data.panel.response - effect, columns, influence * np.sqrt(inflation)

    def _residual(self, columns: IntArray, coefficients: Array) -> tuple[Array, float]:
        """The residuals, and rows over the rows that the fit left free."""
        problem = self._problem
        if problem.rank - len(columns) < max(2, 0.1 * problem.rank):
            raise InferenceError(
                f"No bands: the fit uses {len(columns)} coefficients for {problem.n_rows} pairs "
                "of visits, which leaves too few residuals. Fix a larger penalty or lower n_basis."
            )
        residual = problem.residuals(self.data.response, columns, coefficients[:, None])[:, 0]
        return residual, problem.rank / (problem.rank - len(columns))

    def _clustered(self, directions: Array, residual: Array) -> tuple[Array, float]:
        """The sandwich covariance, and the effective number of clusters (Satterthwaite)."""
        shares = self._by_cluster(directions * residual[:, None])
        leverage = self._by_cluster(np.sum(directions**2, axis=1))
        clusters = float(leverage.sum() ** 2 / np.sum(leverage**2))
        covariance = shares.T @ shares * clusters / max(clusters - 1, 1)
        if clusters < FEW_CLUSTERS:
            # The fit absorbs the errors of so few subjects, and their sandwich collapses.
            covariance += directions.T @ directions * np.mean(residual**2)
        return covariance, clusters

    def _by_cluster(self, values: Array) -> Array:
        """Sums over each subject's rows; a lone subject's rows each stand alone."""
        panel = self.data.panel
        if panel.n_subjects == 1:
            return values
        starts = np.unique(panel.subject_index[self.data.pairs.later], return_index=True)[1]
        return np.add.reduceat(values, starts, axis=0)

    @cached_property
    def _origins(self) -> Array:
        return self.data.scaling.centres / self.data.scaling.scales

    @cached_property
    def _basis(self) -> Array:
        return FourierBasis(self.n_basis)(self.data.panel.unit_time)

    @cached_property
    def _problem(self) -> Problem:
        return self.data.problem(self.n_basis)

    @cached_property
    def _nodewise(self) -> Nodewise:
        return Nodewise(self._problem, self.data.names, self.lasso)
