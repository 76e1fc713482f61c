"""The rows of the regressions: whitened, and in pieces that hold whole clusters."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.inference.clustered.blocks import Block
from vcm_bridge.model.columns import NEGLIGIBLE
from vcm_bridge.panel.panel import Panel

_PIECE = 2048  # visits; their columns are worked on at one time, which bounds the memory


class Piece:
    """Makes some clusters' rows from covariates and a basis.

    If every covariate is constant within subjects, all of a subject's columns lie in the span of
    the basis. With `fewer`, its coordinates there serve as its rows.
    """

    def __init__(
        self,
        panel: Panel,
        working: WorkingModel,
        subjects: IntArray,
        basis: Callable[[Array], Array],
        fewer: bool,
    ) -> None:
        self.whitening, self._subjects = Whitening(panel, working, subjects), subjects
        self._n_subjects, self._scales = panel.n_subjects, working.scales[subjects]
        schedule = self.whitening.schedule
        self.plain, self._subject, self._axes = basis(schedule.times), schedule.subject, None
        if fewer:
            whitened = self.whitening.functions(self.plain)
            values, vectors = np.linalg.eigh(schedule.grams(whitened, whitened))
            values = np.where(values > NEGLIGIBLE**2 * values[:, -1:], values, np.inf)
            self._axes = schedule.transform(whitened, vectors / np.sqrt(values)[:, None])
            self._subject = np.repeat(np.arange(len(subjects)), whitened.shape[1])
        cluster = np.unique(panel.clusters[subjects], return_inverse=True)[1][self._subject]
        ones = np.ones(len(cluster))
        self.clusters = Schedule(np.r_[0, np.cumsum(np.bincount(cluster))], cluster, ones, ones)

    def of(self, values: Array) -> Array:
        """(S, visits) values at its own visits as (S, rows)."""
        whitened = self.whitening(values)
        if self._axes is None:
            return whitened
        return self.whitening.schedule.scores(self._axes, whitened).reshape(len(values), -1)

    def columns(self, blocks: Sequence[Block]) -> Array:
        """(..., M, rows) each block's functions times its covariates."""
        found = []
        for block in blocks:
            if block.values.shape[-1] == self._n_subjects:
                own = _taken(block.values, self._subjects[self._subject])
                products = self.functions[: block.size, None] * own[..., None, :, :]
            else:
                own = _taken(block.values, self.whitening.visits)[..., None, :, :]
                plain = self.whitening.schedule.at_visits(self.plain[:, : block.size]).T
                products = self.of((plain.copy()[:, None] * own).reshape(-1, own.shape[-1]))
            found.append(products.reshape(*block.values.shape[:-2], -1, len(self._subject)))
        return np.concatenate(found, axis=-2) if found[1:] else found[0]

    def totals(self, weights: Array, size: int) -> Array:
        """(..., size) the first functions' sums over its visits, under (..., n or N) weights."""
        schedule = self.whitening.schedule
        plain = schedule.at_visits(self.plain[:, :size])
        if weights.shape[-1] == self._n_subjects:
            return weights[..., self._subjects] @ schedule.totals(plain.T).T
        return weights[..., self.whitening.visits] @ plain

    @cached_property
    def functions(self) -> Array:
        """(K, rows) whitened."""
        schedule, whitened = self.whitening.schedule, self.whitening.functions(self.plain)
        if self._axes is not None:
            whitened = schedule.grams(self._axes, whitened).reshape(-1, whitened.shape[1])
        return np.divide(schedule.at_visits(whitened).T, self._scales[self._subject], order="C")


