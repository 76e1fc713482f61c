"""The mean curve. It has a basis and a smoothness of its own, and is never selected away."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint.bases import LARGEST, Basis
from vcm_bridge.estimators.joint.controls import span
from vcm_bridge.estimators.joint.noise import Weights
from vcm_bridge.estimators.joint.spectrum import Spectrum, Views, posterior_roots


class Mean:
    """A random curve common to all subjects; `level` is the expected variance of its constant."""

    def __init__(self, basis: Basis, unit_time: Array, level: float) -> None:
        self._level = level
        self._spectrum = Spectrum.expected(basis, level)
        self.functions = basis(unit_time)

    def fit(self, values: Array, weights: Weights, rng: np.random.Generator | None = None) -> Array:
        """(K,) coefficients given the (N,) values: their posterior mean, or with `rng` a draw."""
        views = Views((weights(values) @ self.functions)[None], weights.gram(self.functions)[None])
        self._spectrum = self._spectrum.fitted(views, self._level)
        root = self._spectrum.root
        spread = root @ posterior_roots(views.grams, root)[0]
        noise = 0.0 if rng is None else rng.standard_normal(len(root))
        return spread @ (views.scores[0] @ spread + noise)


def trend_space(unit_time: Array, most: int = LARGEST) -> Array:
    """(N, d) orthonormal columns for functions of time alone, with four visits or more to each."""
    functions = Basis(False, int(np.clip(len(unit_time) // 4, 1, most)))(unit_time)
    return span(functions.T)
