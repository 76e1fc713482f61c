"""The chains, and the draws that they keep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import sparse

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.chain import Chain, Start
from vcm_bridge.estimators.joint.groups import GroupEffects
from vcm_bridge.estimators.joint.model import Model
from vcm_bridge.progress import report_step


@dataclass(frozen=True, eq=False)
class TermDraws:
    """Of one term, in the sampler's units. The draws of all chains follow one another."""

    coefficients: sparse.csr_array  # (draws, P·K)
    included: Array  # (chains, U) the share of draws in which each unit is in the slab
    small: float  # the average number of units with a small curve

    def mean(self, size: int) -> Array:
        """(P, K) for a basis of that size."""
        return np.asarray(self.coefficients.mean(axis=0)).reshape(-1, size)


@dataclass(frozen=True, eq=False)
class Draws:
    terms: list[TermDraws]
    roots: Array  # (chains, draws, K, L), or (1, 1, K, L) if the errors are held
    noise: Array  # (chains, draws, ·) the parameters of `Noise`, likewise
    shape: tuple[int, int]
    groups: tuple[GroupEffects, ...] = ()  # with the chains and draws as their first axes


def run_chains(
    model: Model, start: Start, shape: tuple[int, int], rng: Generator, *, hold_errors: bool
) -> Draws:
    """That many chains and draws in each. Each chain has its own stream of random numbers."""
    records = [_Record(shape[0], len(one.sizes)) for one in start.positions]
    roots, noise, effects, (size, rank) = [], [], [], start.errors.root.shape
    work = rank * (model.panel.n_visits + size**2 * (len(model.patterns.bounds) + size / 2))
    repeats = int(np.clip(settings.ERROR_WORK / work, 2, 6))
    for c, own in enumerate(rng.spawn(shape[0])):
        chain = Chain(model, start, own)
        for draw in range(-settings.WARM_UP, shape[1]):
            report_step("sampling", c * shape[1] + max(draw, 0), shape[0] * shape[1])
            chain.draw_curves()
            if not hold_errors and draw % settings.ERRORS_EVERY == 0:
                chain.draw_errors(repeats)
            if draw >= 0:
                for record, state in zip(records, chain.states, strict=True):
                    record.add(state.coefficients, state.sizes)
                roots.append((errors := chain.errors).root)
                noise.append(errors.noise)
                effects.append(chain.groups)
        del chain  # it holds most of the memory
    terms = [
        record.finished(classes.first_slab, position.coefficients.size)
        for record, classes, position in zip(records, start.classes, start.positions, strict=False)
    ]

    def by_chain(values: Sequence[Array]) -> Array:
        return np.reshape(values, (*shape, *values[0].shape))

    groups = tuple(
        GroupEffects(*map(by_chain, zip(*own, strict=True))) for own in zip(*effects, strict=True)
    )
    if hold_errors:
        return Draws(terms, roots[0][None, None], noise[0][None, None], shape, groups)
    return Draws(terms, by_chain(roots), by_chain(noise), shape, groups)


class _Record:
    """Keeps only the coefficients that are not zero."""

    def __init__(self, n_chains: int, n_units: int) -> None:
        self._shape = (n_chains, -1, n_units)
        self._places: list[IntArray] = []
        self._values: list[Array] = []
        self._sizes: list[bytes] = []

    def add(self, coefficients: Array, sizes: IntArray) -> None:
        self._places.append(columns := coefficients[:, 0].nonzero()[0])
        self._values.append(coefficients[columns])
        self._sizes.append(sizes.astype(np.int8).tobytes())

    def finished(self, first_slab: int, width: int) -> TermDraws:
        values, starts = np.concatenate(self._values), np.cumsum([0, *map(len, self._places)])
        blocks = (values[:, None], np.concatenate(self._places), starts)
        matrix = sparse.bsr_array(
            blocks, (len(self._places), width), blocksize=(1, values.shape[1])
        )
        sizes = np.frombuffer(b"".join(self._sizes), np.int8).reshape(self._shape)
        small = np.sum((sizes > 0) & (sizes < first_slab), axis=2).mean()
        return TermDraws(matrix.tocsr(), np.mean(sizes >= first_slab, axis=1), float(small))
