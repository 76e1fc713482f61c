"""The covariance of a subject's errors: a random curve plus white noise."""

from dataclasses import dataclass, replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint.bases import Basis
from vcm_bridge.estimators.joint.spectrum import Spectrum, Views, posterior_roots
from vcm_bridge.estimators.joint.visits import Visits

MOST_EFFECTS = 12  # functions in a random effect
# Residuals are clipped at these multiples of their scale.
GROSS_LIMIT, VISIT_LIMIT, SUBJECT_LIMIT = 4.5, 3.0, 3.5


@dataclass(frozen=True, eq=False)
class Weights:
    """The inverse covariance W: for subject i, (I − Q_i Q_i') / variance."""

    visits: Visits
    loadings: Array  # (N, L) the Q_i
    variance: float

    @property
    def freedom(self) -> float:
        """How many visits' worth of white noise the weights let through."""
        return float(len(self.loadings) - np.sum(self.loadings**2))

    def smooth(self, values: Array) -> Array:
        """QQ' times (N, a) values: the best prediction of the random effects in them."""
        return self.visits.transform(self.loadings, self.visits.products(self.loadings, values))

    def __call__(self, values: Array) -> Array:
        """W times (N,) or (N, a) values."""
        smooth = self.smooth(values.reshape(len(values), -1)).reshape(values.shape)
        return (values - smooth) / self.variance

    def gram(self, block: Array) -> Array:
        """B'WB for an (N, K) block."""
        shared = self.visits.products(self.loadings, block).reshape(-1, block.shape[1])
        return (block.T @ block - shared.T @ shared) / self.variance

    def subject_grams(self, functions: Array) -> Array:
        """(n or 1, K, K) each subject's Φ'WΦ, for (N, K) functions of time."""
        shared = self.visits.time_products(self.loadings, functions)
        whole = self.visits.time_products(functions, functions)
        return (whole - shared.transpose(0, 2, 1) @ shared) / self.variance

    def trim(self, residual: Array) -> Array:
        """The residual with outlying visits, and outlying subjects' curves, pulled in (Huber)."""
        # First the wild visits, or smoothing would spread each over its whole subject.
        residual = residual * _kept_share(np.abs(residual), GROSS_LIMIT)
        effects = self.smooth(residual[:, None])[:, 0]
        rest = residual - effects
        sizes = np.sqrt(self.visits.totals(effects**2) / np.diff(self.visits.starts))
        kept = _kept_share(sizes, SUBJECT_LIMIT)[self.visits.subject]
        return effects * kept + rest * _kept_share(np.abs(rest), VISIT_LIMIT)


class Noise:
    """The running estimate of the errors' covariance, for a response of unit scale."""

    def __init__(self, visits: Visits, least_variance: float) -> None:
        # Some of each subject's dimensions are left over, or nothing would measure the white noise.
        size = min(MOST_EFFECTS, round(2 * visits.n_distinct / 3)) if visits.n_subjects > 2 else 1
        self._visits, self._least_variance = visits, least_variance
        self._spectrum = Spectrum.expected(Basis(False, size), 0.5)
        self._functions = self._spectrum.basis(visits.unit_time)
        self._grams = visits.time_products(self._functions, self._functions)
        self._root, self._variance = self._spectrum.root, 0.5
        self.weights = self._weights(self._root)

    def update(self, residual: Array) -> None:
        """One step toward the covariance most likely to have given the (N,) residual."""
        scores = self._visits.products(self._functions, residual[:, None])[:, :, 0]
        views = Views(scores / self._variance, self._grams / self._variance)
        level = max(float(np.mean(residual**2)), self._least_variance) / 2
        self._spectrum = self._spectrum.fitted(views, level, most_steps=1)
        self._root = self._spectrum.full_root(views, steps=2)
        weights = self._weights(self._root)
        rest = weights(residual) * self._variance
        self._variance = max(float(rest @ rest / weights.freedom), self._least_variance)
        self.weights = replace(weights, variance=self._variance)

    def inflated(self, level: float, moving: float) -> Weights:
        """The weights if the variances of a subject's level and of the rest were so multiplied."""
        factors = np.r_[level, np.full(len(self._root) - 1, moving)]
        return self._weights(np.sqrt(factors)[:, None] * self._root)

    def moving_effects(self) -> Array:
        """(N, L) a root of the covariance of the random effects, less their levels."""
        return self._functions[:, 1:] @ self._root[1:]

    def _weights(self, root: Array) -> Weights:
        root = root / np.sqrt(self._variance)
        loadings = self._visits.transform(
            self._functions @ root, posterior_roots(self._grams, root)
        )
        return Weights(self._visits, loadings, self._variance)


def _kept_share(sizes: Array, limit: float) -> Array:
    """The factors that clip sizes at `limit` times their root mean square.

    That is taken again of the clipped sizes while it halves, which only gross outliers make it
    do. A median would be zero for a response that is mostly zero, and clip all the rest away.
    """
    previous, ceiling = np.inf, limit * np.sqrt(np.mean(sizes**2))
    while ceiling < previous / 2 and ceiling > 1e-12 * sizes.max():
        previous, ceiling = ceiling, limit * np.sqrt(np.mean(np.minimum(sizes, ceiling) ** 2))
    return np.divide(ceiling, sizes, out=np.ones_like(sizes), where=sizes > ceiling)
