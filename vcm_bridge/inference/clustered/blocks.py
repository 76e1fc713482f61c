"""Blocks of columns, and the penalties under which they are fitted together.

Arrays may have a leading axis for a batch of regressions, which the shapes given here leave out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.inference.clustered.sandwich import times
from vcm_bridge.inference.clustered.smoothness import (
    RIDGE,
    Average,
    Prior,
    prior_of,
    starting_variances,
)
from vcm_bridge.solvers.small_matrices import inverse_roots


class Key(NamedTuple):
    """A block of columns: of the mean curve, a covariate, or its subjects' averages or trends."""

    kind: Literal["mean", "x", "z", "averages", "trends"]
    name: str


MEAN = Key("mean", "")  # the block of the mean curve


@dataclass(frozen=True, eq=False)
class Block:
    """The columns of `width` curves that are smoothed alike, function by function."""

    values: Array  # (size · width, N)
    width: int
    information: Array  # (size · width,) the columns' squared norms before any fixed effects
    least: int | None = None  # if it is to be smoothed, the fewest functions to keep
    average: Array | None = (
        None  # (width, size) the functions' means, if smoothing is to keep those
    )
    # (width, size, size) before fixed effects. A time-varying covariate's average is judged by
    # these, or it would be left free at the times at which fixed effects leave it open.
    grams: Array | None = None
    sharp: bool = False  # whether its curves have a spike or a jump

    @property
    def size(self) -> int:
        return self.values.shape[-2] // self.width

    def as_batch(self) -> "Block":
        """Each curve as the only one in a regression of its own."""
        values, information = self.by_curve(self.values), self.by_curve(self.information)
        average, grams = (
            one if one is None else one[:, None] for one in (self.average, self.grams)
        )
        return Block(values, 1, information, self.least, average, grams)

    def prior(self, score: Array, gram: Array) -> Prior:
        """From the log-likelihood of its first functions, with all other curves integrated out."""
        assert self.least is not None
        size, average = score.shape[-1] // self.width, None
        if self.average is not None:
            whole = gram.reshape(*gram.shape[:-2], size, self.width, size, self.width)
            own = np.einsum("...kili->...ikl", whole) if self.grams is None else self.grams
            weights, information = self.average.mean(axis=-2), own.mean(axis=-3)
            average = Average.of(weights[..., :size], information[..., :size, :size])
        return prior_of(score, gram, self.width, self.least, average, self.sharp)

    def by_curve(self, values: Array) -> Array:
        """(size · width, ...) values of the columns as (width, size, ...)."""
        return values.reshape(self.size, self.width, *values.shape[1:]).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class Ridge:
    """The normal equations of the columns that have prior variances.

    A column that only other regressions of the batch have gets a row of the identity.
    """

    columns: IntArray  # (k,) among all of the blocks'
    present: BoolArray  # (k,)
    prior: Array  # (k, k) the precision
    penalties: Array  # (k, k) that with `RIDGE`
    matrix: Array  # (k, k) the Gram matrix plus the penalties

    @classmethod
    def of(cls, blocks: Sequence[Block], priors: Sequence[Prior], gram: Array) -> "Ridge":
        """For each block's prior, and the Gram matrix of all their columns."""
        own = [p.variances.repeat(block.width, -1) for block, p in zip(blocks, priors, strict=True)]
        starts = np.cumsum([0, *(block.values.shape[-2] for block in blocks[:-1])])
        columns = np.concatenate(
            [at + np.arange(v.shape[-1]) for at, v in zip(starts, own, strict=True)]
        )
        present = np.concatenate(own, axis=-1) > 0
        prior, start = np.zeros((*present.shape, len(columns))), 0
        for block, one, variances in zip(blocks, priors, own, strict=True):
            stop = start + variances.shape[-1]
            for first in range(start, start + block.width):
                places = slice(first, stop, block.width)
                prior[..., places, places] = one.precision()
            start = stop
        information = np.concatenate([block.information for block in blocks], axis=-1)
        penalties = prior + diagonal(RIDGE * information[..., columns])
        matrix = gram[..., columns[:, None], columns] * (present[..., None] & present[..., None, :])
        return cls(columns, present, prior, penalties, matrix + penalties)

    def spread(self) -> Array:
        """(k, k) U with UU' the inverse of `matrix`, but for zeros at the absent columns."""
        if self.matrix.ndim == 2:
            root = inverted(root_of(self.matrix))
        else:
            root = inverse_roots(np.ascontiguousarray(self.matrix), 1e-300)
        return np.asarray(root * self.present[..., None])


def smoothness(blocks: Sequence[Block], gram: Array, score: Array) -> list[Prior]:
    """Each block's prior, judged twice in turn with the others' curves integrated out."""
    variances = [
        np.full(block.size, np.inf) if block.least is None else starting_variances(block.size)
        for block in blocks
    ]
    priors = [Prior.plain(np.broadcast_to(v, (*score.shape[:-1], len(v)))) for v in variances]
    if all(block.least is None for block in blocks):
        return priors
    if len(blocks) == 1:
        return [blocks[0].prior(score, gram)]
    for _ in range(2):
        # Functions that the first round dropped stay dropped.
        ridge = Ridge.of(blocks, priors, gram)
        spread, start = ridge.spread(), 0
        fitted = times(spread, times(spread.mT, score[..., ridge.columns]))
        for b, block in enumerate(blocks):
            own = slice(start, start := start + block.width * priors[b].variances.shape[-1])
            if block.least is not None:
                rows, penalties = spread[..., own, :], ridge.penalties[..., own, own]
                absent = ~ridge.present[..., own] / np.maximum(np.diagonal(penalties, 0, -2, -1), 1)
                precision = inverse(rows @ rows.mT + diagonal(absent))
                priors[b] = block.prior(times(precision, fitted[..., own]), precision - penalties)
    return priors


def root_of(matrix: Array) -> Array:
    """Cholesky's upper root of one matrix, with a larger ridge if rounding errors call for one."""
    try:
        return np.asarray(cholesky(matrix, check_finite=False))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        floor = RIDGE * np.abs(values).max()
        return np.asarray(np.linalg.qr((vectors * np.sqrt(np.maximum(values, floor))).T, mode="r"))


def inverted(root: Array) -> Array:
    """The inverse of an upper triangular matrix."""
    return np.asarray(dtrtri(root)[0])


def inverse(matrix: Array) -> Array:
    """Of a positive definite matrix whose diagonal may span many orders of magnitude."""
    sizes = 1 / np.sqrt(np.diagonal(matrix, 0, -2, -1))
    scales = sizes[..., None] * sizes[..., None, :]
    return np.asarray(np.linalg.inv(matrix * scales) * scales)


def diagonal(values: Array) -> Array:
    """(k, k) with these (k,) values on the diagonal."""
    return np.where(np.eye(values.shape[-1], dtype=bool), values[..., None], 0.0)
