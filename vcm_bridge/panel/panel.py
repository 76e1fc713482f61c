"""The immutable panel that every method is fitted to."""

import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from vcm_bridge.arrays import Array, BoolArray, IntArray, frozen
from vcm_bridge.errors import DataError, listing, unknown
from vcm_bridge.notation.dates import as_dates
from vcm_bridge.panel.canonical import checked_index, checked_values, column_names, order_by_content
from vcm_bridge.panel.time_map import TimeMap
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.columns.times import given_times
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.pipeline import read_columns
from vcm_bridge.reading.table import CellTable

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
    dated: bool = False  # whether times were given as dates, and so count days since 1970-01-01
    steps: tuple[tuple[str, str], ...] = ()  # the preparation in words
    preparation: Preparation | None = None  # what made x and z of `variables`
    variables: Variables | None = None
    cluster_index: IntArray | None = None  # (n,) 0..G-1, where subjects come in clusters
    cluster_name: str | None = None

    def __post_init__(self) -> None:
        for name in ("time", "response", "x", "z"):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        for name in ("subject_index", "rows"):
            object.__setattr__(self, name, frozen(getattr(self, name), np.intp))

    def __reduce__(self) -> tuple[type["Panel"], tuple[Any, ...]]:
        """Unpickle through the constructor, which makes the arrays read-only again."""
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        subject: str | None = None,
        time: str | None = None,
        response: str | None = None,
        covariates: Sequence[str] | None = None,
        time_range: ArrayLike | None = None,
        **options: Any,
    ) -> "Panel":
        """Build a panel from a row per visit, in any order.

        `covariates=None` takes every other column. `options` choose the layout and the
        preparation, as `missing="drop"`, `factors={"site": "Oslo"}` or `formula="a * b"`;
        docs/data.md lists them.
        """
        options |= {"subject": subject, "time": time, "response": response}
        options |= {"covariates": covariates, "time_range": time_range}
        return cls._from_table(CellTable.from_frame(frame), DataOptions.from_mapping(options))

    @classmethod
    def _from_table(cls, table: CellTable, options: DataOptions) -> "Panel":
        read = read_columns(table, options)
        visits, variables, span = read.visits, read.visits.variables, options.time_range
        panel = cls.from_arrays(
            variables.subject_index,
            variables.time,
            read.response,
            x=stack([variables.per_subject(v) for v in read.x.values()], len(visits.ids)),
            z=stack([variables.per_visit(v) for v in read.z.values()], len(read.response)),
            x_names=list(read.x),
            z_names=list(read.z),
            subjects=visits.ids,
            time_range=span and given_times(span, visits.dated, "time_range"),
            subject_name=read.options.subject,
            time_name=read.options.time,
            response_name=read.response_name,
            dated=visits.dated,
            notes=read.notes,
            steps=read.steps,
        )
        if read.preparation is None:
            return panel
        return replace(panel, preparation=read.preparation, variables=variables.take(panel.rows))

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
        subject_index = checked_index(subject_index)
        n, n_visits = int(subject_index.max()) + 1, len(subject_index)
        time, response = (
            checked_values("time", time, n_visits),
            checked_values("response", response, n_visits),
        )
        x = np.empty((n, 0)) if x is None else checked_values("x", x, n, ndim=2)
        z = np.empty((n_visits, 0)) if z is None else checked_values("z", z, n_visits, ndim=2)
        x_names, z_names = column_names("x", x_names, x), column_names("z", z_names, z)
        if repeated := [
            k for k, count in Counter((INTERCEPT, *x_names, *z_names)).items() if count > 1
        ]:
            raise DataError(f"Two terms are called {listing(repeated)}. Rename one.")
        if subjects is not None and not len(subjects) == len(set(subjects)) == n:
            raise DataError(f"subjects must be {n} distinct ids, one for each subject.")
        by_time = np.lexsort((time, subject_index))
        if ((np.diff(time[by_time]) == 0) & (np.diff(subject_index[by_time]) == 0)).any():
            raise DataError("A subject has two visits at one time. Keep one row per visit.")
        order = order_by_content(by_time, np.bincount(subject_index), time, response, x, z)
        rank = np.argsort(order)
        rows = by_time[np.argsort(rank[subject_index[by_time]], kind="stable")]
        return cls(
            subjects=tuple(i if subjects is None else subjects[i] for i in order),
            subject_index=rank[subject_index[rows]],
            time=time[rows],
            response=response[rows],
            x=x[order],
            z=z[rows],
            x_names=x_names,
            z_names=z_names,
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
    def clusters(self) -> IntArray:
        """(n,) each subject's cluster, 0..G-1. Without clusters each subject is its own."""
        given = np.arange(self.n_subjects) if self.cluster_index is None else self.cluster_index
        return frozen(np.unique(given, return_inverse=True)[1], np.intp)

    @cached_property
    def units(self) -> dict[str, tuple[int, ...]]:
        """The positions in `terms` of each covariate: one, or all the columns of a factor."""
        owners = {} if self.preparation is None else self.preparation.owners
        units: dict[str, list[int]] = {}
        for position, term in enumerate(self.terms[1:], start=1):
            units.setdefault(owners.get(term, term), []).append(position)
        return {name: tuple(positions) for name, positions in units.items()}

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

    def read_times(self, times: ArrayLike) -> Array:
        """Times that a user gives, as numbers on the scale of `time`."""
        return given_times(times, self.dated)

    def show_times(self, times: Array) -> NDArray[Any]:
        """Numbers on the scale of `time` as the user knows them: dates, if the panel had dates."""
        return as_dates(times) if self.dated else times

    def to_frame(self) -> pd.DataFrame:
        """Subject, time, response and terms, with the kept rows in the order they were given."""
        given = np.argsort(self.rows)
        subject_index = self.subject_index[given]
        values = np.column_stack([self.response[given], self.x[subject_index], self.z[given]])
        frame = pd.DataFrame(values, columns=[self.response_name, *self.terms[1:]])
        frame.insert(0, self.time_name, self.show_times(self.time[given]), allow_duplicates=True)
        ids = [self.subjects[i] for i in subject_index]
        frame.insert(0, self.subject_name, ids, allow_duplicates=True)
        return frame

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
            cluster_index=None if self.cluster_index is None else self.cluster_index[kept],
            z=self.z[visits],
            rows=np.argsort(np.argsort(self.rows[visits])),
            variables=self.variables and self.variables.take(np.flatnonzero(visits)),
        )

    def split(self, held_out: BoolArray) -> tuple["Panel", "Panel"]:
        """The training and the test panel, given (N,) marks of the held-out visits.

        The preparation is learnt again, from the training visits alone.
        """
        training, test = self.take(~held_out), self.take(held_out)
        if not (self.preparation and self.preparation.learnt and training.variables):
            return training, test
        preparation, columns = self.preparation.learn(training.variables)
        training = training._with(self, preparation, training.variables, columns)
        return training, training.align(test)

    def align(self, other: "Panel") -> "Panel":
        """`other` as a fit to this panel must see it, to predict it: prepared as this one was."""
        if other.dated != self.dated:
            raise DataError("One panel's times are dates and the other's numbers. Use one kind.")
        if self.preparation is None and other.preparation and other.preparation.standardize:
            raise DataError("The fit's panel was not standardized, so do not standardize this one.")
        if self.preparation is None or other.preparation is self.preparation:
            return other
        variables = other.variables or Variables(
            other.subject_index,
            other.time,
            dict(zip(other.terms[1:], (*other.x.T, *other.z.T), strict=True)),
        )
        variables = replace(variables, values={self.time_name: other.time, **variables.values})
        return other._with(self, self.preparation, variables, self.preparation.apply(variables))

    def _with(
        self,
        model: "Panel",
        preparation: Preparation,
        variables: Variables,
        columns: Mapping[str, Array],
    ) -> "Panel":
        """These visits with the terms of `model`, whose values are among `columns`."""
        if broken := [name for name in model.terms[1:] if not np.isfinite(columns[name]).all()]:
            raise DataError(f"{listing(broken)} is not finite at every visit to predict.")
        x_names = dict.fromkeys(k for k in model.x_names if not variables.varies(columns[k]))
        z_names = tuple(name for name in model.terms[1:] if name not in x_names)
        return replace(
            self,
            x=stack([variables.per_subject(columns[name]) for name in x_names], self.n_subjects),
            z=stack([variables.per_visit(columns[name]) for name in z_names], self.n_visits),
            x_names=tuple(x_names),
            z_names=z_names,
            preparation=preparation,
            variables=variables,
        )

    def __repr__(self) -> str:
        return (
            f"Panel({self.n_subjects} subjects, {self.n_visits} visits, {len(self.x_names)} "
            f"time-invariant and {len(self.z_names)} time-varying covariates)"
        )


def stack(columns: Sequence[Array], n_rows: int) -> Array:
    """The columns side by side; (n_rows, 0) if there are none."""
    return np.array(columns).reshape(len(columns), n_rows).T
