"""Penalised least squares on whitened rows, to which blocks of columns can be added."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.inference.clustered.sandwich import Sandwich
from vcm_bridge.inference.clustered.smoothness import prior_variances, starting_variances

RIDGE = 1e-12  # of a free column's own information, so that dependent columns can be factorised
UNDETERMINED = 1e-8  # an estimate with less than this share of its columns' information has none


@dataclass(frozen=True, eq=False)
class Block:
    """The columns of `width` curves that are smoothed alike, function by function."""

    values: Array  # (size · width, N)
    width: int
    information: Array  # (size · width,) the columns' squared norms before any fixed effects
    least: int | None = None  # if it is to be smoothed, the fewest functions to keep


@dataclass(frozen=True, eq=False)
class Place:
    """Where a block's coefficients are, and their prior variances by function."""

    start: int
    width: int
    variances: Array

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.width * len(self.variances))


@dataclass(frozen=True, eq=False)
class Leverage:
    """Each cluster's (I − Q_g'Q_g)^(−½), as I + U diag(gains) U'; zero where the fit is exact."""

    clusters: Schedule
    vectors: Array  # (N, r)
    gains: Array  # (G, r)

    @classmethod
    def of(cls, clusters: Schedule, hat: Array) -> "Leverage":
        """For (M, N) Q. Clusters of one size are factorised together, on their shorter side."""
        rank = min(int(clusters.counts.max()), len(hat))
        vectors, gains = np.zeros((hat.shape[1], rank)), np.zeros((clusters.n_subjects, rank))
        for count in np.unique(clusters.counts):
            own = np.flatnonzero(clusters.counts == count)
            rows = clusters.starts[own, None] + np.arange(count)
            parts = hat.T[rows]
            if count <= len(hat):
                leverages, axes = np.linalg.eigh(parts @ parts.transpose(0, 2, 1))
            else:
                leverages, axes = np.linalg.eigh(parts.transpose(0, 2, 1) @ parts)
                axes = parts @ axes / np.sqrt(np.maximum(leverages, RIDGE))[:, None]
            left = np.where(1 - leverages > UNDETERMINED, 1 - leverages, np.inf)
            vectors[rows, : axes.shape[2]], gains[own, : axes.shape[2]] = axes, left**-0.5 - 1
        return cls(clusters, vectors, gains)

    def __call__(self, values: Array) -> Array:
        """Times (S, N) values."""
        along = self.clusters.scores(self.vectors, values) * self.gains
        return values + self.clusters.curves(self.vectors, along)


