"""Blocks of columns, and the penalties under which they are fitted together.

Arrays may have a leading axis for a batch of regressions, which the shapes given here leave out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri
from scipy.sparse import csc_array

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.inference.clustered.smoothness import (
    RIDGE,
    Average,
    Prior,
    common_variance,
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
    """`width` covariates times `size` functions, function by function. They are smoothed alike."""

    values: Array | csc_array  # (width, n) or (width, N); sparse for the groups of a grouping
    size: int
    least: int | None = None  # if it is to be smoothed, the fewest functions to keep
    average: Array | None = None  # (size,) the functions' means, if smoothing is to keep those
    # Whether that average is judged before fixed effects. A time-varying covariate's would
    # otherwise be left free at the times at which those leave it open.
    by_itself: bool = False
    sharp: bool = False  # whether its curves have a spike or a jump

    @property
    def width(self) -> int:
        return int(self.values.shape[-2])

    @property
    def of_groups(self) -> bool:
        return isinstance(self.values, csc_array)

    def start(self) -> Array:
        """(size,) the prior variances under which the other blocks are first judged."""
        if self.least is None:
            return np.full(self.size, np.inf)
        return np.ones(1) if self.of_groups else starting_variances(self.size)

    def prior(self, score: Array, gram: Array, whole: Array) -> Prior:
        """From the log-likelihood of its first functions, with all other curves integrated out.

        `whole` is the Gram matrix of all its columns, by themselves and before fixed effects.
        """
        assert self.least is not None
        if self.of_groups:
            return common_variance(score, gram)
        size, average = score.shape[-1] // self.width, None
        if self.average is not None:
            own = whole[..., : size * self.width, : size * self.width] if self.by_itself else gram
            own = own.reshape(*gram.shape[:-2], size, self.width, size, self.width)
            information = np.einsum("...kili->...kl", own) / self.width
            average = Average.of(self.average[..., :size], information)
        return prior_of(score, gram, self.width, self.least, average, self.sharp)


class Place(NamedTuple):
    """Where a block's coefficients are, and their prior."""

    start: int
    block: Block
    prior: Prior

    @property
    def size(self) -> int:
        return int(self.prior.variances.shape[-1])

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.block.width * self.size)


@dataclass(frozen=True, eq=False)
class Ridge:
    """The normal equations of the k columns that have prior variances.

    A column that only other regressions of the batch have gets a row of the identity.
    """

    places: list[Place]
    columns: IntArray  # (k,) among all of the blocks'
    variances: Array  # (k,) as in `Prior`
    prior: Array  # (k, k) the precision
    covariance: Array  # (k, k) the prior's, but for the free columns
    jitter: Array  # (k,) `RIDGE` times their information
    gram: Array  # (k, k)

    @classmethod
    def of(
        cls, blocks: Sequence[Block], priors: Sequence[Prior], gram: Array, whole: Array
    ) -> "Ridge":
        """For each block's prior, and the Gram matrix of all columns, also before fixed effects."""
        own = [p.variances.repeat(block.width, -1) for block, p in zip(blocks, priors, strict=True)]
        counts = [one.shape[-1] for one in own]
        starts = np.cumsum([0, *(block.width * block.size for block in blocks[:-1])])
        columns = np.concatenate([at + np.arange(n) for at, n in zip(starts, counts, strict=True)])
        places = list(map(Place, np.cumsum([0, *counts]).tolist(), blocks, priors))
        gram = gram[..., columns[:, None], columns]
        prior, covariance = np.zeros((2, *gram.shape))
        for place in places:
            width, pair = place.block.width, (place.prior.precision(), place.prior.covariance())
            for first in range(place.start, place.start + width):
                at = slice(first, place.columns.stop, width)
                prior[..., at, at], covariance[..., at, at] = pair
        jitter = RIDGE * np.diagonal(whole, 0, -2, -1)[..., columns]
        return cls(places, columns, np.concatenate(own, axis=-1), prior, covariance, jitter, gram)

    @property
    def free(self) -> BoolArray:
        return np.isinf(self.variances)

    @property
    def penalised(self) -> bool:
        return not self.free.all()

    @cached_property
    def spread(self) -> Array:
        """(k, k) upper triangular U, with UU' the coefficients' posterior covariance."""
        present = self.variances > 0
        matrix = self.gram * (present[..., None] & present[..., None, :])
        matrix += self.prior + diagonal(self.jitter)
        if matrix.ndim == 2:
            return np.asarray(dtrtri(root_of(matrix))[0])
        return np.asarray(inverse_roots(np.ascontiguousarray(matrix), 1e-300) * present[..., None])

    def biases(self, moved: Array) -> tuple[Array, Array]:
        """`Sandwich.bias` and `unsure`, of estimates whose influence is these (d, k) columns."""
        bias, unsure = np.zeros((2, *moved.shape[:-1], moved.shape[-2]))
        for place, freedom in zip(self.places, self._freedoms, strict=True):
            own = moved[..., place.columns]
            part = own @ self.prior[..., place.columns, place.columns] @ own.mT
            bias, unsure = bias + part, unsure + part / np.sqrt(freedom)
        return bias, unsure

    @cached_property
    def _freedoms(self) -> list[float]:
        """Of each block's prior variance. That of a grouping follows from Fisher's information."""
        found = [np.inf] * len(self.places)
        for at, place in enumerate(self.places):
            if place.block.of_groups:
                rows = self.spread[place.columns]
                shrunk = rows @ rows.T / place.prior.variances[0]
                found[at] = max(np.sum((np.eye(len(rows)) - shrunk) ** 2), RIDGE)
        return found


