"""Which units a round of the sampler visits, and what it needs to know of them."""

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.sweeps import Units
from vcm_bridge.model.columns import Columns, descending

_MOST_PARTNERS = 3


class Shortlist:
    """Picks the units with curves, their close correlates, and the most promising others."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._partners: dict[int, list[int]] = {}

    def __call__(self, active: IntArray, evidence: Array | None) -> tuple[IntArray, IntArray]:
        """The units, rising, and (pairs, 2) places among them. Without evidence, all units."""
        found = {(min(j, k), max(j, k)) for j in active for k in self._partners_of(int(j))}
        pairs = np.array(sorted(found), dtype=np.intp).reshape(-1, 2)
        if evidence is None:
            return np.arange(len(self._columns.names)), pairs
        others = descending(evidence)
        others = others[~np.isin(others, active)][: settings.SHORTLIST + 2 * len(active)]
        units = np.unique(np.concatenate([active, others, pairs.ravel()]))
        return units, np.searchsorted(units, pairs)

    def _partners_of(self, unit: int) -> list[int]:
        if unit not in self._partners:
            columns = self._columns
            closeness = np.abs(columns.values @ columns.values[columns.bounds[unit]])
            closeness *= (columns.owners != unit) / columns.values.shape[1]
            close = np.flatnonzero(closeness.astype(np.float32) > settings.PARTNER_CORRELATION)
            best = close[descending(closeness[close])[:_MOST_PARTNERS]]
            self._partners[unit] = columns.owners[best].tolist()
        return self._partners[unit]


def rough_evidence(scores: Array, factors: Array, gram: Array, root: Array) -> Array:
    """(P,) log Bayes factors from (P, K) scores, as if Gram matrix j were factors[j]·gram."""
    gains, rotation = np.linalg.eigh(root.T @ gram @ root)
    ratios = 1 + np.outer(factors, np.maximum(gains, 0))
    return np.sum((scores @ (root @ rotation)) ** 2 / ratios - np.log(ratios), axis=1) / 2


def diagonalised(blocks: list[tuple[Array, Array]]) -> tuple[Array, Array, Array, Array]:
    """`Units.grams`, `rotations` and `axes`, and the eigenvalues g.

    A block is a stack of Gram matrices, and the root of the prior's covariance that they share.
    """
    parts = []
    for stack, root in blocks:
        # Standardised columns on one schedule have equal matrices: one decomposition serves all.
        alike = np.abs(stack - stack[0]).max() <= 1e-12 * np.abs(stack[0]).max()
        gains, rotations = np.linalg.eigh(root.T @ stack[: 1 if alike else None] @ root)
        found = (rotations, root @ rotations, np.maximum(gains, 0))
        parts.append((stack, *(part.repeat(len(stack) // len(gains), axis=0) for part in found)))
    joined = [np.concatenate([part[k].ravel() for part in parts]) for k in range(4)]
    return joined[0], joined[1], joined[2], joined[3]


def sampler_units(
    columns: Array,
    widths: IntArray,
    matrices: tuple[Array, Array, Array, Array],
    n_optional: int,
    pairs: IntArray,
    log_odds: Array,
) -> Units:
    """The first `n_optional` units may be zero and have the slab's scales; the rest have c = 1."""
    *flat, gains = matrices
    size, bounds = len(gains) // len(columns), np.r_[0, np.cumsum(widths)]
    optional = np.arange(len(widths)) < n_optional
    ratios = 1 + np.outer(settings.SCALES, gains)
    only_one = np.where(settings.SCALES == 1, 0, -np.inf)
    offsets = np.where(optional[:, None], np.log(settings.SCALE_WEIGHTS), only_one)
    offsets -= np.add.reduceat(np.log(ratios), bounds[:-1] * size, axis=1).T / 2
    places = np.r_[0, np.cumsum((widths * size) ** 2)]
    variances = settings.SCALES[:, None] / ratios
    grams, rotations, axes = flat
    return Units(
        columns,
        bounds,
        places,
        grams,
        rotations,
        axes,
        variances,
        offsets,
        optional,
        pairs,
        log_odds,
    )
