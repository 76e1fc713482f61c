"""Standardised covariates of one kind, in units that are selected together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.panel.panel import Panel

NEGLIGIBLE = 1e-7  # what rounding errors may leave of a column, as a share of its range
ROUNDING = 1e-13  # values that differ by less than this share of their size are equal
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

    def of(self, units: IntArray) -> IntArray:
        """The columns of the given units, in their order."""
        if len(self.values) == len(self.names):
            return units
        ranges = [np.arange(self.bounds[u], self.bounds[u + 1]) for u in units]
        return np.concatenate([np.empty(0, np.intp), *ranges])

    def unit_sums(self, values: Array) -> Array:
        """(P, ...) values of the columns to their (U, ...) sums."""
        return np.add.reduceat(values, self.bounds[:-1]) if len(values) else values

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
    panel: Panel,
    raw: Array,
    first: int,
    guide: Array,
    detrend: Callable[[Array], Array] | None = None,
) -> Columns:
    """From the (rows, P) values of the terms from position `first` on.

    There is a row per visit if `detrend` is given, and otherwise per subject. A factor's columns
    become an orthonormal basis of their span, which no choice of the reference level alters. Each
    unit is turned toward the (rows,) `guide`, so that neither a sign nor a reference level changes
    a sampler's draws.
    """
    high, low = raw.max(axis=0) / 2, raw.min(axis=0) / 2
    reach = np.where(high - low > ROUNDING * np.maximum(high, -low), high - low, np.inf)
    values = np.subtract(raw.T, (high + low)[:, None], order="C")
    values /= reach[:, None]
    values -= values.mean(axis=1, keepdims=True)
    if detrend is not None:
        for piece in np.array_split(values, 1 + values.size // _CHUNK):
            piece[:] = detrend(piece)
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
    weights = weights / (sizes * reach)[rows]
    widths = {name: width for name, width in widths.items() if width}
    return Columns(
        values,
        detrend is None,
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