def smoothness(blocks: Sequence[Block], gram: Array, whole: Array, score: Array) -> list[Prior]:
    """Each block's prior, judged twice in turn with the others' curves integrated out."""
    priors = [Prior.plain(np.tile(block.start(), (*score.shape[:-1], 1))) for block in blocks]
    if all(block.least is None for block in blocks):
        return priors
    if len(blocks) == 1:
        return [blocks[0].prior(score, gram, whole)]
    ends = np.cumsum([0, *(block.width * block.size for block in blocks)])
    for _ in range(2):
        # Functions that the first round dropped stay dropped.
        ridge = Ridge.of(blocks, priors, gram, whole)
        fitted = times(ridge.spread, times(ridge.spread.mT, score[..., ridge.columns]))
        for b, (block, place) in enumerate(zip(blocks, ridge.places, strict=True)):
            if block.least is not None:
                own, every = place.columns, slice(*ends[b : b + 2])
                rows = ridge.spread[..., own, :]
                penalties = ridge.prior[..., own, own] + diagonal(ridge.jitter[..., own])
                absent = ridge.variances[..., own] == 0
                absent = absent / np.maximum(np.diagonal(penalties, 0, -2, -1), 1)
                precision = inverse(rows @ rows.mT + diagonal(absent))
                moments = times(precision, fitted[..., own]), precision - penalties
                priors[b] = block.prior(*moments, whole[..., every, every])
    return priors


def times(matrix: Array, vector: Array) -> Array:
    """The product of a matrix and a vector, or of each in a batch."""
    return np.asarray((matrix @ vector[..., None])[..., 0])


def root_of(matrix: Array) -> Array:
    """Cholesky's upper root of one matrix, with a larger ridge if rounding errors call for one."""
    try:
        return np.asarray(cholesky(matrix, check_finite=False))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        floor = RIDGE * np.abs(values).max()
        return np.asarray(np.linalg.qr((vectors * np.sqrt(np.maximum(values, floor))).T, mode="r"))


def inverse(matrix: Array) -> Array:
    """Of a positive definite matrix whose diagonal may span many orders of magnitude."""
    sizes = 1 / np.sqrt(np.diagonal(matrix, 0, -2, -1))
    scales = sizes[..., None] * sizes[..., None, :]
    return np.asarray(np.linalg.inv(matrix * scales) * scales)


def diagonal(values: Array) -> Array:
    """(k, k) with these (k,) values on the diagonal."""
    return np.where(np.eye(values.shape[-1], dtype=bool), values[..., None], 0.0)
