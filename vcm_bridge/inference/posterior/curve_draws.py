"""Draws of the curves of a panel's terms: as whole arrays, or without their many zeros."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array, BoolArray, IntArray, frozen
from vcm_bridge.errors import MethodFailedError

RARE = 0.1  # the share of draws below which a curve is kept without its zeros
_FEW_RARE = 30  # curves, which are not worth that trouble
BasisFunction = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class CurveDraws:
    """Draws of a curve for each of a panel's terms.

    Parameters
    ----------
    basis : callable
        From (T,) times on the unit interval to (T, K) values. It must be picklable.
    coefficients : ndarray
        (chains, draws, K, terms), in the order of `Panel.terms`, without the warm-up.
    loadings : ndarray, optional
        (C, terms). With these, `coefficients` holds C curves, and each term's is a weighted sum of
        them. That saves memory where most terms are zero, or share a few components.
    """

    basis: BasisFunction
    coefficients: Array
    loadings: Array | None = None

    def __post_init__(self) -> None:
        size = self.basis(np.array([0.5])).shape[1]
        layout = {"chains": None, "draws": None, "functions": size, "terms": None}
        keep_array(self, "coefficients", layout)
        keep_array(self, "loadings", {"curves": self.coefficients.shape[3], "terms": None})

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return self.coefficients.shape[:2]

    @cached_property
    def nonzero(self) -> BoolArray:
        """(terms,) whether any draw of each curve is other than zero."""
        drawn = np.asarray(self.coefficients.any(axis=(0, 1, 2)))
        return drawn if self.loadings is None else np.asarray(self.loadings[drawn].any(axis=0))

    def _presence(self) -> Array:
        """(terms,) at least the largest share of a chain's draws in which a curve is not zero."""
        shares = self.coefficients.any(axis=2).mean(axis=1).max(axis=0)
        return np.asarray(shares if self.loadings is None else shares @ (self.loadings != 0))

    def _mean(self) -> Array:
        """(K, terms)."""
        mean = self.coefficients.mean(axis=(0, 1))
        return np.asarray(mean if self.loadings is None else mean @ self.loadings)

    def _weighted(self, weights: Array) -> Array:
        """(all draws, K) the sum of the terms' curves times their weights."""
        used = np.flatnonzero(own := self._in_columns(weights))
        values = self.coefficients[..., used] @ own[used]
        return np.asarray(values.reshape(-1, values.shape[2]))

    def _thinned(self, every: int) -> "CurveDraws":
        return replace(self, coefficients=self.coefficients[:, ::every])

    @property
    def _row_cost(self) -> int:
        """The numbers that `_at_visits` holds for each visit."""
        shape = self.coefficients.shape
        return max(shape) if shape[:2] == (1, 1) else shape[2] * shape[3]

    def _of_terms(self, terms: Sequence[int]) -> Array:
        """(chains, draws, K, terms)."""
        if self.loadings is None:
            return self.coefficients[..., terms]
        loadings = self.loadings[:, terms]
        used = np.flatnonzero(loadings.any(axis=1))
        if 8 * len(used) < len(loadings):
            return np.asarray(self.coefficients[..., used] @ loadings[used])
        return np.tensordot(self.coefficients, loadings, 1)

    def _in_columns(self, weights: Array) -> Array:
        """From (·, terms) weights of the terms to those of the curves that are held."""
        return weights if self.loadings is None else weights @ self.loadings.T

    def _at_visits(self, columns: Array, unit_time: Array, chosen: IntArray | slice) -> Array:
        """(S, N) the sum of (N, terms) columns times their curves, in the chosen draws."""
        functions, values = self.basis(unit_time), self._in_columns(columns)
        draws = self.coefficients.reshape(-1, *self.coefficients.shape[2:])
        if len(draws) == 1:
            return np.asarray(np.sum((functions @ draws[0]) * values, axis=1)[None])
        times, places = np.unique(unit_time, return_inverse=True)
        if functions.shape[1] * len(times) > len(places):
            design = (functions[:, :, None] * values[:, None]).reshape(len(values), -1)
            return np.asarray(draws.reshape(len(draws), -1)[chosen] @ design.T)
        # Many visits share each time, so the curves are evaluated first.
        draws = draws[chosen]
        found = np.empty((len(places), len(draws)))
        for place in range(len(times)):
            rows = np.flatnonzero(places == place)
            found[rows] = values[rows] @ (functions[rows[0]] @ draws).T
        return found.T


