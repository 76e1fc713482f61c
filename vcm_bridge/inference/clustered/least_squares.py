"""Penalised least squares on whitened rows, to which blocks of columns can be added."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrmm

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.inference.clustered.blocks import (
    Block,
    Ridge,
    inverse,
    inverted,
    root_of,
    smoothness,
)
from vcm_bridge.inference.clustered.leverage import UNDETERMINED, Leverage
from vcm_bridge.inference.clustered.sandwich import Sandwich, Sources
from vcm_bridge.inference.clustered.smoothness import RIDGE, Average, Prior, prior_of


@dataclass(frozen=True, eq=False)
class Place:
    """Where a block's coefficients are, and their prior."""

    start: int
    width: int
    prior: Prior

    @property
    def size(self) -> int:
        return len(self.prior.variances)

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.width * self.size)


@dataclass(frozen=True, eq=False)
class Contrast:
    """The coefficients of `width` curves, function by function, with all others partialled out."""

    estimate: Sandwich
    width: int
    information: Array  # the data's on them
    penalty: Array  # their prior's precision
    share: float | Array  # of the information on their free part that the other columns leave
    competitors: Callable[[], list[Hashable]]  # the blocks that take most of the rest
    spreads: Array  # (G,) each cluster's mean squared residual
    penalised: bool  # whether any curve of the regression is

    @cached_property
    def scores(self) -> Sandwich:
        """`information` times the coefficients. These are not smoothed, and so are tested."""
        scores = self.estimate.mapped(self.information + self.penalty)
        return replace(scores, bias=scores.bias - self.penalty)

    @cached_property
    def cluster_shares(self) -> Array:
        """(G,) each cluster's share in the variance of the levels' scores."""
        levels = (self.information + self.penalty)[..., : self.width, :]
        own = self.estimate.mapped(levels).grams
        total = _pseudo_inverse(own.sum(axis=-3))
        return np.asarray(np.einsum("...gkl,...lk->...g", own, total) / self.width)

    def discounted(self, least_growth: float) -> "Contrast":
        """As `Sandwich.discounted`, if the clusters' mean squared residuals grow with their shares:
        if the z-score of their correlation passes `least_growth`."""
        shares = self.cluster_shares
        first, second = (one - one.mean(axis=-1, keepdims=True) for one in (shares, self.spreads))
        sizes = np.sqrt(np.vecdot(first, first) * np.vecdot(second, second) / shares.shape[-1])
        grow = np.vecdot(first, second) / np.maximum(sizes, 1e-300) > least_growth
        found = replace(self, estimate=self.estimate.discounted(shares * grow[..., None]))
        vars(found)["cluster_shares"] = shares
        return found

    def smoothed(self, weights: Array | None, sharp: bool) -> "Contrast":
        """For one curve that was not penalised in the regression. It keeps its average under any
        (size,) `weights`."""
        size = len(self.information)
        average = None if weights is None else Average.of(weights[:size], self.information)
        penalty = prior_of(self.scores.values, self.information, 1, 3, average, sharp).precision()
        size = len(penalty)
        information = self.information[:size, :size]
        spread = inverse(information + penalty)
        estimate = self.scores.mapped(spread @ np.eye(size, len(self.information)))
        estimate = replace(estimate, bias=estimate.bias + spread @ penalty @ spread, hat=None)
        share = 1.0 if information[0, 0] * spread[0, 0] < 1 / UNDETERMINED else 0.0
        return Contrast(
            estimate, 1, information, penalty, share, self.competitors, self.spreads, True
        )


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """X'X + P = R'R, and the hat matrix is Q'Q with Q' = X R⁻¹. Q has a part for each addition."""

    clusters: Schedule
    residual: Array  # (N,)
    places: Mapping[Hashable, Place] = field(default_factory=dict)
    parts: tuple[Array, ...] = ()  # (·, N) each
    leverages: tuple[Leverage, ...] = ()  # of each part, after those before
    root: Array = field(default_factory=lambda: np.empty((0, 0)))  # R
    rotated: Array = field(default_factory=lambda: np.empty(0))  # Qy
    squares: Array = field(default_factory=lambda: np.empty(0))  # the columns' squared norms

    def extended(self, blocks: Mapping[Hashable, Block]) -> "LeastSquares":
        """With these columns too. The new curves' smoothness is estimated; the others' stays."""
        if not blocks:
            return self
        values = np.vstack([block.values for block in blocks.values()])
        information = np.concatenate([block.information for block in blocks.values()])
        shared = np.vstack([np.empty((0, len(values))), *(part @ values.T for part in self.parts)])
        gram, score = values @ values.T - shared.T @ shared, values @ self.residual
        priors = smoothness(list(blocks.values()), gram, score)
        ridge = Ridge.of(list(blocks.values()), priors, gram)
        kept = ridge.columns
        if len(kept) < len(values):
            values, shared = values[kept], shared[:, kept]
        squares = np.einsum("ja,ja->j", values, values) + RIDGE * information[kept]
        root = root_of(ridge.matrix)
        if self.parts:
            values -= self._combined(shared.T)
        part = dtrmm(1.0, inverted(root), values.T, side=True, overwrite_b=True).T
        rotated = solve_triangular(root, score[kept], trans="T", check_finite=False)
        places, start, adjusted = dict(self.places), len(self.root), part
        for (key, block), own in zip(blocks.items(), priors, strict=True):
            places[key] = Place(start, block.width, own)
            start = places[key].columns.stop
        for leverage in self.leverages:
            adjusted = leverage(adjusted)
        return LeastSquares(
            self.clusters,
            self.residual - rotated @ part,
            places,
            (*self.parts, part),
            (*self.leverages, Leverage.of(self.clusters, adjusted)),
            np.block([[self.root, shared], [np.zeros(shared.T.shape), root]]),
            np.r_[self.rotated, rotated],
            np.r_[self.squares, squares],
        )

    @cached_property
    def coefficients(self) -> Array:
        return np.asarray(solve_triangular(self.root, self.rotated))

    def contrast(self, weights: Mapping[Any, Array]) -> "Contrast":
        """For (d, width) weights of some blocks' curves."""
        size = max(self.places[key].size for key in weights)
        width = len(next(iter(weights.values())))
        matrix, prior = np.zeros((size * width, len(self.root))), np.zeros((size * width,) * 2)
        n_free = 0
        for key, own in weights.items():
            place = self.places[key]
            each = np.eye(size, place.size)[:, None, :, None] * own[:, None]
            matrix[:, place.columns] = each.reshape(len(matrix), -1)
            variances, tilt = place.prior
            finite, stop = np.isfinite(variances), place.size * width
            covariance = np.diag(np.where(finite, variances, 0)) + np.outer(tilt, tilt)
            prior[:stop, :stop] += np.kron(covariance, own @ own.T)
            n_free = max(n_free, int(np.sum(~finite)))
        penalty, moving = np.zeros(prior.shape), slice(width * n_free, None)
        penalty[moving, moving] = _scaled_pseudo_inverse(prior[moving, moving])
        along = self._along(matrix)
        root = inverted(np.asarray(np.linalg.qr(along.T, mode="r")))
        information = root @ root.T - penalty
        free = slice(width * n_free)
        alone = np.sqrt(matrix[free] ** 2 @ (1 / self.squares))
        shares, axes = np.linalg.eigh(information[free, free] * np.outer(alone, alone))
        weakest = (axes[:, 0] / alone) @ along[free]
        competitors = partial(self._competitors, weakest)
        spreads = self.clusters.totals(self.residual**2) / self.clusters.counts
        estimate, penalised = self._estimate(along), self.is_penalised
        return Contrast(
            estimate, width, information, penalty, shares[0], competitors, spreads, penalised
        )

    def estimate(self, matrix: Array) -> Sandwich:
        """The (k, M) matrix times the coefficients."""
        return self._estimate(self._along(matrix))

    def _estimate(self, along: Array) -> Sandwich:
        influence = adjusted = self._combined(along)
        for leverage in reversed(self.leverages):
            adjusted = leverage(adjusted)
        scores = self.clusters.totals(adjusted * self.residual)
        spread = solve_triangular(self.root, along.T, check_finite=False)
        bias = self.penalised(spread.T)
        hat = self.parts[0] if len(self.parts) == 1 and not self.is_penalised else None
        values = along @ self.rotated
        return Sandwich(self.clusters, values, Sources(influence, adjusted), scores, bias, hat)

    def _competitors(self, along: Array) -> list[Hashable]:
        spread = np.abs(solve_triangular(self.root, along)) * np.sqrt(self.squares)
        places = self.places.items()
        return [key for key, place in places if spread[place.columns].max() > spread.max() / 5]

    @cached_property
    def is_penalised(self) -> bool:
        return any(np.isfinite(place.prior.variances).any() for place in self.places.values())

    def penalised(self, rows: Array) -> Array:
        """(k, k) APA', for (k, M) A."""
        total = np.zeros((*rows.shape[:-1], rows.shape[-2]))
        for place in self.places.values():
            precision, (start, stop, _) = (
                place.prior.precision(),
                place.columns.indices(len(self.root)),
            )
            for first in range(start, start + place.width):
                own = rows[..., first : stop : place.width]
                total += own @ precision @ own.mT
        return total

    def _along(self, matrix: Array) -> Array:
        return np.asarray(solve_triangular(self.root, matrix.T, trans="T", check_finite=False)).T

    def _combined(self, weights: Array) -> Array:
        """The (k, M) weights times Q."""
        total, start = np.zeros((len(weights), len(self.residual))), 0
        for part in self.parts:
            own = weights[:, start : (start := start + len(part))]
            if len(used := np.flatnonzero(own.any(axis=0))):  # R is triangular, so many are not
                total += own[:, used[0] :] @ part[used[0] :]
        return total


def _pseudo_inverse(matrices: Array) -> Array:
    if matrices.shape[-1] > 1:
        return np.asarray(np.linalg.pinv(matrices, hermitian=True))
    return np.divide(1, matrices, out=np.zeros_like(matrices), where=matrices != 0)


def _scaled_pseudo_inverse(matrix: Array) -> Array:
    """Of one whose diagonal spans many orders of magnitude."""
    sizes = np.sqrt(np.maximum(np.diag(matrix), 1e-150))
    scales = np.outer(sizes, sizes)
    return np.asarray(np.linalg.pinv(matrix / scales, 1e-14, hermitian=True) / scales)
