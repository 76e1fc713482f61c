"""Linear estimates with their clusters' scores: variances, degrees of freedom and Wald tests.

The sandwich is Bell and McCaffrey's (CR2). Degrees of freedom are Satterthwaite's, and for several
estimates at once Hotelling's, as in Pustejovsky and Tipton (2018). Clusters' residuals are
correlated through the fit. Where that is not summed exactly, it is allowed for by the mean
leverage, which is exact for a balanced regression.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.solvers.small_matrices import inverse_roots

MOST_EXACT = 600  # columns times estimates, beyond which exact degrees of freedom take seconds
TAIL_POINT = 9.0  # the t² at which tails are matched: between a test's and a band's
HIGHEST_POWER = (
    3  # the least that keeps tests at their level where errors grow with a skewed column
)
LONE_CLUSTER = 0.9  # a cluster with this share of an estimate's variance cannot show its own error
_JITTER = 1e-12  # of a unit variance
_LINEAR = ("values", "influence", "adjusted", "scores")


@dataclass(frozen=True, eq=False)
class Sandwich:
    """k estimates, each of which is `influence` times the whitened response."""

    clusters: Schedule  # of the N rows
    values: Array  # (k,)
    influence: Array  # (k, N)
    adjusted: Array  # (k, N) the same, times each cluster's (I − H_gg)^(−½)
    scores: Array  # (k, G) each cluster's sum of `adjusted` times the residuals
    bias: Array  # (k, k) the mean square of the smoothing bias, under the prior
    hat: Array | None = None  # (M, N) Q, with H = Q'Q, if all are from one unpenalised regression

    def mapped(self, matrix: Array) -> "Sandwich":
        """The (d, k) matrix times the estimates."""
        changed = {name: matrix @ vars(self)[name] for name in _LINEAR}
        return replace(self, **changed, bias=matrix @ self.bias @ matrix.T)

    def __add__(self, other: "Sandwich") -> "Sandwich":
        """Of estimates from the same rows. Their smoothing biases count as independent."""
        sums = {name: vars(self)[name] + vars(other)[name] for name in (*_LINEAR, "bias")}
        return replace(self, **sums, hat=None)

    def discounted(self, leverages: Array) -> "Sandwich":
        """With larger scores for the clusters that have large (G,) shares in the estimates.

        Such a cluster draws the fit to itself, and so hides an error that is larger than the
        working covariance expects. As in Cribari-Neto's HC4 (2004), the power of 1 − h that undoes
        this is h over its mean, within limits.
        """
        powers = np.clip(leverages * len(leverages), 1, HIGHEST_POWER) - 1
        left = np.maximum(1 - leverages, 1 - LONE_CLUSTER)
        return replace(self, scores=self.scores / left ** (powers / 2))

    @cached_property
    def covariance(self) -> Array:
        """(k, k) the sandwich plus the smoothing bias."""
        return self.scores @ self.scores.T + self.bias

    @cached_property
    def modelled(self) -> Array:
        """(k, k) what `covariance` is on average if the working covariance is right."""
        return self.grams.sum(axis=0) + self.bias

    @cached_property
    def grams(self) -> Array:
        """(G, k, k) each cluster's part of the modelled sampling covariance."""
        return self.clusters.products(self.influence.T, self.influence.T)

    def freedom(self, functionals: Array) -> Array:
        """(T,) degrees of freedom of the variance of each of the (T, k) linear combinations."""
        if self._is_exact(1):
            return np.array([self._exact_freedom(one[None]) for one in functionals])
        products = (functionals[:, :, None] * functionals[:, None]).reshape(len(functionals), -1)
        shares = products @ self.grams.reshape(len(self.grams), -1).T
        total, inflated = products @ self.modelled.ravel(), products @ self._inflated.ravel()
        inflations = inflated / np.maximum(shares.sum(axis=1), 1e-300)
        return _tail_freedom(shares / np.maximum(total, 1e-300)[:, None], inflations)

    def wald(self, axes: Array, sizes: Sequence[int]) -> list[tuple[float, float]]:
        """For each size d: the p-value for the first d of the (·, k) linear combinations all being
        zero, and its second degrees of freedom. With too few clusters for d, p is 1."""
        axes = _standardised(axes[: max(sizes)], self.modelled)
        values, covariance = axes @ self.values, axes @ self.covariance @ axes.T
        flat = self.grams.reshape(len(self.grams), -1) @ np.kron(axes, axes).T
        shares, found = flat.reshape(-1, len(axes), len(axes)), []
        inflated = np.cumsum(np.sum(axes @ self._inflated * axes, axis=1))
        inflations = inflated / np.maximum(np.cumsum(np.einsum("gkk->k", shares)), 1e-300)
        for d in sizes:
            if self._is_exact(d):
                count = self._exact_freedom(axes[:d])
            else:
                count = _wishart_freedom(shares[:, :d, :d], inflations[d - 1])
            statistic = values[:d] @ np.linalg.solve(
                covariance[:d, :d] + _JITTER * np.eye(d), values[:d]
            )
            freedom = count - d + 1
            p_value = (
                fdtrc(d, freedom, max(float(statistic), 0) * freedom / count / d)
                if freedom > 0
                else 1
            )
            found.append((float(p_value), freedom))
        return found

    def _exact_freedom(self, axes: Array) -> float:
        """Of the Wishart whose entries vary as the sandwich's do, for (d, k) combinations."""
        size = len(axes)
        whole, parts = self._exact_parts
        own = whole - parts.transpose(0, 2, 1) @ parts
        axes = _standardised(axes, own.sum(axis=0))
        parts = parts @ axes.T
        flat = parts.reshape(len(parts), -1)
        pairs = (flat.T @ flat).reshape(*parts.shape[1:], *parts.shape[1:])
        between = np.sum(pairs**2) + np.sum(pairs * pairs.transpose(0, 3, 2, 1))
        between -= _variances(parts.transpose(0, 2, 1) @ parts)
        return float(size * (size + 1) / (_variances(axes @ own @ axes.T) + between))

    def _is_exact(self, size: int) -> bool:
        return self.hat is not None and len(self.hat) * size <= MOST_EXACT

    @cached_property
    def _inflated(self) -> Array:
        return self.adjusted @ self.adjusted.T

    @cached_property
    def _exact_parts(self) -> tuple[Array, Array]:
        """Each cluster's (k, k) products of `adjusted` with itself, and (M, k) with `hat`."""
        assert self.hat is not None
        rows = self.adjusted.T
        return self.clusters.products(rows, rows), self.clusters.products(self.hat.T, rows)


