"""Linear estimates with their clusters' scores: variances, degrees of freedom and Wald tests.

The sandwich is Bell and McCaffrey's (CR2). Degrees of freedom are Satterthwaite's, and for several
estimates at once Hotelling's, as in Pustejovsky and Tipton (2018). Clusters' residuals are
correlated through the fit. Where that is not summed exactly, it is allowed for by the mean
leverage, which is exact for a balanced regression.

Arrays may have a leading axis for a batch of regressions, which the shapes given here leave out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.solvers.small_matrices import inverse_roots

MOST_EXACT = 600  # columns times estimates, beyond which exact degrees of freedom take seconds
TAIL_POINT = 9.0  # the t² at which tails are matched: between a test's and a band's
HIGHEST_POWER = 3  # of HC4: the least that holds a test's level if errors grow with a skewed column
LONE_CLUSTER = 0.9  # a cluster with this share of an estimate's variance cannot show its own error
_JITTER = 1e-12  # of a unit variance, so that repeated estimates can be factorised
_FREEDOMS = np.geomspace(1, 1e6, 200)  # the grid on which the t's tail is inverted
# By how much each of those falls short of the normal's exponent at `TAIL_POINT`.
_LOG_DEFICITS = np.log(TAIL_POINT - _FREEDOMS * np.log1p(TAIL_POINT / _FREEDOMS))


@dataclass(frozen=True, eq=False)
class Sources:
    """J estimates of which others are combinations, so that their N rows are seldom visited."""

    influence: Array  # (J, N)
    adjusted: Array  # (J, N)

    @cached_property
    def sampling(self) -> Array:
        return self.influence @ self.influence.mT

    @cached_property
    def inflated(self) -> Array:
        return self.adjusted @ self.adjusted.mT


@dataclass(frozen=True, eq=False)
class Sandwich:
    """k estimates, each of which is `influence` times the whitened response."""

    clusters: Schedule  # of the N rows
    values: Array  # (k,)
    sources: Sources
    scores: Array  # (k, G) each cluster's sum of `adjusted` times the residuals
    bias: Array  # (k, k) the mean square of the smoothing bias, under the prior
    hat: Array | None = None  # (M, N) Q, with H = Q'Q, if all are from one unpenalised regression
    mixing: Array | None = None  # (k, J) which combines the sources, unless they are the same

    @cached_property
    def influence(self) -> Array:
        """(k, N)."""
        return self._mixed(self.sources.influence)

    @cached_property
    def adjusted(self) -> Array:
        """(k, N) `influence` times each cluster's (I − H_gg)^(−½)."""
        return self._mixed(self.sources.adjusted)

    def mapped(self, matrix: Array) -> "Sandwich":
        """The (d, k) matrix times the estimates."""
        return replace(
            self,
            values=times(matrix, self.values),
            scores=matrix @ self.scores,
            bias=matrix @ self.bias @ matrix.mT,
            mixing=matrix if self.mixing is None else matrix @ self.mixing,
        )

    def __add__(self, other: "Sandwich") -> "Sandwich":
        """Of estimates from the same rows. Their smoothing biases count as independent."""
        sources = Sources(self.influence + other.influence, self.adjusted + other.adjusted)
        scores, bias = self.scores + other.scores, self.bias + other.bias
        return Sandwich(self.clusters, self.values + other.values, sources, scores, bias)

    def __getitem__(self, member: int) -> "Sandwich":
        """One regression of a batch."""
        sources = Sources(self.sources.influence[member], self.sources.adjusted[member])
        values, scores, bias = self.values[member], self.scores[member], self.bias[member]
        mixing = None if self.mixing is None else self.mixing[member]
        return Sandwich(self.clusters, values, sources, scores, bias, None, mixing)

    def discounted(self, leverages: Array) -> "Sandwich":
        """With larger scores for the clusters that have large (G,) shares in the estimates.

        Such a cluster draws the fit to itself, and so hides an error that is larger than the
        working covariance expects. As in Cribari-Neto's HC4 (2004), the power of 1 − h that undoes
        this is h over its mean, within limits.
        """
        powers = np.clip(leverages * leverages.shape[-1], 1, HIGHEST_POWER) - 1
        left = np.maximum(1 - leverages, 1 - LONE_CLUSTER)
        return replace(self, scores=self.scores / (left ** (powers / 2))[..., None, :])

    @cached_property
    def covariance(self) -> Array:
        """(k, k) the sandwich plus the smoothing bias."""
        return self.scores @ self.scores.mT + self.bias

    @cached_property
    def modelled(self) -> Array:
        """(k, k) what `covariance` is on average if the working covariance is right."""
        return self._between(self.sources.sampling) + self.bias

    @cached_property
    def grams(self) -> Array:
        """(G, k, k) each cluster's part of the modelled sampling covariance."""
        rows, clusters = self.influence.mT, self.clusters
        if rows.shape[-1] == 1:
            return clusters.totals(rows[..., 0] ** 2)[..., None, None]
        return clusters.products(rows, rows)

    def freedom(self, functionals: Array) -> Array:
        """(T,) degrees of freedom of the variance of each of the (T, k) linear combinations."""
        if self._is_exact(1):
            return np.array([self._exact_freedom(one[None]) for one in functionals])
        if len(functionals) == 1 < functionals.shape[1]:
            return self.mapped(functionals).freedom(np.ones((1, 1)))
        first, second = np.triu_indices(functionals.shape[1])
        products = functionals[:, first] * functionals[:, second] * (1 + (first < second))
        shares = products @ self.grams[..., first, second].mT
        total, inflated = (
            one[..., first, second] @ products.T for one in (self.modelled, self._inflated)
        )
        inflations = inflated / np.maximum(shares.sum(axis=-1), 1e-300)
        return _tail_freedom(shares / np.maximum(total, 1e-300)[..., None], inflations)

    def wald(self, sizes: Sequence[int], floor: bool = False) -> list[tuple[Array, Array]]:
        """For each size d: the p-value for the first d estimates all being zero, and its second
        degrees of freedom. Repeats of earlier ones do not count. With too few clusters, p is 1.

        With `floor`, p is at least that of the χ² test under the working covariance.
        """
        axes = _standardised(np.eye(self.values.shape[-1]), self.modelled)
        own, found = self.mapped(axes), []
        variances = np.cumsum(np.diagonal(own.grams, 0, -2, -1), axis=-1).mT
        inflated = np.cumsum(np.diagonal(own._inflated, 0, -2, -1), axis=-1)
        inflations = inflated / np.maximum(variances.sum(axis=-1), 1e-300)
        squares = np.einsum("...gkl,...gkl->...kl", own.grams, own.grams)
        for d in sizes:
            rank = np.maximum(axes[..., :d, :].any(axis=-1).sum(axis=-1), 1)
            if self._is_exact(d):
                count = np.asarray(self._exact_freedom(axes[:d]))
            else:
                within = squares[..., :d, :d].sum(axis=(-2, -1))
                count = _wishart_freedom(
                    rank, variances[..., d - 1, :], within, inflations[..., d - 1]
                )
            values, covariance = own.values[..., :d], own.covariance[..., :d, :d]
            solved = np.linalg.solve(covariance + _JITTER * np.eye(d), values[..., None])
            statistic, freedom = np.maximum(np.vecdot(values, solved[..., 0]), 0), count - rank + 1
            p_values = fdtrc(rank, freedom, statistic * freedom / count / rank)
            if floor:
                p_values = np.maximum(p_values, chdtrc(rank, np.vecdot(values, values)))
            found.append((np.where(freedom > 0, p_values, 1), freedom))
        return found

    def _mixed(self, source: Array) -> Array:
        """With each row's estimates side by side in memory, as `grams` needs them."""
        return source if self.mixing is None else (source.mT @ self.mixing.mT).mT

    def _between(self, square: Array) -> Array:
        return square if self.mixing is None else self.mixing @ square @ self.mixing.mT

    def _exact_freedom(self, axes: Array) -> float:
        """Of the Wishart whose entries vary as the sandwich's do, for (d, k) combinations."""
        whole, parts = self._exact_parts
        own = whole - parts.transpose(0, 2, 1) @ parts
        axes = _standardised(axes, own.sum(axis=0))
        size, parts = max(axes.any(axis=1).sum(), 1), parts @ axes.T
        flat = parts.reshape(len(parts), -1)
        pairs = (flat.T @ flat).reshape(*parts.shape[1:], *parts.shape[1:])
        between = np.sum(pairs**2) + np.sum(pairs * pairs.transpose(0, 3, 2, 1))
        between -= _variances(parts.transpose(0, 2, 1) @ parts)
        return float(size * (size + 1) / (_variances(axes @ own @ axes.T) + between))

    def _is_exact(self, size: int) -> bool:
        return self.hat is not None and len(self.hat) * size <= MOST_EXACT

    @cached_property
    def _inflated(self) -> Array:
        return self._between(self.sources.inflated)

    @cached_property
    def _exact_parts(self) -> tuple[Array, Array]:
        """Each cluster's (k, k) products of `adjusted` with itself, and (M, k) with `hat`."""
        assert self.hat is not None
        rows = self.adjusted.T
        return self.clusters.products(rows, rows), self.clusters.products(self.hat.T, rows)


