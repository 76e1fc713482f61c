"""Debiased coefficients of the time-varying covariates, clustered by subject or cluster."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.estimators.paper.differences import Differences
from vcm_bridge.estimators.paper.options import DifferencingOptions
from vcm_bridge.inference.intervals import (
    CoefficientIntervals,
    InterpolatedIntervals,
    TubeIntervals,
)
from vcm_bridge.inference.nodewise import Nodewise
from vcm_bridge.inference.standard_errors import Spread, corrected_spread, summing
from vcm_bridge.panel.panel import Panel
from vcm_bridge.solvers.least_squares import LeastSquares
from vcm_bridge.solvers.problem import Problem

FEW_CLUSTERS = 10
MOST_REFITTED = 500


@dataclass(frozen=True, eq=False)
class DifferencedInference:
    """Inference after differencing, from the fit's (K, q) standardised coefficients."""

    panel: Panel
    options: DifferencingOptions
    coefficients: Array

    @property
    def n_basis(self) -> int:
        return len(self.coefficients)

    @cached_property
    def data(self) -> Differences:
        return self.options.differences(self.panel, self.options.scaling(self.panel.z))

    @cached_property
    def columns(self) -> dict[int, int]:
        """For each covariate that was estimated, by position among the terms, its column of z."""
        return {int(term): column for column, term in enumerate(self.data.terms)}

    def combination(
        self, weights: Mapping[int, float], *, nodewise: bool = True
    ) -> tuple[CoefficientIntervals, Array]:
        """A weighted sum of terms, and the clusters' shares of its error.

        Without `nodewise` a term's own columns serve as its scores, which is quick and rough.
        """
        residual = self._fitted_residual
        start, directions = np.zeros(self.n_basis), np.zeros((len(residual), self.n_basis))
        warnings: tuple[str, ...] = ()
        for term, weight in weights.items():
            column = self.columns[term]
            own, caveats = self._directions(term, nodewise)
            start += weight / self.data.scaling.scales[column] * self.coefficients[:, column]
            directions += weight / self.data.scaling.scales[column] * own
            warnings += caveats
        shares, freedom = self._spread(directions, residual)
        covariance = shares.T @ shares
        if freedom < FEW_CLUSTERS - 1:
            units = "subjects" if self.panel.cluster_name is None else "clusters"
            warnings += (
                f"The band for {listing(self.panel.terms[term] for term in weights)} rests on "
                f"about {freedom + 1:.0f} {units}, in whom it changes. It is widened to match, and "
                "may still be unreliable.",
            )
            # The fit absorbs the errors of so few, and their sandwich collapses.
            covariance += directions.T @ directions * np.mean(residual**2)
        kind = InterpolatedIntervals if self.options.basis == "periodic" else TubeIntervals
        intervals = kind(
            self.options.family(self.n_basis),
            start + residual @ directions,
            covariance,
            self.n_basis,
            self.data.max_basis,
            max(1.0, min(freedom, self._problem.rank - int(np.count_nonzero(self.coefficients)))),
            self.options.delta,
            warnings,
        )
        return intervals, shares

    @property
    def remainder(self) -> Array:
        """(N,) y − z'γ(t) for inference in the second stage, with γ refitted free of shrinkage."""
        return self._refit[0]

    @property
    def effect_at_means(self) -> Array:
        """(N,) z̄'γ(t), for the refitted γ."""
        return self._refit[3]

    def error_through(self, loadings: Array, *, centred: bool = False) -> Array:
        """(clusters, B) shares of the error in V'(z'γ), for the refitted γ and (N, B) V.

        With `centred`, z is measured from its mean.
        """
        origins = self._origins * (not centred)
        _, columns, influence, _ = self._refit
        frequency, covariate = np.divmod(columns, self.coefficients.shape[1])
        effects = np.empty((len(columns), loadings.shape[1]))
        for k, values in enumerate(self._basis.T):
            z = self.data.z[:, covariate[frequency == k]] + origins[covariate[frequency == k]]
            effects[frequency == k] = z.T @ (loadings * values[:, None])
        return influence @ effects

    def _directions(self, term: int, nodewise: bool) -> tuple[Array, tuple[str, ...]]:
        """(rows, K) θ, with which a term's K coefficients are debiased at once, and warnings."""
        name = self.panel.terms[term]
        own = self.data.columns_of(np.array([self.columns[term]]), self.n_basis)
        values = self._problem.design.take(own)
        scores, warnings = (
            self._nodewise.scores(name, values, own)
            if nodewise or not values.any()
            else (self._problem.project(values), ())
        )
        products = scores.T @ values
        if np.linalg.cond(products) > 1e10:
            raise InferenceError(
                f"{name!r} has no band: it changes at too few times to determine "
                f"{self.n_basis} coefficients. Lower n_basis."
            )
        return scores @ np.linalg.inv(products).T, warnings

    def _spread(self, directions: Array, residual: Array) -> Spread:
        """The sandwich, with each cluster's leverage on the term's own coefficients."""
        sizes, rotation = np.linalg.eigh(directions.T @ directions)
        span = directions @ (rotation / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1])))
        # A lasso leaves the term's own shrinkage in the residuals, and that is no noise.
        left = residual - span @ (residual @ span)
        add = self._summing
        absorbed = np.zeros((add.shape[0], self.n_basis))
        for values in span.T:
            weighted = csr_array((values[add.indices], add.indices, add.indptr), add.shape)
            absorbed += (weighted @ directions) ** 2
        return corrected_spread(add @ (directions * left[:, None]), add @ directions**2, absorbed)

    @cached_property
    def _fitted_residual(self) -> Array:
        active = np.flatnonzero(self.coefficients)
        residual, inflation = self._residual(active, self.coefficients.ravel()[active])
        # A lasso's residuals are too small by the share of rows that it used up, and so would
        # be its correction. For least squares only the variance is.
        return residual * (inflation if self.options.solver == "lasso" else np.sqrt(inflation))

    @cached_property
    def _refit(self) -> tuple[Array, IntArray, Array, Array]:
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
        influence = self._summing @ (design * residual[:, None]) @ regression.inverse_gram
        refitted = np.zeros_like(self.coefficients)
        refitted.flat[columns] = fitted
        at_means = self._basis @ (refitted @ self._origins)
        remainder = self.panel.response - self.data.contribution(refitted) - at_means
        return remainder, columns, influence * np.sqrt(inflation), at_means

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

    @cached_property
    def _summing(self) -> csr_array:
        """Sums over each cluster's rows; a lone subject's visits each stand alone."""
        panel = self.panel
        clusters = panel.clusters[panel.subject_index]
        if panel.n_subjects == 1:
            clusters = np.arange(panel.n_visits)
        return summing(clusters[self.data.pairs.later], int(clusters.max()) + 1)

    @cached_property
    def _origins(self) -> Array:
        return self.data.scaling.centres / self.data.scaling.scales

    @cached_property
    def _basis(self) -> Array:
        return self.options.family(self.n_basis)(self.panel.unit_time)

    @cached_property
    def _problem(self) -> Problem:
        return self.data.problem(self.n_basis)

    @cached_property
    def _nodewise(self) -> Nodewise:
        free = self.options.free_columns(self.panel, self.data.terms)
        lasso, columns = self.options.solver == "lasso", self.data.columns_of(free, self.n_basis)
        return Nodewise(self._problem, self.data.names, lasso, columns)