class Rows:
    """All pieces. Values with a place for each row have them piece by piece."""

    def __init__(
        self, panel: Panel, working: WorkingModel, basis: Callable[[Array], Array], fewer: bool
    ) -> None:
        visits = np.bincount(panel.clusters, np.diff(panel.starts))
        order = np.argsort(panel.clusters, kind="stable")
        place = ((np.cumsum(visits) - visits) // _PIECE)[panel.clusters[order]]
        parts = np.split(order, np.flatnonzero(np.diff(place)) + 1)
        self.pieces = [Piece(panel, working, subjects, basis, fewer) for subjects in parts]
        counts = np.concatenate([piece.clusters.counts for piece in self.pieces])
        cluster, ones = np.repeat(np.arange(len(counts)), counts), np.ones(counts.sum())
        self.clusters = Schedule(np.r_[0, np.cumsum(counts)], cluster, ones, ones)
        ends = np.cumsum([0, *(len(piece.clusters.subject) for piece in self.pieces)])
        self.places = list(map(slice, ends, ends[1:]))

    def __len__(self) -> int:
        return len(self.clusters.subject)

    def of(self, values: Array, degree: int) -> Array:
        """(N,) values by visit as rows, less any fixed effects of that degree."""
        parts = (
            one.whitening.less_trends(one.of(values[None, one.whitening.visits]), degree)[0]
            for one in self.pieces
        )
        return np.concatenate([part[0] for part in parts])

    def averages(self, weights: Array, size: int) -> Array:
        """(..., size) the first functions' means over the visits, under (..., n or N) weights.

        They are relative to that of the first, which is constant.
        """
        totals = np.sum([piece.totals(weights, size) for piece in self.pieces], axis=0)
        return np.asarray(totals / np.maximum(totals[..., :1], 1e-300))

    def weighted(self, values: Array) -> Array:
        """(..., N) by visit and times the inverse covariance, if the rows are the visits."""
        found = np.empty(values.shape)
        for piece, own in zip(self.pieces, self.places, strict=True):
            found[..., piece.whitening.visits] = piece.whitening.transposed(values[..., own])
        return found

    def solve(self, values: Array) -> Array:
        """(N,) values by visit times the inverse covariance."""
        found = np.empty(len(values))
        for whitening in (piece.whitening for piece in self.pieces):
            found[whitening.visits] = whitening.solve(values[whitening.visits])
        return found


class Matrix:
    """Some blocks' (..., M, rows) columns, piece by piece, less any fixed effects of a degree.

    Unless they are `held`, they are made anew at each use.
    """

    def __init__(self, rows: Rows, blocks: Sequence[Block], degree: int, held: bool) -> None:
        self.rows, self.blocks, self._degree = rows, blocks, degree
        self._held: dict[int, Array] | None = {} if held else None
        self._kept: IntArray | slice = slice(None)

    def __getitem__(self, place: int) -> Array:
        if self._held is not None and place in self._held:
            return self._held[place]
        return self._made(place)[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[place] for place in range(len(self.rows.pieces)))

    def against(self, pieces: Iterable[Array]) -> Array:
        """(..., M) the columns' products with (..., rows) values, which come piece by piece."""
        return np.asarray(sum(map(product, pieces, (own.T for own in self))))

    def moments(self, response: Array) -> tuple[Array, Array, Array]:
        """X'X, that before any fixed effects, and X'y."""
        gram = lost = score = np.zeros(())
        for place, own in enumerate(self.rows.places):
            values, removed = self._made(place)
            gram, score = gram + values @ values.mT, score + values @ response[own]
            lost = lost + removed @ removed.mT
        return gram, gram + lost, score

    def keep(self, columns: IntArray) -> None:
        """Drop all other columns."""
        self._kept = columns
        for place, values in (held := self._held or {}).items():
            held[place] = values[..., columns, :] if len(columns) < values.shape[-2] else values

    def _made(self, place: int) -> tuple[Array, Array]:
        piece = self.rows.pieces[place]
        values = piece.columns(self.blocks)[..., self._kept, :]
        found = piece.whitening.less_trends(values, self._degree)
        if self._held is None:
            vars(piece).pop("functions", None)
        else:
            self._held[place] = found[0]
        return found


def product(left: Array, right: Array) -> Array:
    """`left @ right`, in one call of BLAS where only `left` is a batch."""
    if right.ndim > 2:
        return left @ right
    return (left.reshape(-1, len(right)) @ right).reshape(*left.shape[:-1], -1)


def _taken(values: Array | csc_array, places: IntArray) -> Array:
    return (
        values.take(places, -1) if isinstance(values, np.ndarray) else values[:, places].toarray()
    )
