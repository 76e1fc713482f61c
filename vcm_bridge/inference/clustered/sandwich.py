"""Linear estimates with their clusters' scores: variances, degrees of freedom and Wald tests.

The sandwich is Bell and McCaffrey's (CR2). Degrees of freedom are Satterthwaite's, and for several
estimates at once Hotelling's, as in Pustejovsky and Tipton (2018). Clusters' residuals are
correlated through the fit. Where that is not summed exactly, it is allowed for by the mean
leverage, which is exact for a balanced regression.

Arrays have a leading axis for a batch of regressions, which the shapes given here leave out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.inference.clustered.blocks import times
from vcm_bridge.inference.clustered.leverage import Part, Sources, grams
from vcm_bridge.inference.clustered.rows import product
from vcm_bridge.solvers.small_matrices import inverse_roots

MOST_EXACT = 600  # columns times estimates, beyond which exact degrees of freedom take seconds
MANY_CLUSTERS = 1000  # beyond which degrees of freedom cost more than the regression itself
AMPLE_FREEDOM = 100.0  # with so many, those of one combination of estimates serve their joint test
TAIL_POINT = 9.0  # the t² at which tails are matched: between a test's and a band's
HIGHEST_POWER = 3  # of HC4: the least that holds a test's level if errors grow with a skewed column
LONE_CLUSTER = 0.9  # a cluster with this share of an estimate's variance cannot show its own error
_MOST_NUMBERS = 1 << 22  # in a temporary array
_JITTER = 1e-12  # of a unit variance, so that repeated estimates can be factorised
_FREEDOMS = np.geomspace(1, 1e6, 200)  # the grid on which the t's tail is inverted
# By how much each of those falls short of the normal's exponent at `TAIL_POINT`.
_LOG_DEFICITS = np.log(TAIL_POINT - _FREEDOMS * np.log1p(TAIL_POINT / _FREEDOMS))


@dataclass(frozen=True, eq=False)
class Sandwich:
    """k estimates, each of which is `influence` times the whitened response."""

    values: Array  # (k,)
    sources: Sources
    scores: Array  # (k, G) each cluster's sum of the corrected `influence` times the residuals
    bias: Array  # (k, k) the mean square of the smoothing bias and of crossed groups' effects
    unsure: Array  # (k, k) each crossed grouping's part in that, over the root of its freedom
    hat: Part | None = None  # Q, with H = Q'Q, if all are from one unpenalised regression
    mixing: Array | None = None  # (k, J) which combines the sources, unless they are the same

    def mapped(self, matrix: Array) -> "Sandwich":
        """The (d, k) matrix times the estimates."""
        matrix = np.broadcast_to(matrix, (len(self.values), *matrix.shape[-2:]))
        return replace(
            self,
            values=times(matrix, self.values),
            scores=matrix @ self.scores,
            bias=matrix @ self.bias @ matrix.mT,
            unsure=matrix @ self.unsure @ matrix.mT,
            mixing=matrix if self.mixing is None else matrix @ self.mixing,
        )

    def __add__(self, other: "Sandwich") -> "Sandwich":
        """Of estimates from the same rows. Their smoothing biases count as independent."""
        sources = replace(self.sources, parts=self.own_sources.parts + other.own_sources.parts)
        return Sandwich(
            self.values + other.values,
            sources,
            self.scores + other.scores,
            self.bias + other.bias,
            self.unsure + other.unsure,
        )

    def inheriting(self, other: "Sandwich", weights: Array) -> "Sandwich":
        """With the errors of one other regression's m estimates, times (k, m) weights."""
        bias, unsure = (product(weights, one[0]) @ weights.mT for one in (other.bias, other.unsure))
        scores, sources = product(weights, other.scores[0]), other.own_sources.mapped(weights)
        return self + Sandwich(np.zeros_like(self.values), sources, scores, bias, unsure)

    def alone(self, matrix: Array) -> "Sandwich":
        """`mapped`, for so few combinations that their weights are best made by themselves."""
        found = self.mapped(matrix)
        made = "made" in vars(self.sources)
        return found if made else replace(found, sources=found.own_sources, mixing=None)

    @property
    def own_sources(self) -> Sources:
        return self.sources if self.mixing is None else self.sources.mapped(self.mixing)

    @property
    def influence(self) -> Array:
        """(k, N), with each row's estimates side by side in memory if they are mixed."""
        source = self.sources.made[0]
        return source if self.mixing is None else (source.mT @ self.mixing.mT).mT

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
        return self._between(self.sources.made[1]) + self.bias

    def freedom(self, functionals: Array) -> Array:
        """(T,) degrees of freedom of the variance of each of the (T, k) linear combinations."""
        if self._is_exact(1):
            members = range(len(self.values))
            return np.array(
                [[self._exact_freedom(f[None], b) for f in functionals] for b in members]
            )
        source, clusters = self.sources.made[0], self.sources.rows.clusters
        total, inflated, unsure = (
            np.vecdot(functionals @ one, functionals)
            for one in (self.modelled, self._inflated, self.unsure)
        )
        total, parts = np.maximum(total, 1e-300), []
        mixed = functionals if self.mixing is None else functionals @ self.mixing
        step = 1 + _MOST_NUMBERS // source[..., 0, :].size
        for own in (slice(start, start + step) for start in range(0, len(functionals), step)):
            shares = clusters.totals((mixed[..., own, :] @ source) ** 2)
            inflations = inflated[..., own] / np.maximum(shares.sum(axis=-1), 1e-300)
            parts.append(_tail_freedom(shares / total[..., own, None], inflations))
        return np.asarray(1 / (1 / np.concatenate(parts, axis=-1) + (unsure / total) ** 2))

    def wald(self, sizes: Sequence[int], floor: bool = False) -> list[tuple[Array, Array]]:
        """For each size d: the p-value for the first d estimates all being zero, and its second
        degrees of freedom. Repeats of earlier ones do not count. With too few clusters, p is 1.

        With `floor`, p is at least that of the χ² test under the working covariance.
        """
        many = self.scores.shape[-1] > MANY_CLUSTERS and not floor
        axes = _standardised(
            np.eye(self.values.shape[1]), self.covariance if many else self.modelled
        )
        own, found = self.mapped(axes), []
        ranks = np.maximum(np.cumsum(axes.any(axis=-1), axis=-1), 1)
        counts = np.zeros((len(sizes), len(axes)))
        if many:
            counts += own.alone(np.ones((1, axes.shape[1]))).freedom(np.ones((1, 1)))[:, 0]
        if (few := counts[0] < AMPLE_FREEDOM).any():
            counts[:, few] = self._hotelling_freedom(sizes)[:, few]
        unsure = np.cumsum(np.diagonal(own.unsure, 0, -2, -1), axis=-1)
        for d, count in zip(sizes, counts, strict=True):
            values, covariance, rank = own.values[:, :d], own.covariance[:, :d, :d], ranks[:, d - 1]
            solved = np.linalg.solve(covariance + _JITTER * np.eye(d), values[..., None])
            statistic, left = np.maximum(np.vecdot(values, solved[..., 0]), 0), count - rank + 1
            # A grouping's variance is one number, and so costs no more freedom with d.
            freedom = left / (1 + np.maximum(left, 0) * (unsure[:, d - 1] / rank) ** 2)
            p_values = fdtrc(rank, freedom, statistic * left / count / rank)
            if floor:
                p_values = np.maximum(p_values, chdtrc(rank, np.vecdot(values, values)))
            found.append((np.where(freedom > 0, p_values, 1), freedom))
        return found

    def _hotelling_freedom(self, sizes: Sequence[int]) -> Array:
        """(sizes, B) of the Wisharts that stand for the first d estimates' sandwiches."""
        axes = _standardised(np.eye(self.values.shape[1]), self.modelled)
        own, found = self.mapped(axes), []
        parts = grams(self.sources.rows.clusters, own.influence.mT)
        variances, inflated = (
            np.cumsum(np.diagonal(one, 0, -2, -1), axis=-1) for one in (parts, own._inflated)
        )
        inflations = inflated / np.maximum(variances.sum(axis=-2), 1e-300)
        squares = np.einsum("...gkl,...gkl->...kl", parts, parts)
        for d in sizes:
            if self._is_exact(d):
                found.append(np.array([self._exact_freedom(a[:d], b) for b, a in enumerate(axes)]))
            else:
                rank = np.maximum(axes[:, :d].any(axis=-1).sum(axis=-1), 1)
                within = squares[:, :d, :d].sum(axis=(-2, -1))
                found.append(
                    _wishart_freedom(rank, variances[..., d - 1], within, inflations[:, d - 1])
                )
        return np.array(found)

    def _between(self, square: Array) -> Array:
        return square if self.mixing is None else self.mixing @ square @ self.mixing.mT

    def _exact_freedom(self, axes: Array, member: int) -> float:
        """Of the Wishart whose entries vary as the sandwich's do, for (d, k) combinations."""
        whole, parts = (one[member] for one in self._exact_parts)
        own = whole - parts.transpose(0, 2, 1) @ parts
        axes = _standardised(axes, own.sum(axis=0))
        size, parts = max(axes.any(axis=1).sum(), 1), parts @ axes.T
        flat = parts.reshape(len(parts), -1)
        pairs = (flat.T @ flat).reshape(*parts.shape[1:], *parts.shape[1:])
        between = np.sum(pairs**2) + np.sum(pairs * pairs.transpose(0, 3, 2, 1))
        between -= _variances(parts.transpose(0, 2, 1) @ parts)
        return float(size * (size + 1) / (_variances(axes @ own @ axes.T) + between))

    def _is_exact(self, size: int) -> bool:
        few = self.scores.shape[-1] <= MANY_CLUSTERS
        return few and self.hat is not None and len(self.hat.weights) * size <= MOST_EXACT

    @cached_property
    def _inflated(self) -> Array:
        return self._between(self.sources.made[2])

    @cached_property
    def _exact_parts(self) -> tuple[Array, Array]:
        """Each cluster's (k, k) products of the corrected weights, and their (M, k) with `hat`."""
        assert self.hat is not None
        whole, parts = [], []
        for place, (_, adjusted) in enumerate(self.own_sources.corrected()):
            clusters, hat = self.sources.rows.pieces[place].clusters, self.hat.at(place).T.copy()
            whole.append(grams(clusters, adjusted.mT))
            parts.append([clusters.products(hat, one.T) for one in adjusted])
        return np.concatenate(whole, axis=1), np.concatenate(parts, axis=1)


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
