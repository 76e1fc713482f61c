"""The covariance that a set of curves share, and its estimation from what the data say of each.

It serves for the random curves of a method without a model of them, and for the ridge's mean curve.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import softmax

from vcm_bridge.arrays import Array
from vcm_bridge.model.bases import Basis
from vcm_bridge.solvers.small_matrices import inverse_roots

DECAY = 4.0  # the power of the frequency by which variances are expected to fall
EVIDENCE = 2.0  # the log Bayes factor needed for other than plain splines
_WEIGHTS = (4 * 2 ** np.arange(7)).astype(float)  # of a covariance's smooth centre, in curves
_LINE_WEIGHT = 8.0  # at most, in the two best-seen axes: more biases the mean under drop-out
_LONGEST_STEP, _SHORT_STEP = 2.0, 0.3  # in a log variance


def posterior_roots(grams: Array, root: Array) -> Array:
    """Triangular U with UU' = (I + root'·G·root)⁻¹, for each of the (curves, K, K) G."""
    turned = (grams.reshape(-1, len(root)) @ root).reshape(len(grams), len(root), root.shape[1])
    return inverse_roots(np.eye(root.shape[1]) + root.T.copy() @ turned, 1.0)


@dataclass(frozen=True, eq=False)
class Views:
    """Each curve's log-likelihood u'b − b'Gb/2 given all else, in S draws of all else."""

    scores: Array  # (S, curves, K) the u
    grams: Array  # (curves, K, K) the G, or (1, K, K) where all are equal

    def moments(self, root: Array) -> tuple[Array, Array, float]:
        """For w ~ N(0, I) with b = root·w: Σ E[w]E[w]', each I − Var(w), and their weight."""
        roots = posterior_roots(self.grams, root)
        covariances = roots @ roots.transpose(0, 2, 1).copy()
        scores = self.scores @ root
        if len(covariances) == 1:
            means = scores.reshape(-1, len(root)) @ covariances[0]
        else:
            means = (scores.transpose(1, 0, 2) @ covariances).reshape(-1, len(root))
        squares = means.T @ means * (1 / len(scores))
        return squares, np.eye(len(root)) - covariances, self._repeats

    def evidence(self, root: Array) -> float:
        """The log Bayes factor of curves with covariance root·root' against zero curves."""
        roots = posterior_roots(self.grams, root)
        fit = np.sum(((self.scores @ root).transpose(1, 0, 2) @ roots) ** 2) / len(self.scores)
        volume = np.log(np.einsum("ckk->ck", roots)).sum()
        return float(fit / 2 + self._repeats * volume)

    @property
    def _repeats(self) -> float:
        return self.scores.shape[1] / len(self.grams)