@dataclass(frozen=True, eq=False)
class RareCurveDraws:
    """As `CurveDraws`, for many curves that are zero in most draws."""

    basis: BasisFunction
    matrix: sparse.csc_array  # (all draws, terms·K)
    shape: tuple[int, ...]  # the number of chains, and of draws in each

    @cached_property
    def nonzero(self) -> BoolArray:
        return np.asarray(np.diff(self.matrix.indptr[:: self._size]) > 0)

    def _presence(self) -> Array:
        firsts, count = self.matrix[:, :: self._size].tocsr() != 0, self.shape[1]
        chains = [firsts[c * count : (c + 1) * count].mean(axis=0) for c in range(self.shape[0])]
        return np.asarray(np.max(chains, axis=0))

    def _mean(self) -> Array:
        return np.asarray(self.matrix.mean(axis=0)).reshape(-1, self._size).T

    def _weighted(self, weights: Array) -> Array:
        used = np.flatnonzero(weights * self.nonzero)
        mixing = sparse.kron(weights[used, None], sparse.eye_array(self._size))
        return np.asarray((self.matrix[:, self._places(used)] @ mixing).toarray())

    def _thinned(self, every: int) -> "RareCurveDraws":
        kept = np.arange(self.matrix.shape[0]).reshape(self.shape)[:, ::every]
        return RareCurveDraws(self.basis, self.matrix[kept.ravel()], kept.shape)

    @property
    def _row_cost(self) -> int:
        return int(self.matrix.shape[1])

    def _of_terms(self, terms: Sequence[int]) -> Array:
        values = self.matrix[:, self._places(np.asarray(terms, np.intp))].toarray()
        return np.asarray(values.reshape(*self.shape, len(terms), self._size).swapaxes(2, 3))

    def _at_visits(self, columns: Array, unit_time: Array, chosen: IntArray | slice) -> Array:
        design = columns.T[:, None] * self.basis(unit_time).T
        return np.asarray(self.matrix @ design.reshape(-1, len(columns)))[chosen]

    def _places(self, terms: IntArray) -> IntArray:
        return (terms[:, None] * self._size + np.arange(self._size)).ravel()

    @cached_property
    def _size(self) -> int:
        return int(self.basis(np.array([0.5])).shape[1])


Part = CurveDraws | RareCurveDraws


def parts_of(
    basis: BasisFunction,
    draws: sparse.csr_array,
    loadings: sparse.csr_array,
    shape: tuple[int, int],
) -> list[Part]:
    """From the (all draws, C·K) coefficients of C curves, and their (C, terms) loadings."""
    size, columns = draws.shape[1] // loadings.shape[0], draws.tocsc()
    shares = np.diff(columns.indptr)[::size] / draws.shape[0]
    rare = (shares > 0) & (shares < RARE)
    rare &= rare.sum() > _FEW_RARE
    parts: list[Part] = []
    if (common := (shares > 0) & ~rare).any():
        values = columns[:, common.repeat(size)].toarray("C").reshape(*shape, -1, size)
        parts.append(CurveDraws(basis, values.swapaxes(2, 3), loadings[common].toarray()))
    if rare.any():
        mixing = sparse.kron(loadings[rare], sparse.eye_array(size), "csc")
        parts.append(
            RareCurveDraws(basis, sparse.csc_array(columns[:, rare.repeat(size)] @ mixing), shape)
        )
    return parts


def mean_root(roots: Array) -> Array:
    """(K, K) a root of the mean covariance, from its (chains, draws, K, R) roots."""
    squares = np.einsum("cdkr,cdlr->kl", roots, roots) / roots[..., 0, 0].size
    values, vectors = np.linalg.eigh(squares)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


def keep_array(owner: object, name: str, layout: Mapping[str, int | None]) -> None:
    """Make the field a read-only array, if its axes have these lengths; None allows any."""
    if (given := getattr(owner, name)) is None and name not in ("coefficients", "noise"):
        return
    values = frozen(given)
    lengths = zip(values.shape, layout.values(), strict=False)
    if values.ndim != len(layout) or not all(got == (want or got) > 0 for got, want in lengths):
        axes = " x ".join(f"{size} {axis}" if size else axis for axis, size in layout.items())
        raise MethodFailedError(
            f"The draws' {name} must be an array of {axes}, and has the shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise MethodFailedError(f"There are NaN or infinite values among the draws' {name}.")
    object.__setattr__(owner, name, values)
