"""The mean curve. It has a basis and a smoothness of its own, and is never selected away."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import pinvh

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.covariance.smoothing import EVIDENCE, Covariance, Views, posterior_roots
from vcm_bridge.model.bases import Basis


@dataclass(frozen=True, eq=False)
class MeanPosterior:
    """The mean curve's coefficients given all else, when their prior is N(0, root·root')."""

    basis: Basis
    root: Array
    weights: Precision

    def scores(self, values: Array) -> Array:
        """(..., K) the Φ'Wv of (..., N) values."""
        by_time = values.reshape(*values.shape[:-1], -1, len(self._weighted)).sum(axis=-2)
        return np.asarray(by_time @ self._weighted)

    def redrawn(self, residuals: Array, rng: np.random.Generator) -> Array:
        """(S, N) draws of the curve, given the (S, N) residuals from all else."""
        curves = self._functions @ self.draw(self.scores(residuals), rng).T
        return np.tile(curves.T, residuals.shape[1] // len(curves))

    def draw(self, scores: Array, rng: np.random.Generator) -> Array:
        """(..., K) from scores of that shape."""
        return (scores @ self._spread + rng.standard_normal(scores.shape)) @ self._spread.T

    @cached_property
    def _spread(self) -> Array:
        repeats = len(self.weights.schedule.subject) / len(self._functions)
        gram = repeats * self._functions.T @ self._weighted
        return self.root @ posterior_roots(gram[None], self.root)[0]

    @cached_property
    def _functions(self) -> Array:
        """(T, K) the Φ."""
        return self.basis(self.weights.schedule.times)

    @cached_property
    def _weighted(self) -> Array:
        """(T, K) the WΦ."""
        weights, schedule = self.weights, self.weights.schedule
        shared = schedule.grams(weights.loadings, self._functions)
        whole = self._functions * weights.precisions[:, None]
        return whole - schedule.transform(weights.loadings, shared)


class Mean:
    """A random curve common to all subjects, in the family that suits the (N,) values best."""

    def __init__(
        self, bases: list[Basis], values: Array, weights: Precision, level: float | None = None
    ) -> None:
        level, options = level or max(float(np.mean(values**2)), 1.0), []
        for basis in bases:
            self._functions = basis(weights.schedule.times)
            views = self._views(values[None], weights)
            covariance = Covariance.prior(basis, level).smoothed(views, most_steps=20)
            merit = covariance.evidence(views) - 2 * EVIDENCE * (not basis.plain)
            options.append((merit, covariance, self._functions))
        _, self._covariance, self._functions = max(options, key=lambda option: option[0])
        self.basis = self._covariance.basis

    def fit(
        self, values: Array, weights: Precision, rng: np.random.Generator | None = None
    ) -> Array:
        """(S, K) coefficients given (S, N) values: their posterior mean, or with `rng` a draw."""
        views = self._views(values, weights)
        self._covariance = self._covariance.smoothed(views, most_steps=1)
        root = self._covariance.root
        spread = root @ posterior_roots(views.grams, root)[0]
        noise = 0.0 if rng is None else rng.standard_normal((len(values), len(root)))
        return (views.scores[:, 0] @ spread + noise) @ spread.T

    def fixed(self, weights: Precision) -> MeanPosterior:
        """With its prior as it now stands."""
        return MeanPosterior(self.basis, self._covariance.root, weights)

    def values(self, coefficients: Array, weights: Precision) -> Array:
        """(S, N) at the visits."""
        return weights.schedule.at_visits(self._functions @ coefficients.T).T

    def _views(self, values: Array, weights: Precision) -> Views:
        schedule, functions = weights.schedule, self._functions
        scores = weights(values).reshape(len(values), -1, len(functions)).sum(axis=1) @ functions
        if schedule.common:
            return Views(scores[:, None], schedule.n_subjects * weights.subject_grams(functions))
        return Views(scores[:, None], weights.gram(functions)[None])


def attendance(basis: Basis, residuals: Array, weights: Precision) -> Array:
    """(K,) coefficients of the mean of the visits that were made, less the population's.

    Generalised least squares has estimated the population's, so this is the plain mean of its
    residuals. A priori it is a random curve like a subject's.
    """
    schedule = weights.schedule
    functions = schedule.at_visits(basis(schedule.times))
    noise = schedule.at_visits(schedule.weights / weights.precisions)
    factors = schedule.at_visits(weights.factors)
    weighted = functions / (noise + np.sum(factors**2, axis=1))[:, None]
    plain = weighted @ pinvh(functions.T @ weighted, rtol=1e-10)  # takes visits to coefficients
    shared = schedule.products(factors, plain).reshape(-1, basis.size)
    variance = plain.T @ (plain * noise[:, None]) + shared.T @ shared
    root = plain.T @ factors
    prior = root @ root.T
    return prior @ pinvh(prior + variance, rtol=1e-10) @ (residuals @ plain)
