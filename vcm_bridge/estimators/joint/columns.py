"""Standardised covariates of one kind, in units that are selected together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.panel.panel import Panel

NEGLIGIBLE = 1e-7  # a column's spread, as a share of its largest value
_CHUNK = 1 << 20  # numbers in a temporary array


@dataclass(frozen=True, eq=False)
class Columns:
    """P columns of mean square 1, with a row per subject or per visit, in U units."""

    values: Array  # (P, rows)
    by_subject: bool
    names: tuple[str, ...]  # (U,)
    bounds: IntArray  # (U + 1,) the first column of each unit
    to_terms: sparse.csc_array  # (terms, P) takes the columns' curves to those of the panel's terms

    @cached_property
    def widths(self) -> IntArray:
        return np.diff(self.bounds)

    @cached_property
    def owners(self) -> IntArray:
        """(P,) each column's unit."""
        return np.repeat(np.arange(len(self.names)), self.widths)

    @cached_property
    def crowded(self) -> bool:
        """Whether many columns share a few directions, so that countless sparse fits are alike."""
        if len(self.names) <= settings.CROWDED_RANK:
            return False
        values = self.values[:: 1 + len(self.values) // 500, :: 1 + self.values.shape[1] // 1000]
        gram = values @ values.T if len(values) < values.shape[1] else values.T @ values
        independent = values.size / sum(values.shape)  # the effective rank of such columns
        rank = np.trace(gram) ** 2 / np.sum(gram**2)
        return bool(rank < min(settings.CROWDED_RANK, 0.6 * independent))

    def of(self, units: IntArray) -> IntArray:
        """The columns of the given units, in their order."""
        if len(self.values) == len(self.names):
            return units
        ranges = [np.arange(self.bounds[u], self.bounds[u + 1]) for u in units]
        return np.concatenate([np.empty(0, np.intp), *ranges])

    def take(self, kept: BoolArray) -> "Columns":
        """The marked units."""
        if kept.all():
            return self
        units = np.flatnonzero(kept)
        return Columns(
            self.values[self.of(units)],
            self.by_subject,
            tuple(self.names[u] for u in units),
            np.r_[0, np.cumsum(self.widths[units])],
            self.to_terms[:, self.of(units)],
        )

    def rescaled(self, values: Array) -> "Columns":
        """With these (P, rows) values, scaled in place. Units without variation are left out."""
        sizes = np.sqrt(np.einsum("ja,ja->j", values, values) / values.shape[1])
        varies = np.bincount(self.owners, sizes > NEGLIGIBLE, len(self.names)) > 0
        sizes[sizes <= NEGLIGIBLE] = 1
        values /= sizes[:, None]
        to_terms = sparse.csc_array(self.to_terms @ sparse.diags_array(1 / sizes))
        return replace(self, values=values, to_terms=to_terms).take(varies)


def standardise(
    panel: Panel, raw: Array, first: int, trends: Array, guide: Array, *, by_subject: bool
) -> Columns:
    """From the (rows, P) values of the terms from position `first` on.

    The orthonormal `trends` are projected out. A factor's columns become an orthonormal basis of
    their span, which no choice of the reference level alters. Each unit is turned toward the
    (rows,) `guide`, so that neither a sign nor a reference level changes the sampler's draws.
    """
    largest = np.maximum(raw.max(axis=0), -raw.min(axis=0))
    largest[largest == 0] = 1
    values = np.divide(raw.T, largest[:, None], order="C")
    values -= values.mean(axis=1, keepdims=True)
    for piece in np.array_split(values, 1 + values.size // _CHUNK):
        piece -= (piece @ trends) @ trends.T
    sizes = np.sqrt(np.einsum("ja,ja->j", values, values) / len(raw))
    varies = sizes > NEGLIGIBLE
    sizes = np.where(varies, np.where(values @ guide < 0, -sizes, sizes), np.inf)
    values /= sizes[:, None]
    units = {
        name: own
        for name, positions in panel.units.items()
        if (
            own := [
                j - first for j in positions if 0 <= j - first < len(sizes) and varies[j - first]
            ]
        )
    }
    blocks = {name: _block(name, units, values, guide) for name in units.keys() - set(panel.terms)}
    entries: list[tuple[int, int, float]] = []
    widths = {}
    count = 0
    for name, own in units.items():
        if name in blocks:
            sources, mixing = blocks[name]
            entries += [(sources[a], count + b, v) for (a, b), v in np.ndenumerate(mixing)]
        else:
            entries.append((own[0], count, 1.0))
        widths[name] = blocks[name][1].shape[1] if name in blocks else 1
        count += widths[name]
    rows, columns, weights = np.array(entries).reshape(-1, 3).T
    rows, columns = rows.astype(np.intp), columns.astype(np.intp)
    if blocks or count < len(values):
        values = sparse.csr_array((weights, (columns, rows)), (count, len(values))) @ values
    weights = weights / (sizes * largest)[rows]
    widths = {name: width for name, width in widths.items() if width}
    return Columns(
        values,
        by_subject,
        tuple(widths),
        np.cumsum([0, *widths.values()]),
        sparse.csc_array((weights, (first + rows, columns)), (len(panel.terms), count)),
    )


def span(columns: Array) -> Array:
    """(rows, rank) orthonormal columns that span the (count, rows) ones."""
    vectors, values, _ = np.linalg.svd(columns.T, full_matrices=False)
    return vectors[:, values > NEGLIGIBLE * values.max(initial=0)]


def descending(values: Array) -> IntArray:
    """Positions from the largest value down. Rounding errors must not order equal columns."""
    return np.argsort(-values.astype(np.float32), kind="stable")


def _block(
    name: str, units: dict[str, list[int]], values: Array, guide: Array
) -> tuple[list[int], Array]:
    """The columns from which a factor's basis is mixed, and the (sources, width) mixing.

    An interaction is first cleared of the terms that it contains, since a change of reference
    level moves those into it.
    """
    parts, own = set(name.split(":")), units[name]
    others = units.items() if len(parts) > 1 else ()
    inner = [j for other, columns in others if set(other.split(":")) < parts for j in columns]
    slopes = np.linalg.lstsq(values[inner].T, values[own].T, rcond=NEGLIGIBLE)[0]
    mixing = np.vstack([np.eye(len(own)), -slopes])
    vectors, sizes, turn = np.linalg.svd(values[own + inner].T @ mixing, full_matrices=False)
    kept = sizes > NEGLIGIBLE * np.sqrt(len(guide))
    waves = np.arange(1, kept.sum() + 1)
    targets = np.sin(np.outer(guide / max(guide.std(), 1e-300), waves) + waves)
    left, _, right = np.linalg.svd(vectors[:, kept].T @ targets)
    return own + inner, mixing @ (turn[kept].T / sizes[kept]) @ left @ right * np.sqrt(len(guide))