def _tail_freedom(shares: Array, inflations: Array) -> Array:
    """(T,) of the t that has the tail of Z/√V, where V has these (T, G) shares of its mean.

    Satterthwaite's match of two moments lets V come near zero far too often when a few clusters
    carry much of it and many the rest, as with a skewed covariate. The tail depends on V's Laplace
    transform (Craig, 1991), so that is matched instead. With equal shares the two agree.
    """
    shares, inflations = np.maximum(shares, 0), np.maximum(inflations, 1)[:, None]
    exponents = np.sum(np.log1p(TAIL_POINT * shares * inflations) / inflations, axis=1)
    exponents += TAIL_POINT * (1 - shares.sum(axis=1))
    table = np.geomspace(1, 1e6, 200)
    deficits = TAIL_POINT - table * np.log1p(TAIL_POINT / table)
    given = np.maximum(TAIL_POINT - exponents, 1e-300)
    return np.asarray(np.exp(np.interp(-np.log(given), -np.log(deficits), np.log(table))))


def _wishart_freedom(shares: Array, inflation: float) -> float:
    """Hotelling's for (G, d, d) shares, raised as `_tail_freedom` raises that of their mean."""
    size = shares.shape[1]
    mean = np.einsum("gkk->g", shares) / size
    gain = _tail_freedom(mean[None], np.array([inflation]))[0] * (mean @ mean)
    return float(gain * size * (size + 1) / max(_variances(shares), 1e-300))


def _standardised(axes: Array, covariance: Array) -> Array:
    """Combinations of unit variance, each uncorrelated with those before it."""
    matrix = axes @ covariance @ axes.T
    scales = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    root = inverse_roots((matrix / np.outer(scales, scales))[None], _JITTER)[0]
    return np.asarray(root.T / scales @ axes)


def _variances(shares: Array) -> float:
    """The summed variances of the entries of Σ u_g u_g', for u_g of these (G, d, d) covariances."""
    return float(np.sum(np.einsum("gkk->g", shares) ** 2) + np.sum(shares**2))
