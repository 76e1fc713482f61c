"""Estimates' weights on the rows, and Bell and McCaffrey's correction of those for leverage."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.inference.clustered.rows import Matrix, Rows, product
from vcm_bridge.inference.clustered.smoothness import RIDGE

UNDETERMINED = 1e-8  # an estimate with less than this share of its columns' information has none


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
            parts = hat.T[rows] if len(own) < len(gains) else hat.T.reshape(*rows.shape, -1)
            if count <= len(hat):
                leverages, axes = np.linalg.eigh(parts @ parts.transpose(0, 2, 1))
            else:
                leverages, axes = np.linalg.eigh(parts.transpose(0, 2, 1) @ parts)
                axes = parts @ axes / np.sqrt(np.maximum(leverages, RIDGE))[:, None]
            left = np.where(1 - leverages > UNDETERMINED, 1 - leverages, np.inf)
            vectors[rows, : axes.shape[2]], gains[own, : axes.shape[2]] = axes, left**-0.5 - 1
        return cls(clusters, vectors, gains)

    def __call__(self, values: Array) -> Array:
        """Times (..., N) values."""
        flat = values.reshape(-1, values.shape[-1])
        along = self.clusters.scores(self.vectors, flat) * self.gains
        return values + self.clusters.curves(self.vectors, along).reshape(values.shape)


class Part(NamedTuple):
    """Combinations of one regression's columns. These come piece by piece, as do the functions
    that correct them for leverage."""

    weights: Array  # (B, J, M)
    columns: Matrix | list[Array]
    corrections: Sequence[Callable[[Array], Array]]

    def at(self, place: int) -> Array:
        return product(self.weights, self.columns[place])


@dataclass(frozen=True, eq=False)
class Sources:
    """A batch of J estimates' weights on the N rows, which are made only if they are needed."""

    rows: Rows
    parts: tuple[Part, ...]

    def mapped(self, matrix: Array) -> "Sources":
        """The (d, J) matrix times the estimates."""
        parts = (
            one._replace(
                weights=product(matrix, one.weights[0] if len(one.weights) == 1 else one.weights)
            )
            for one in self.parts
        )
        return Sources(self.rows, tuple(parts))

    def at(self, place: int) -> Array:
        """(B, J, rows) in one piece."""
        return reduce(add, (one.at(place) for one in self.parts))

    def corrected(self) -> Iterator[tuple[Array, Array]]:
        """Each piece's weights, and those times each cluster's (I − H_gg)^(−½)."""
        for place in range(len(self.rows.pieces)):
            plain = [one.at(place) for one in self.parts]
            adjusted = (p.corrections[place](v) for p, v in zip(self.parts, plain, strict=True))
            yield reduce(add, plain), reduce(add, adjusted)

    def grams(self) -> Array:
        """(B, G, J, J) each cluster's part of the modelled sampling covariance."""
        pieces = enumerate(self.rows.pieces)
        return np.concatenate([grams(one.clusters, self.at(at).mT) for at, one in pieces], axis=1)

    @cached_property
    def made(self) -> tuple[Array, Array, Array]:
        """The (B, J, N) weights, their (B, J, J) products, and those of the corrected ones."""
        influence = np.empty((*self.parts[0].weights.shape[:2], len(self.rows)))
        inflated = np.zeros(())
        for own, (plain, adjusted) in zip(self.rows.places, self.corrected(), strict=True):
            influence[..., own], inflated = plain, inflated + adjusted @ adjusted.mT
        return influence, influence @ influence.mT, inflated


def grams(clusters: Schedule, values: Array) -> Array:
    """(..., G, k, k) each cluster's products of (..., N, k) values."""
    if values.shape[-1] == 1:
        return clusters.totals(values[..., 0] ** 2)[..., None, None]
    return clusters.products(values, values)