@dataclass(frozen=True, eq=False)
class Contrast:
    """The coefficients of `width` curves, function by function, with all others partialled out."""

    estimate: Sandwich
    width: int
    information: Array  # the data's on them
    penalty: Array  # their prior's precision
    share: float  # of the information on their free part that the other columns leave
    competitors: Callable[[], list[Hashable]]  # the blocks that take most of the rest

    @cached_property
    def scores(self) -> Sandwich:
        """`information` times the coefficients. These are not smoothed, and so are tested."""
        scores = self.estimate.mapped(self.information + self.penalty)
        return replace(scores, bias=scores.bias - self.penalty)

    def smoothed(self) -> "Contrast":
        """For one curve that was not penalised in the regression."""
        penalty = np.diag(1 / prior_variances(self.scores.values, self.information, 1, 3))
        size = len(penalty)
        information = self.information[:size, :size]
        inverse = _inverse(information + penalty)
        estimate = self.scores.mapped(inverse @ np.eye(size, len(self.information)))
        estimate = replace(estimate, bias=estimate.bias + inverse @ penalty @ inverse, hat=None)
        share = 1.0 if information[0, 0] * inverse[0, 0] < 1 / UNDETERMINED else 0.0
        return Contrast(estimate, 1, information, penalty, share, self.competitors)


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
        variances = _smoothness(list(blocks.values()), gram, score, information)
        kept, penalties = _penalties(list(blocks.values()), variances, information)
        values, shared = values[kept], shared[:, kept]
        squares = np.einsum("ja,ja->j", values, values) + RIDGE * information[kept]
        root = _root(gram[np.ix_(kept, kept)], penalties)
        values -= self._combined(shared.T)
        part = solve_triangular(root, np.eye(len(root)), check_finite=False).T @ values
        rotated = solve_triangular(root, score[kept], trans="T", check_finite=False)
        places, start, adjusted = dict(self.places), len(self.root), part
        for (key, block), own in zip(blocks.items(), variances, strict=True):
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
        size = max(len(self.places[key].variances) for key in weights)
        width = len(next(iter(weights.values())))
        matrix, prior = np.zeros((size * width, len(self.root))), np.zeros((size, width, width))
        n_free = 0
        for key, own in weights.items():
            place = self.places[key]
            matrix[:, place.columns] = np.kron(np.eye(size, len(place.variances)), own)
            finite = np.flatnonzero(np.isfinite(place.variances))
            prior[finite] += place.variances[finite, None, None] * (own @ own.T)
            n_free = max(n_free, len(place.variances) - len(finite))
        blocks, moving = np.zeros((size, width, size, width)), np.arange(n_free, size)
        blocks[moving, :, moving] = np.linalg.pinv(prior[moving], hermitian=True)
        penalty, along = blocks.reshape(len(matrix), -1), self._along(matrix)
        inverse = solve_triangular(np.linalg.qr(along.T, mode="r"), np.eye(len(along)))
        information = inverse @ inverse.T - penalty
        free = slice(width * n_free)
        alone = np.sqrt(matrix[free] ** 2 @ (1 / self.squares))
        shares, axes = np.linalg.eigh(information[free, free] * np.outer(alone, alone))
        weakest = (axes[:, 0] / alone) @ along[free]
        competitors = partial(self._competitors, weakest)
        estimate = self.estimate(matrix)
        if self._penalties.any():
            own = estimate.mapped((information + penalty)[:width]).grams
            estimate = estimate.discounted(
                np.einsum("gkl,lk->g", own, np.linalg.pinv(own.sum(axis=0))) / width
            )
        return Contrast(estimate, width, information, penalty, shares[0], competitors)

    def estimate(self, matrix: Array) -> Sandwich:
        """The (k, M) matrix times the coefficients."""
        along = self._along(matrix)
        influence = adjusted = self._combined(along)
        for leverage in reversed(self.leverages):
            adjusted = leverage(adjusted)
        scores = self.clusters.totals(adjusted * self.residual)
        spread = solve_triangular(self.root, along.T, check_finite=False)
        bias = (spread.T * self._penalties) @ spread
        hat = self.parts[0] if len(self.parts) == 1 and not self._penalties.any() else None
        return Sandwich(self.clusters, along @ self.rotated, influence, adjusted, scores, bias, hat)

    def _competitors(self, along: Array) -> list[Hashable]:
        spread = np.abs(solve_triangular(self.root, along)) * np.sqrt(self.squares)
        places = self.places.items()
        return [key for key, place in places if spread[place.columns].max() > spread.max() / 5]

    @cached_property
    def _penalties(self) -> Array:
        places = self.places.values()
        return np.concatenate([1 / place.variances.repeat(place.width) for place in places])

    def _along(self, matrix: Array) -> Array:
        return np.asarray(solve_triangular(self.root, matrix.T, trans="T", check_finite=False)).T

    def _combined(self, weights: Array) -> Array:
        """The (k, M) weights times Q."""
        total, start = np.zeros((len(weights), len(self.residual))), 0
        for part in self.parts:
            own = weights[:, start : (start := start + len(part))]
            if own.any():
                total += own @ part
        return total


def _smoothness(
    blocks: Sequence[Block], gram: Array, score: Array, information: Array
) -> list[Array]:
    """Each block's prior variances, judged twice in turn with the others' curves integrated out."""
    sizes = [len(block.values) // block.width for block in blocks]
    variances = [
        np.full(size, np.inf) if block.least is None else starting_variances(size)
        for block, size in zip(blocks, sizes, strict=True)
    ]
    if all(block.least is None for block in blocks):
        return variances
    if len(blocks) == 1 and blocks[0].least is not None:
        return [prior_variances(score, gram, blocks[0].width, blocks[0].least)]
    for _ in range(2):
        # Functions that the first round dropped stay dropped.
        kept, penalties = _penalties(blocks, variances, information)
        inverse = solve_triangular(_root(gram[np.ix_(kept, kept)], penalties), np.eye(len(kept)))
        fitted, start = inverse @ (score[kept] @ inverse), 0
        for b, block in enumerate(blocks):
            own = slice(start, start := start + block.width * len(variances[b]))
            if block.least is not None:
                precision = _inverse(inverse[own] @ inverse[own].T)
                left = precision - np.diag(penalties[own])
                variances[b] = prior_variances(
                    precision @ fitted[own], left, block.width, block.least
                )
    return variances


def _penalties(
    blocks: Sequence[Block], variances: Sequence[Array], information: Array
) -> tuple[IntArray, Array]:
    """The columns that have prior variances, and their penalties."""
    starts = np.cumsum([0, *(len(block.values) for block in blocks)])
    own = [one.repeat(block.width) for block, one in zip(blocks, variances, strict=True)]
    kept = np.concatenate(
        [start + np.arange(len(v)) for start, v in zip(starts, own, strict=False)]
    )
    return kept, 1 / np.concatenate(own) + RIDGE * information[kept]


def _root(gram: Array, penalties: Array) -> Array:
    """Cholesky's upper root, with a larger ridge if rounding errors call for one."""
    matrix = gram + np.diag(penalties)
    try:
        return np.asarray(cholesky(matrix, check_finite=False))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        floor = RIDGE * np.abs(values).max()
        return np.asarray(np.linalg.qr((vectors * np.sqrt(np.maximum(values, floor))).T, mode="r"))


def _inverse(matrix: Array) -> Array:
    scales = np.outer(*[1 / np.sqrt(np.diag(matrix))] * 2)
    return np.asarray(np.linalg.inv(matrix * scales) * scales)