@dataclass(frozen=True, eq=False)
class Covariance:
    """C^½ M C^½', around the smooth centre C = diag(v).

    The log of v has a normal prior about `expected`, and M a prior whose mode is I.
    """

    basis: Basis
    expected: Array  # (K,) log v
    departure: Array  # from `expected`
    relative: Array  # (K, K) a root of M
    freedom: float = 0.0  # the effective number of parameters in M, at its last update

    @classmethod
    def prior(cls, basis: Basis, level: float) -> "Covariance":
        """The prior's mode, where the constant has variance `level`."""
        expected = np.log(level) - DECAY * np.log1p(basis.cycles)
        return cls(basis, expected, np.zeros(len(expected)), np.eye(basis.size))

    def following(self, earlier: "Covariance") -> "Covariance":
        """This prior, with what was learnt under an earlier one of the same family."""
        size, own = min(self.basis.size, earlier.basis.size), self.basis.size
        departure, relative = self.departure.copy(), self.relative.copy()
        departure[:size], departure[size:own] = (
            earlier.departure[:size],
            earlier.departure[size - 1],
        )
        relative[:size, :size] = earlier.relative[:size, :size]
        return replace(self, departure=departure, relative=relative)

    @cached_property
    def root(self) -> Array:
        return self._centre @ self.relative

    def updated(self, views: Views, step: float, prior_curves: float | None = None) -> "Covariance":
        """One step of Fisher scoring for the centre, then one for M.

        With `prior_curves`, M is inverse-Wishart, and the centre counts as that many more curves.
        Otherwise the data say how many, and the prior is logarithmic below the centre, so that M
        can be nearly singular. That is for curves that are all but known.
        """
        centred = self._moved(step * self._scoring_step(views))
        squares, resolved, weight = views.moments(centred.root)
        # Along these axes the information is nearly diagonal.
        total = weight * resolved.sum(axis=0)
        axes = np.linalg.eigh(total)[1]
        resolved = axes.T @ resolved @ axes
        shares = np.einsum("ckk->ck", resolved)
        information = shares.T @ shares + _sum_of_squares(resolved) * (1 - np.eye(len(axes)))
        inverse = np.linalg.inv(self.relative)
        ratios, turn = np.linalg.eigh(axes.T @ inverse @ inverse.T @ axes)
        free = (ratios > 1) & (prior_curves is None)
        pull = turn * np.where(free, np.log(np.maximum(ratios, 1)), ratios - 1) @ turn.T
        excess, information = axes.T @ (squares - total) @ axes, weight * information
        weights = np.full(pull.shape, prior_curves or _likely_weight(pull, excess, information))
        if prior_curves is None:  # the two best-seen axes, mostly a random line, are left more free
            weights[-2:, -2:] = np.minimum(weights[-2:, -2:], _LINE_WEIGHT)
        change = (excess + weights * pull) / (information + weights)
        values, vectors = np.linalg.eigh(axes @ change @ axes.T)
        moved = self.relative @ vectors * np.sqrt(np.clip(1 + step * values, 0.2, 20))
        freedom = float(np.sum(np.triu(information / (information + weights))))
        return replace(centred, relative=triangular_root(moved), freedom=freedom)

    def smoothed(self, views: Views, most_steps: int = 12) -> "Covariance":
        """With the centre at its posterior mode."""
        found = self
        for _ in range(most_steps):
            step = found._scoring_step(views)
            found = found._moved(step)
            if np.abs(step).max() < _SHORT_STEP:
                break
        return found

    def evidence(self, views: Views) -> float:
        """Laplace's approximation, at the centre's mode, to the log Bayes factor against zero."""
        prior = self._precision
        volume = np.linalg.slogdet(np.linalg.solve(prior, self._derivatives(views)[1] + prior))[1]
        penalty = volume + self.departure @ prior @ self.departure
        return views.evidence(self._centre) - float(penalty) / 2

    def resolution(self, views: Views) -> Array:
        """(K,) the share of each further function's variance that the data resolve, on average."""
        return np.einsum("ckk->k", views.moments(self._centre)[1]) / len(views.grams)

    @cached_property
    def _centre(self) -> Array:
        return np.diag(np.exp((self.expected + self.departure) / 2))

    @property
    def _precision(self) -> Array:
        return _prior_precision(self.basis.periodic, self.basis.size)

    def _moved(self, step: Array) -> "Covariance":
        return replace(self, departure=self.departure + step)

    def _scoring_step(self, views: Views) -> Array:
        slope, curvature = self._derivatives(views)
        prior = self._precision
        step = np.linalg.solve(curvature + prior, slope - prior @ self.departure)
        return step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)

    def _derivatives(self, views: Views) -> tuple[Array, Array]:
        """The log-likelihood's gradient in log v, and a safe curvature."""
        squares, resolved, weight = views.moments(self._centre)
        excess = squares - weight * resolved.sum(axis=0)
        slope, information = np.diag(excess), _sum_of_squares(resolved)
        return slope / 2, (weight * information + np.diag(np.maximum(slope, 0))) / 2


def _likely_weight(pull: Array, excess: Array, information: Array) -> float:
    """For how many curves the centre should count, given how far the data's covariance is from it.

    All are (K, K). From the present estimate the centre lies at `pull`, and the data's covariance
    at excess / information. Their entries differ as those of two Wishart samples do.
    """
    doubled = 1 + np.eye(len(pull))
    gaps = (excess - information * pull) ** 2 / np.maximum(information, 1e-300) / doubled
    ratios = 1 + information / _WEIGHTS[:, None, None]
    return averaged(_WEIGHTS, -np.sum((gaps / ratios + np.log(ratios)) * doubled, axis=(1, 2)) / 4)


def averaged(values: Array, log_likelihoods: Array) -> float:
    """The posterior's geometric mean, for values that are equally likely beforehand."""
    return float(np.exp(softmax(log_likelihoods) @ np.log(values)))


def _sum_of_squares(matrices: Array) -> Array:
    return np.einsum("ckl,ckl->kl", matrices, matrices)


def triangular_root(loadings: Array) -> Array:
    """Cholesky's root of loadings·loadings', without squaring the condition number."""
    upper = np.asarray(np.linalg.qr(loadings.T, mode="r"))
    return upper.T * np.sign(np.diag(upper))


@cache
def _prior_precision(periodic: bool, size: int) -> Array:
    """Of the log variances, from independent normal causes and noise of variance 1.

    The causes: the level of all, the power and the exponential rate at which they fall, and the
    constant's own variance.
    """
    cycles = Basis(periodic, size).cycles
    causes = np.array([np.full(size, 3.0), 1.5 * np.log1p(cycles), 0.3 * cycles, cycles == 0])
    return np.linalg.inv(causes.T @ causes + np.eye(size))
