"""Debiased coefficients of the intercept and the time-invariant covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.estimators.paper.differenced import DifferencedInference
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.estimators.paper.options import SeriesOptions
from vcm_bridge.inference.debiasing import scaled_lassos
from vcm_bridge.inference.factor_levels import level_contrasts, level_indicators
from vcm_bridge.inference.intervals import CoefficientIntervals, TubeIntervals
from vcm_bridge.inference.nodewise import Nodewise
from vcm_bridge.inference.standard_errors import (
    LEAST_FREEDOM,
    FrequencyErrors,
    directions_of,
    sandwich_caveats,
)
from vcm_bridge.model.scaling import Scaling, term_means
from vcm_bridge.panel.panel import Panel
from vcm_bridge.solvers.least_squares import LeastSquares, with_free_columns
from vcm_bridge.solvers.problem import DenseMatrix, Problem


class _Initial(NamedTuple):
    """The fits that are debiased, one per frequency."""

    means: Array  # (K,)
    slopes: Array  # (p, K)
    errors: FrequencyErrors
    degrees_of_freedom: int


class _Linear(NamedTuple):
    """An estimate of the form start + direction'residuals, in the user's units."""

    start: Array  # (K,)
    direction: Array  # (n,)
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ProjectedInference:
    """Inference after the projection; after two stages it carries the first one's error too."""

    panel: Panel
    options: SeriesOptions
    n_basis: int  # of the bands
    covariates: bool = True  # whether x was in the model
    first_stage: DifferencedInference | None = None
    _known: dict[int, _Linear] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def columns(self) -> dict[int, int]:
        """For each covariate that was estimated, by position among the terms, its column."""
        return {1 + int(j): column for column, j in enumerate(self._scaling.columns)}

    def combination(
        self, weights: Mapping[int, float], *, sandwich: bool = False
    ) -> tuple[CoefficientIntervals, Array | None]:
        """A weighted sum of terms, and the clusters' shares of its error if it is a sandwich."""
        self._known.update({term: self._term(term) for term in weights if term not in self._known})
        parts = [self._known[term] for term in weights]
        factors = np.array(list(weights.values()))
        total = _Linear(
            factors @ [part.start for part in parts],
            factors @ [part.direction for part in parts],
            tuple(warning for part in parts for warning in part.warnings),
        )
        name = listing(self.panel.terms[term] for term in weights)
        return self._intervals(total, name, with_intercept=0 in weights, sandwich=sandwich)

    def at_means(self) -> CoefficientIntervals:
        """The response's curve where every covariate is at its mean over the visits."""
        linear = self._intercept(term_means(self.panel)[list(self.columns)])
        return self._intervals(linear, "the mean curve", with_intercept=True, centred=True)[0]

    def can_free(self, terms: Sequence[int]) -> bool:
        """Whether these are a factor of several columns, few enough to go unpenalised."""
        if len(terms) < 2 or not self.options.intercept or not self.columns.keys() >= set(terms):
            return False
        few = 4 * (len(terms) + len(self._free)) <= len(self._x)
        return few and level_indicators(self._raw(terms)) is not None

    def levels(self, terms: Sequence[int]) -> list[CoefficientIntervals]:
        """Each level of a factor against their average, whichever level is the reference.

        A lasso shrinks levels toward the reference, so the factor goes unpenalised here.
        """
        kept = (*self.options.unpenalized, *(self.panel.terms[term] for term in terms))
        return replace(self, options=replace(self.options, unpenalized=kept))._levels(terms)

    def _levels(self, terms: Sequence[int]) -> list[CoefficientIntervals]:
        own, columns = np.array([self.columns[term] for term in terms]), self._raw(terms)
        indicators, contrasts = level_indicators(columns), level_contrasts(self.panel, terms)
        assert indicators is not None
        name = listing(self.panel.terms[term] for term in terms)
        # The free factor takes up what the lasso shrinks off its correlates. Scores that are
        # orthogonal to the largest selected covariates keep that out of the test.
        sizes = np.linalg.norm(self._initial.slopes, axis=1)
        sizes[self._free] = 0
        largest = np.argsort(-sizes)[: min(np.count_nonzero(sizes), len(self._x) // 4)]
        nodewise = replace(self._nodewise, free=np.union1d(self._free, largest))
        scores, warnings = nodewise.scores(self.panel.terms[terms[0]], indicators, own)
        directions = scores @ np.linalg.pinv(columns.T @ scores) @ contrasts.T
        starts = contrasts @ (self._initial.slopes[own] / self._scaling.scales[own, None])
        return [
            self._intervals(_Linear(start, direction, warnings), name, with_intercept=False)[0]
            for start, direction in zip(starts, directions.T, strict=True)
        ]

    def _raw(self, terms: Sequence[int]) -> Array:
        """(n, terms) their values in the user's units."""
        return self.panel.x[np.ix_(self._subjects, np.array(terms) - 1)]

    def _intervals(
        self,
        linear: _Linear,
        name: str,
        *,
        with_intercept: bool,
        centred: bool = False,
        sandwich: bool = False,
    ) -> tuple[CoefficientIntervals, Array | None]:
        initial, first, size = self._initial, self.first_stage, self.n_basis
        estimates = linear.start + linear.direction @ initial.errors.residuals
        inherited: Array | float = 0.0
        if first is not None:
            loadings = self._frequencies.loadings(
                linear.direction, intercept=self.options.intercept
            )
            inherited = first.error_through(loadings, centred=centred)
            estimates += first.effect_at_means @ loadings * centred
            if with_intercept:  # the intercept holds −z̄'γ(t)
                size = min(max(size, first.n_basis), self._frequencies.size)
        shares, freedom, warnings = None, float(initial.degrees_of_freedom), linear.warnings
        if sandwich or self._wants_sandwich:
            spread = initial.errors.sandwich(linear.direction)
            warnings += sandwich_caveats(name, spread.freedom, self.panel.cluster_name)
            if spread.freedom >= LEAST_FREEDOM:
                shares, freedom = spread.shares - inherited, max(spread.freedom, 1.0)
        if shares is not None:
            covariance = shares.T @ shares
        else:
            covariance = initial.errors.pooled(linear.direction)
            covariance += np.dot(np.transpose(inherited), inherited)
        intervals = (CoefficientIntervals if shares is None else TubeIntervals)(
            self._frequencies.basis,
            estimates,
            covariance,
            size,
            self._frequencies.size,
            freedom,
            self.options.delta,
            warnings,
            has_origin=with_intercept,
        )
        return intervals, shares

    def _term(self, term: int) -> _Linear:
        if term == 0:
            return self._intercept(np.zeros(len(self.columns)))
        column = self.columns[term]
        values, scale = self._x[:, [column]], self._scaling.scales[column]
        scores, warnings = self._nodewise.scores(self.panel.terms[term], values, np.array([column]))
        direction = directions_of(scores, values)[:, 0]
        return _Linear(self._initial.slopes[column] / scale, direction / scale, warnings)

    def _intercept(self, origin: Array) -> _Linear:
        """The curve where the covariates equal `origin`: the slope of ones, once they are moved."""
        shift = (origin - self._scaling.centres) / self._scaling.scales
        problem = Problem.on_all_rows(DenseMatrix(self._x - shift))
        scores, warnings = Nodewise(problem, self._names, self._lasso, self._free).scores(
            self.panel.terms[0], np.ones((len(self._x), 1)), np.empty(0, np.intp)
        )
        start = self._initial.means + shift @ self._initial.slopes
        return _Linear(start, scores[:, 0] / scores.sum(), warnings)

    def _names(self, columns: IntArray) -> list[str]:
        return [self.panel.x_names[j] for j in self._scaling.columns[columns]]

    @property
    def _wants_sandwich(self) -> bool:
        """On irregular times a subject's projection is the noisier the larger its x'β(t) is."""
        if self.options.standard_errors is not None:
            return self.options.standard_errors == "sandwich"
        return self.panel.common_times is None or self.panel.cluster_name is not None

    @property
    def _lasso(self) -> bool:
        return self.options.solver == "lasso" and len(self._free) < len(self.columns)

    @cached_property
    def _free(self) -> IntArray:
        return self.options.free_columns(self.panel, 1 + self._scaling.columns)

    @cached_property
    def _scaling(self) -> Scaling:
        return self.options.scaling(self.panel.x if self.covariates else self.panel.x[:, :0])

    @cached_property
    def _frequencies(self) -> Frequencies:
        return self.options.frequencies(self.panel)

    @cached_property
    def _subjects(self) -> IntArray:
        return self.panel.subject_index[self._frequencies.starts[:-1]]

    @cached_property
    def _x(self) -> Array:
        return self._scaling.apply(self.panel.x[self._subjects])

    @cached_property
    def _nodewise(self) -> Nodewise:
        ones = np.ones((len(self._x), int(self.options.intercept)))
        problem = Problem.on_all_rows(DenseMatrix(self._x), ones)
        return Nodewise(problem, self._names, self._lasso, self._free)

    @cached_property
    def _initial(self) -> _Initial:
        panel, problem = self.panel, self._nodewise.problem
        response = panel.response if self.first_stage is None else self.first_stage.remainder
        omega = self._frequencies.project(response, intercept=self.options.intercept)
        slopes = self._scaled_lassos(omega) if self._lasso else LeastSquares(problem).solve(omega)
        residuals = problem.project(omega - self._x @ slopes)
        free_rows = problem.rank - np.count_nonzero(slopes, axis=0)
        if free_rows.min() < 1 or not residuals.any():
            raise InferenceError(
                "No bands: the fit leaves no residuals to judge the noise by. Add subjects, or "
                "use fewer covariates."
            )
        used = slopes.any(axis=1)
        errors = FrequencyErrors(
            np.column_stack([problem.unpenalised, self._x[:, used]]),
            np.vstack([np.ones((problem.unpenalised.shape[1], len(free_rows))), slopes[used]]) != 0,
            residuals,
            np.linalg.norm(residuals, axis=0) / np.sqrt(free_rows),
            panel.clusters if panel.n_subjects > 1 else np.arange(panel.n_visits),
        )
        return _Initial(omega.mean(axis=0), slopes, errors, int(free_rows.min()))

    def _scaled_lassos(self, omega: Array) -> Array:
        """(p, K). One that all but interpolates would hide the noise, so zero replaces it."""
        problem = self._nodewise.problem
        freed = problem.freeing(self._free)
        slopes = [
            fit.coefficients * (fit.converged and 2 * len(fit.support) <= freed.rank)
            for fit in scaled_lassos(freed, omega)
        ]
        return with_free_columns(problem, self._free, omega, np.column_stack(slopes))
