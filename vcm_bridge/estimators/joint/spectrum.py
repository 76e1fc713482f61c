"""Learn the covariance of random curves from noisy views of them.

One model serves the coefficient curves, the random effects and the mean curve. A curve's
coefficients are b ~ N(0, diag v), and the data's log-likelihood is u'b − b'Gb/2, with a score u
and a Gram matrix G. The log variances follow a power law in frequency, with random departures.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint.bases import Basis
from vcm_bridge.solvers.small_matrices import inverse_roots

DECAY = 4.0  # the power of frequency by which the variances are expected to fall
LONGEST_STEP = 2.0
SETTLED = 0.3  # a change in log variance below the sampling noise of the views
DIAGONAL_WEIGHT = 5.0  # how many curves the diagonal covariance counts for in the full one


def posterior_roots(grams: Array, root: Array) -> Array:
    """Triangular U with UU' = (I + root'·G·root)⁻¹, for each of the (curves, K, K) G."""
    return inverse_roots(np.eye(len(root)) + root.T.copy() @ grams @ root, 1.0)


@dataclass(frozen=True, eq=False)
class Views:
    """What the data say about each of several curves."""

    scores: Array  # (curves, K)
    grams: Array  # (curves, K, K), or (1, K, K) where all are equal

    def posterior(self, root: Array) -> tuple[Array, Array]:
        """Means (curves, K) and covariances of w, where b = root·w and w ~ N(0, I)."""
        roots = posterior_roots(self.grams, root)
        covariances = roots @ roots.transpose(0, 2, 1).copy()
        scores = self.scores @ root
        if len(covariances) == 1:
            return scores @ covariances[0], covariances
        return np.einsum("ckl,cl->ck", covariances, scores), covariances

    @property
    def repeats(self) -> float:
        """How many curves each Gram matrix stands for."""
        return len(self.scores) / max(len(self.grams), 1)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The variances v of a random curve's coefficients."""

    basis: Basis
    log_variances: Array  # (K,)

    @classmethod
    def expected(cls, basis: Basis, level: float) -> "Spectrum":
        """The prior's centre, where the constant has variance `level`."""
        return cls(basis, np.log(level) - DECAY * np.log1p(basis.cycles))

    @property
    def root(self) -> Array:
        return np.diag(np.exp(self.log_variances / 2))

    def fitted(self, views: Views, level: float, most_steps: int = 12) -> "Spectrum":
        """The posterior mode, by damped Fisher scoring from here."""
        centre = Spectrum.expected(self.basis, level).log_variances
        if not len(views.scores):
            return Spectrum(self.basis, centre)
        prior, spectrum = _prior_precision(self.basis), self
        for _ in range(most_steps):
            slope, curvature = spectrum._derivatives(views)
            slope -= prior @ (spectrum.log_variances - centre)
            step = np.linalg.solve(curvature + prior, slope)
            length = np.abs(step).max()
            step *= LONGEST_STEP / max(length, LONGEST_STEP)
            spectrum = Spectrum(self.basis, spectrum.log_variances + step)
            if length < SETTLED:
                break
        return spectrum

    def evidence(self, views: Views, level: float) -> float:
        """Laplace's approximation, at this mode, to the log Bayes factor against zero curves."""
        root, prior = self.root, _prior_precision(self.basis)
        departure = self.log_variances - Spectrum.expected(self.basis, level).log_variances
        fit = np.sum(views.posterior(root)[0] * (views.scores @ root))
        pivots = np.einsum("ckk->ck", posterior_roots(views.grams, root))
        volume = -2 * views.repeats * np.log(pivots).sum()
        volume += np.linalg.slogdet(self._derivatives(views)[1] + prior)[1]
        volume -= np.linalg.slogdet(prior)[1]
        return float(fit - volume - departure @ prior @ departure) / 2

    def resolution(self, views: Views) -> Array:
        """(K,) the share of each coefficient's variance that the data resolve, on average."""
        return 1 - np.einsum("ckk->k", views.posterior(self.root)[1]) / len(views.grams)

    def full_root(self, views: Views, steps: int = 1) -> Array:
        """A root of the covariance after EM steps that let the coefficients correlate."""
        diagonal = root = self.root
        for _ in range(steps):
            means, covariances = views.posterior(root)
            relative = np.linalg.solve(diagonal, root)
            moments = means.T @ means + views.repeats * covariances.sum(axis=0)
            moments = relative @ moments @ relative.T + DIAGONAL_WEIGHT * np.eye(len(root))
            root = diagonal @ np.linalg.cholesky(moments / (len(means) + DIAGONAL_WEIGHT))
        return root

    def _derivatives(self, views: Views) -> tuple[Array, Array]:
        """The log-likelihood's gradient in the log variances, and a safe curvature."""
        means, covariances = views.posterior(self.root)
        resolved = np.eye(self.basis.size) - covariances
        slope = (np.sum(means**2, axis=0) - views.repeats * np.einsum("ckk->k", resolved)) / 2
        information = views.repeats * np.einsum("ckl,ckl->kl", resolved, resolved) / 2
        return slope, information + np.diag(np.maximum(slope, 0))


@cache
def _prior_precision(basis: Basis) -> Array:
    """Of the log variances: a free level, power, exponential rate and constant, plus noise."""
    cycles = basis.cycles
    trends = np.array([np.full(basis.size, 3.0), 1.5 * np.log1p(cycles), 0.3 * cycles, cycles == 0])
    return np.linalg.inv(trends.T @ trends + np.eye(basis.size))
