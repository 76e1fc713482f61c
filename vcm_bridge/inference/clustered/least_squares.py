"""Penalised least squares on the controls, and batches of regressions that each add a few blocks.

A contrast is always a batch of B. The shapes given here leave out that leading axis.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrmm

from vcm_bridge.arrays import Array
from vcm_bridge.inference.clustered.blocks import Ridge, diagonal, inverse, smoothness, times
from vcm_bridge.inference.clustered.leverage import UNDETERMINED, Leverage, Part, Sources, grams
from vcm_bridge.inference.clustered.rows import Matrix, product
from vcm_bridge.inference.clustered.sandwich import LONE_CLUSTER, Sandwich
from vcm_bridge.inference.clustered.smoothness import Average, prior_of

Weights = Mapping[Any, Array]  # (d, width) of some blocks' curves, by the blocks' keys


@dataclass(frozen=True, eq=False)
class Contrast:
    """The coefficients of `width` curves, function by function, with all others partialled out."""

    estimate: Sandwich
    width: int
    information: Array  # the data's on them
    penalty: Array  # their prior's precision
    share: Array  # of the information on their free part that the other columns leave
    competitors: Callable[[], list[Hashable]]  # the blocks that take most of the first one's rest
    spreads: Array  # (G,) each cluster's mean squared residual
    shares: Array  # (G,) each cluster's share in the variance of the levels' scores
    penalised: bool  # whether any curve of the regression is

    @cached_property
    def scores(self) -> Sandwich:
        """`information` times the coefficients. These are not smoothed, and so are tested."""
        scores = self.estimate.mapped(self.information + self.penalty)
        return replace(scores, bias=scores.bias - self.penalty)

    def discounted(self, least_growth: float) -> "Contrast":
        """As `Sandwich.discounted`, if the clusters' mean squared residuals grow with their shares:
        if the z-score of their correlation passes `least_growth`."""
        first, second = (v - v.mean(axis=-1, keepdims=True) for v in (self.shares, self.spreads))
        sizes = np.sqrt(np.vecdot(first, first) * np.vecdot(second, second) / first.shape[-1])
        grow = np.vecdot(first, second) / np.maximum(sizes, 1e-300) > least_growth
        return replace(self, estimate=self.estimate.discounted(self.shares * grow[..., None]))

    def smoothed(self, weights: Array | None, sharp: bool) -> "Contrast":
        """For one curve that was not penalised in the regression. It keeps its average under any
        (size,) `weights`."""
        whole = self.information.shape[-1]
        average = None if weights is None else Average.of(weights[:whole], self.information)
        penalty = prior_of(self.scores.values, self.information, 1, 3, average, sharp).precision()
        size = penalty.shape[-1]
        information = self.information[:, :size, :size]
        spread = inverse(information + penalty)
        estimate = self.scores.mapped(spread @ np.eye(size, whole))
        estimate = replace(estimate, bias=estimate.bias + spread @ penalty @ spread, hat=None)
        share = (information[:, 0, 0] * spread[:, 0, 0] < 1 / UNDETERMINED).astype(float)
        return replace(
            self, estimate=estimate, information=information, penalty=penalty, share=share
        )


class LeastSquares:
    """With X'X + P = (UU')⁻¹, the hat matrix is Q'Q for Q = U'X'.

    After a `base`, it is a batch of regressions on that one's columns and these. The new curves'
    smoothness is estimated, and the others' stays.
    """

    spread: Array  # U

    def __init__(
        self,
        keys: Sequence[Hashable],
        matrix: Matrix,
        response: Array,
        base: "LeastSquares | None" = None,
    ) -> None:
        self.base, self.rows, self.matrix = base, matrix.rows, matrix
        gram, whole, score = matrix.moments(response)
        squares = np.diagonal(gram, 0, -2, -1)
        if base is not None:
            shared = product(base.matrix.against(matrix), base.spread)
            gram = gram - shared @ shared.mT
        priors = smoothness(matrix.blocks, gram, whole, score)
        self.ridge = ridge = Ridge.of(matrix.blocks, priors, gram, whole)
        matrix.keep(ridge.columns)
        self.places = dict(zip(keys, ridge.places, strict=True))
        self.squares, self.spread = squares[..., ridge.columns] + ridge.jitter, ridge.spread
        self.rotated = times(self.spread.mT, score[..., ridge.columns])
        self.residual = np.empty((*score.shape[:-1], len(response)))
        if base is None:
            self._fit_controls(response)
            return
        self._shared = shared[:, ridge.columns]
        explained = product(self.spread.mT @ self._shared, base.spread.T)
        self._hats = [
            self.spread.mT @ own - product(explained, given)
            for own, given in zip(matrix, base.matrix, strict=True)
        ]
        for hat, own in zip(self._hats, self.rows.places, strict=True):
            self.residual[:, own] = response[own] - (self.rotated[:, None] @ hat)[:, 0]

    def _fit_controls(self, response: Array) -> None:
        self.leverages: list[Leverage] = []
        scores = []
        for piece, own, values in zip(self.rows.pieces, self.rows.places, self.matrix, strict=True):
            hat = dtrmm(1.0, self.spread, values.T, side=True).T
            self.residual[own] = response[own] - self.rotated @ hat
            self.leverages.append(leverage := Leverage.of(piece.clusters, hat))
            scores.append(piece.clusters.totals(values * leverage(self.residual[own])))
        self._scores = np.hstack(scores)

    @cached_property
    def coefficients(self) -> Array:
        return self.spread @ self.rotated

    def contrast(self, weights: Sequence[Weights]) -> Contrast:
        """For each regression's weights. Without a `base`, all are of the one regression."""
        stages = [self] if self.base is None else [self.base, self]
        places = {key: place for stage in stages for key, place in stage.places.items()}
        width = len(next(iter(weights[0].values())))
        size = max(places[key].size for one in weights for key in one)
        matrices = [np.zeros((len(weights), size * width, s.spread.shape[-1])) for s in stages]
        for member, one in enumerate(weights):
            for key, own in one.items():
                each = np.eye(size, places[key].size)[:, None, :, None] * own[:, None]
                matrix = matrices[key in self.places and -1]
                matrix[member, :, places[key].columns] = each.reshape(size * width, -1)
        prior, alone, n_free = np.zeros(()), np.zeros(()), 0
        for stage, matrix in zip(stages, matrices, strict=True):
            used = np.flatnonzero(matrix.any(axis=(0, 1)))
            own, ridge = matrix[..., used], stage.ridge
            prior = prior + own @ ridge.covariance[..., used[:, None], used] @ own.mT
            alone = alone + times(own**2, 1 / stage.squares[..., used])
            n_free = max(n_free, int((own * ridge.free[..., None, used]).any(axis=(0, 2)).sum()))
        free, moving = slice(n_free), slice(n_free, None)
        penalty = np.zeros(prior.shape)
        penalty[:, moving, moving] = _scaled_pseudo_inverse(prior[:, moving, moving])
        alongs = self._along(matrices)
        along = np.concatenate(alongs, axis=-1)
        absent = diagonal(np.where(along.any(axis=-1), 0.0, 1.0))
        root = np.linalg.inv(np.linalg.qr(np.concatenate([along, absent], -1).mT, mode="r"))
        information = root @ root.mT - absent - penalty
        alone = np.sqrt(alone[:, free])
        least, axes = np.linalg.eigh(information[:, free, free] * alone[:, None] * alone[..., None])
        weakest = [(axes[:1, None, :, 0] / alone[:1, None]) @ one[:1, free] for one in alongs]
        estimate, shares = self._estimate(alongs, (information + penalty)[:, :width])
        spreads = self.rows.clusters.totals(self.residual**2) / self.rows.clusters.counts
        competitors = partial(self._competitors, weakest)
        penalised = any(stage.ridge.penalised for stage in stages)
        return Contrast(
            estimate, width, information, penalty, least[:, 0], competitors, spreads, shares,
            penalised,
        )  # fmt: skip

    def estimate(self, matrix: Array) -> Sandwich:
        """The (k, M) matrix times the controls' coefficients."""
        return self._of_controls(product(matrix, self.spread))

    def _of_controls(self, along: Array) -> Sandwich:
        moved = product(along, self.spread.T)
        sources = Sources(self.rows, (Part(moved, self.matrix, self.leverages),))
        exact = None if self.ridge.penalised else Part(self.spread.T, self.matrix, ())
        scores, biases = product(moved, self._scores), self.ridge.biases(moved)
        return Sandwich(along @ self.rotated, sources, scores, *biases, exact)

    def _estimate(self, alongs: list[Array], levels: Array) -> tuple[Sandwich, Array]:
        """With the clusters' shares in the variance of its (d, k) `levels`.

        The controls' leverage is undone exactly. That of a few added columns is undone by one
        factor for each cluster, which is exact for the levels' variance.
        """
        if (base := self.base) is None:
            found = self._of_controls(alongs[0])
            return found, _shares(found.sources.mapped(levels).grams())
        corrections: list[Callable[[Array], Array]] = []
        parts = [Part(alongs[1], self._hats, corrections)]
        if alongs[0].any():
            parts.append(Part(product(alongs[0], base.spread.T), base.matrix, corrections))
        sources, scores, variances = Sources(self.rows, tuple(parts)), [], []
        for place, (piece, own) in enumerate(zip(self.rows.pieces, self.rows.places, strict=True)):
            leverage, clusters, values = base.leverages[place], piece.clusters, sources.at(place)
            variances.append(grams(clusters, (levels @ values).mT))
            total = np.maximum(np.trace(variances[-1], 0, -2, -1), 1e-300)
            first = leverage(levels @ values)
            lost = np.sum(
                clusters.totals(self._hats[place][:, None] * first[:, :, None]) ** 2, (1, 2)
            )
            factors = np.maximum(1 - lost / total, 1 - LONE_CLUSTER) ** -0.5
            residual = leverage(self.residual[:, own]) * factors[:, clusters.subject]
            scores.append(clusters.totals(values * residual[:, None]))
            factors *= np.sqrt(clusters.totals(np.sum(first**2, axis=1)) / total)
            corrections.append(partial(np.multiply, factors[:, None, clusters.subject]))
        biases = map(np.add, *map(Ridge.biases, (base.ridge, self.ridge), self._moved(alongs)))
        values = alongs[0] @ base.rotated + times(alongs[1], self.rotated)
        found = Sandwich(values, sources, np.concatenate(scores, axis=-1), *biases)
        return found, _shares(np.concatenate(variances, axis=1))

    def _along(self, matrices: list[Array]) -> list[Array]:
        """Combinations of each stage's coefficients as combinations of its rows of Q."""
        first = product(matrices[0], (self.base or self).spread)
        if self.base is None:
            return [first]
        return [first, (matrices[1] - first @ self._shared.mT) @ self.spread]

    def _moved(self, alongs: list[Array]) -> list[Array]:
        """Combinations of each stage's rows of Q as combinations of its columns."""
        last = alongs[-1] @ self.spread.mT
        if self.base is None:
            return [last]
        return [product(alongs[0] - last @ self._shared, self.base.spread.T), last]

    def _competitors(self, alongs: list[Array]) -> list[Hashable]:
        sizes: dict[Hashable, float] = {}
        for stage, moved in zip((self.base or self, self), self._moved(alongs), strict=False):
            spread = (np.abs(moved[:, 0]) * np.sqrt(stage.squares))[0]
            sizes |= {key: spread[place.columns].max() for key, place in stage.places.items()}
        return [key for key, size in sizes.items() if size > max(sizes.values()) / 5]


def _shares(parts: Array) -> Array:
    """(G,) of the sum of (G, d, d) covariances."""
    total = np.linalg.pinv(parts.sum(axis=-3), hermitian=True)
    return np.asarray(np.einsum("...gkl,...lk->...g", parts, total) / parts.shape[-1])


def _scaled_pseudo_inverse(matrix: Array) -> Array:
    """Of one whose diagonal spans many orders of magnitude."""
    sizes = np.sqrt(np.maximum(np.diagonal(matrix, 0, -2, -1), 1e-150))
    scales = sizes[..., None] * sizes[..., None, :]
    return np.asarray(np.linalg.pinv(matrix / scales, 1e-14, hermitian=True) / scales)