def times(matrix: Array, vector: Array) -> Array:
    """The product of a matrix and a vector, or of each in a batch."""
    return np.asarray((matrix @ vector[..., None])[..., 0])


def _tail_freedom(shares: Array, inflations: Array) -> Array:
    """(T,) of the t that has the tail of Z/√V, where V has these (T, G) shares of its mean.

    Satterthwaite's match of two moments lets V come near zero far too often when a few clusters
    carry much of it and many the rest, as with a skewed covariate. The tail depends on V's Laplace
    transform (Craig, 1991), so that is matched instead. With equal shares the two agree.
    """
    shares, inflations = np.maximum(shares, 0), np.maximum(inflations, 1)
    exponents = np.log1p(shares * (TAIL_POINT * inflations[..., None])).sum(axis=-1) / inflations
    exponents += TAIL_POINT * (1 - shares.sum(axis=-1))
    given = np.maximum(TAIL_POINT - exponents, 1e-300)
    return np.asarray(np.exp(np.interp(-np.log(given), -_LOG_DEFICITS, np.log(_FREEDOMS))))


def _wishart_freedom(size: IntArray, traces: Array, squares: Array, inflation: Array) -> Array:
    """Hotelling's, raised as `_tail_freedom` raises that of the mean variance.

    The clusters' (size, size) shares have these (G,) traces, and this sum of squared entries.
    """
    spread = np.vecdot(traces, traces)
    gain = _tail_freedom(traces / size[..., None], inflation) * spread / size**2
    return np.asarray(gain * size * (size + 1) / np.maximum(spread + squares, 1e-300))


def _standardised(axes: Array, covariance: Array) -> Array:
    """Combinations of unit variance, each uncorrelated with those before it.

    One that only repeats those, as where there are more functions than times, becomes zero.
    """
    matrix = axes @ covariance @ axes.T
    scales = np.sqrt(np.maximum(np.diagonal(matrix, 0, -2, -1), 1e-300))[..., None, :]
    stack = (matrix / scales / scales.mT).reshape(-1, len(axes), len(axes))
    roots = inverse_roots(stack, _JITTER).reshape(matrix.shape)
    new = np.diagonal(roots, 0, -2, -1) ** -2 > 1000 * _JITTER
    return np.asarray(new[..., None] * roots.mT / scales @ axes)


def _variances(shares: Array) -> float:
    """The summed variances of the entries of Σ u_g u_g', for u_g of these (G, d, d) covariances."""
    return float(np.sum(np.einsum("gkk->g", shares) ** 2) + np.sum(shares**2))
