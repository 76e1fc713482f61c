"""The immutable panel that every method is fitted to."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, BoolArray, IntArray, frozen
from vcm_bridge.data.time_map import TimeMap
from vcm_bridge.errors import DataError, unknown

INTERCEPT = "(Intercept)"

# From times in the user's units to a column of values for each term whose true curve is not zero.
Truth = Callable[[Array], pd.DataFrame]


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """N visits of n subjects, with p time-invariant and q time-varying covariates.

    Visits are sorted by subject, then time. Subjects are sorted by their data, never by their
    ids, so folds and fits depend neither on row order nor on how the subjects are named.
    """

    subjects: tuple[Hashable, ...]  # (n,) the user's ids
    subject_index: IntArray  # (N,) rising, 0..n-1
    time: Array  # (N,) in the user's units
    response: Array  # (N,)
    x: Array  # (n, p)
    z: Array  # (N, q)
    x_names: tuple[str, ...]
    z_names: tuple[str, ...]
    rows: IntArray  # (N,) each visit's position among the rows as they were given
    time_map: TimeMap
    subject_name: str = "subject"
    time_name: str = "time"
    response_name: str = "response"
    truth: Truth | None = None
    notes: tuple[str, ...] = field(default=())  # what a reader of the results must be told

    def __post_init__(self) -> None:
        for name in ("time", "response", "x", "z"):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        for name in ("subject_index", "rows"):
            object.__setattr__(self, name, frozen(getattr(self, name), np.intp))

    @classmethod
    def from_arrays(
        cls,
        subject_index: IntArray,
        time: Array,
        response: Array,
        *,
        x: Array | None = None,
        z: Array | None = None,
        x_names: Sequence[str] | None = None,
        z_names: Sequence[str] | None = None,
        subjects: Sequence[Hashable] | None = None,
        time_range: ArrayLike | None = None,
        **fields: Any,
    ) -> "Panel":
        """Build a panel from visits in any order; row i of `x` is subject i's, i in 0..n-1."""
        n = int(subject_index.max()) + 1
        x = np.empty((n, 0)) if x is None else x
        z = np.empty((len(time), 0)) if z is None else z
        by_time = np.lexsort((time, subject_index))
        visits = np.split(by_time, np.cumsum(np.bincount(subject_index))[:-1])
        order = _order_by_content(visits, time, response, x, z)
        rows = np.concatenate([visits[i] for i in order])
        return cls(
            subjects=tuple(i if subjects is None else subjects[i] for i in order),
            subject_index=np.argsort(order)[subject_index[rows]],
            time=time[rows],
            response=response[rows],
            x=x[order],
            z=z[rows],
            x_names=tuple(x_names or (f"x{j + 1}" for j in range(x.shape[1]))),
            z_names=tuple(z_names or (f"z{j + 1}" for j in range(z.shape[1]))),
            rows=rows,
            time_map=TimeMap.from_times(time, time_range),
            **fields,
        )

    @property
    def n_subjects(self) -> int:
        return len(self.subjects)

    @property
    def n_visits(self) -> int:
        return len(self.time)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The intercept, then the time-invariant, then the time-varying covariates."""
        return (INTERCEPT, *self.x_names, *self.z_names)

    @cached_property
    def starts(self) -> IntArray:
        """(n + 1,): subject i's visits are the rows `starts[i]:starts[i + 1]`."""
        return frozen(np.searchsorted(self.subject_index, np.arange(self.n_subjects + 1)), np.intp)

    @cached_property
    def unit_time(self) -> Array:
        """(N,) the times on the unit interval."""
        return frozen(self.time_map.to_unit(self.time))

    @cached_property
    def common_times(self) -> Array | None:
        """The times at which every subject is seen, or None where schedules differ."""
        first = self.time[: self.starts[1]]
        same = np.array_equal(self.starts, len(first) * np.arange(self.n_subjects + 1))
        return first if same and (self.time.reshape(-1, len(first)) == first).all() else None

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the numbers and the terms' names."""
        digest = hashlib.sha256("\0".join(self.terms).encode())
        for values in (self.subject_index, self.time, self.response, self.x, self.z):
            digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
        return digest.hexdigest()

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {term: position for position, term in enumerate(self.terms)}

    def position(self, term: str) -> int:
        """The term's place in `terms`."""
        if term not in self._positions:
            raise DataError(unknown("term", term, self.terms))
        return self._positions[term]

    def column(self, term: str) -> Array:
        """(N,) the term's value at each visit."""
        j, p = self.position(term) - 1, len(self.x_names)
        if j < 0:
            return np.ones(self.n_visits)
        return self.x[self.subject_index, j] if j < p else self.z[:, j - p]

    def take(self, visits: BoolArray) -> "Panel":
        """The marked visits, in the same order, with the same terms and time map."""
        kept, subject_index = np.unique(self.subject_index[visits], return_inverse=True)
        return replace(
            self,
            subjects=tuple(self.subjects[i] for i in kept),
            subject_index=subject_index,
            time=self.time[visits],
            response=self.response[visits],
            x=self.x[kept],
            z=self.z[visits],
            rows=np.argsort(np.argsort(self.rows[visits])),
        )

    def split(self, held_out: BoolArray) -> tuple["Panel", "Panel"]:
        """The training and the test panel, given (N,) marks of the held-out visits."""
        return self.take(~held_out), self.take(held_out)

    def align(self, other: "Panel") -> "Panel":
        """`other` as a fit to this panel must see it, to predict it."""
        return other

    def __repr__(self) -> str:
        return (
            f"Panel({self.n_subjects} subjects, {self.n_visits} visits, {len(self.x_names)} "
            f"time-invariant and {len(self.z_names)} time-varying covariates)"
        )


def _order_by_content(
    visits: list[IntArray], time: Array, response: Array, x: Array, z: Array
) -> list[int]:
    """Sort subjects by their responses, then times, then covariates: no change of units alters it."""

    def sortable(values: Array) -> bytes:
        bits = (values.ravel() + 0.0).astype(np.float64).view(np.uint64)
        return np.where(bits >> 63, ~bits, bits | np.uint64(1 << 63)).astype(">u8").tobytes()

    keys = [
        (sortable(response[rows]), sortable(time[rows]), sortable(x[i]), sortable(z[rows]))
        for i, rows in enumerate(visits)
    ]
    return sorted(range(len(visits)), key=keys.__getitem__)
