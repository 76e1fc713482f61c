"""The ridge's mean curve, which has a basis and a smoothness of its own."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.covariance.smoothing import EVIDENCE, Covariance, Views, posterior_roots
from vcm_bridge.model.bases import Basis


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

    def fit(self, values: Array, weights: Precision) -> Array:
        """(S, K) the posterior means of the coefficients, given (S, N) values."""
        views = self._views(values, weights)
        self._covariance = self._covariance.smoothed(views, most_steps=1)
        root = self._covariance.root
        spread = root @ posterior_roots(views.grams, root)[0]
        return views.scores[:, 0] @ spread @ spread.T

    def values(self, coefficients: Array, weights: Precision) -> Array:
        """(S, N) at the visits."""
        return weights.schedule.at_visits(self._functions @ coefficients.T).T

    def _views(self, values: Array, weights: Precision) -> Views:
        schedule, functions = weights.schedule, self._functions
        scores = weights(values).reshape(len(values), -1, len(functions)).sum(axis=1) @ functions
        if schedule.common:
            return Views(scores[:, None], schedule.n_subjects * weights.subject_grams(functions))
        return Views(scores[:, None], weights.gram(functions)[None])
