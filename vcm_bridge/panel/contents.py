"""What a panel holds, and what follows from that alone."""

import hashlib
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from vcm_bridge.arrays import Array, BoolArray, IntArray, frozen
from vcm_bridge.errors import DataError, unknown
from vcm_bridge.families.distributions import family_named
from vcm_bridge.families.names import SIZES
from vcm_bridge.notation.dates import as_dates
from vcm_bridge.panel.grouping import Grouping, by_column, taken
from vcm_bridge.panel.time_map import TimeMap
from vcm_bridge.preparation.formula import unit_name
from vcm_bridge.preparation.margins import Margin
from vcm_bridge.preparation.other_visits import Past
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.columns.responses import RECODED_MARK, is_reversed
from vcm_bridge.reading.columns.times import given_times
from vcm_bridge.reading.options import DataOptions

INTERCEPT = "(Intercept)"
SCALING_MARK = "vcm_bridge.scaling"  # among the `attrs` of a frame with standardized columns

# From times in the user's units to a column of values for each term whose true curve is not zero.
Truth = Callable[[Array], pd.DataFrame]


@dataclass(frozen=True, eq=False, repr=False)
class PanelContents:
    """The arrays and names of a `Panel`, which adds the ways to make one."""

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
    cluster_index: IntArray | None = None  # (n,) places in `cluster_ids`, if there are clusters
    cluster_name: str | None = None
    cluster_ids: tuple[Hashable, ...] = ()  # the user's
    options: DataOptions | None = None  # how it was read, without any table of subjects
    joined: tuple[str, ...] = ()  # the variables that came from such a table
    family: str = "gaussian"
    trials: Array | None = None  # (N,) like the next two, if given
    exposure: Array | None = None
    weights: Array | None = None
    response_levels: tuple[str, ...] = ()  # of a factor: those that count as 0 and as 1
    weight_unit: float | None = None  # the weight of an average fitted visit, if these are others
    past: Past | None = None  # all the rows that were read, if a term takes values from others
    kept: BoolArray | None = None  # which of the rows to predict these are, if some lack a lag
    groupings: tuple[Grouping, ...] = ()

    def __post_init__(self) -> None:
        for name in ("time", "response", "x", "z", *self.sizes):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        for name in ("subject_index", "rows"):
            object.__setattr__(self, name, frozen(getattr(self, name), np.intp))
        if self.cluster_index is not None:
            object.__setattr__(self, "cluster_index", frozen(self.cluster_index, np.intp))

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        """Unpickle through the constructor, which makes the arrays read-only again."""
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @property
    def n_subjects(self) -> int:
        """The number of subjects, n."""
        return len(self.subjects)

    @property
    def n_visits(self) -> int:
        """The number of visits of all subjects together, N."""
        return len(self.time)

    @property
    def n_clusters(self) -> int:
        """The number of clusters, G; without clusters, of subjects."""
        return int(self.clusters.max(initial=-1)) + 1

    @property
    def continuous(self) -> bool:
        """Whether the response is its predictor plus noise, and not an event or a count."""
        return family_named(self.family).continuous

    @property
    def has_response(self) -> bool:
        """Whether any visit has a response. Only `prepare` allows visits without one, as NaN."""
        return not np.isnan(self.response).all()

    @property
    def sizes(self) -> dict[str, Array]:
        """Those of `trials`, `exposure` and `weights` that were given, by these names."""
        return {role: getattr(self, role) for role in SIZES if getattr(self, role) is not None}

    @property
    def average_weight(self) -> float | None:
        """That of the fitted visits, also where these are held out or new. None without weights."""
        return self.weight_unit or (None if self.weights is None else float(self.weights.mean()))

    @cached_property
    def relative_weights(self) -> Array:
        """(N,) the weights over `average_weight`, which is how a fit takes them; or ones."""
        if self.weights is None:
            return frozen(np.ones(self.n_visits))
        return frozen(self.weights / (self.average_weight or 1))

    @property
    def size_names(self) -> dict[str, str]:
        """The column, or the expression in columns, that gave each of `sizes`."""
        given = self.options.sizes if self.options else {}
        return {role: given.get(role, role) for role in self.sizes}

    @property
    def sizes_as_given(self) -> dict[str, str]:
        """`size_names` for a reader: "Trials", "Exposure", "Weights", or an "Offset" as it was."""
        named = {role.capitalize(): text for role, text in self.size_names.items()}
        if self.options and self.options.offset and named.pop("Exposure", None):
            named["Offset"] = self.options.offset
        return named

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The intercept, then the time-invariant, then the time-varying covariates."""
        return (INTERCEPT, *self.x_names, *self.z_names)

    @cached_property
    def clusters(self) -> IntArray:
        """(n,) each subject's cluster, 0..G-1. Without clusters each subject is its own."""
        given = np.arange(self.n_subjects) if self.cluster_index is None else self.cluster_index
        return frozen(pd.factorize(given)[0], np.intp)

    @cached_property
    def units(self) -> dict[str, tuple[int, ...]]:
        """The positions in `terms` of each covariate: one, or all the columns of a factor."""
        owners = {} if self.preparation is None else self.preparation.owners
        units: dict[str, list[int]] = {}
        for position, term in enumerate(self.terms[1:], start=1):
            units.setdefault(owners.get(term, term), []).append(position)
        return {name: tuple(positions) for name, positions in units.items()}

    @cached_property
    def margins(self) -> dict[str, Margin]:
        """The functions of one variable that make such `units` as s(age), by their names."""
        margins = self.preparation.margins if self.preparation else {}
        return {node.text: margin for node, margin in margins.items() if node.text in self.units}

    @cached_property
    def shaped(self) -> dict[str, str]:
        """For each of `terms` that is a spline's column, and says little alone: its unit."""
        splines = (name for name, margin in self.margins.items() if not margin.is_factor)
        return {self.terms[j]: name for name in splines for j in self.units[name]}

    @cached_property
    def constant_units(self) -> tuple[str, ...]:
        """Those of `units` that are curves in the time since a switch, and so not in time too."""
        margins = self.preparation.margins if self.preparation else {}
        return self._units_using({node.text for node, one in margins.items() if one.in_event_time})

    @cached_property
    def response_lags(self) -> tuple[str, ...]:
        """Those of `units` that hold the subject's earlier responses, as lag(y) does."""
        if self.preparation is None or self.options is None:
            return ()
        calls, response = self.preparation.carried, self.options.response
        return self._units_using({k for k, call in calls.items() if response in call.names})

    def _units_using(self, variables: Collection[str]) -> tuple[str, ...]:
        terms = self.preparation.terms if self.preparation and variables else ()
        using = (one for one in terms if any(k in variables for node in one for k in node.names))
        return tuple(name for name in map(unit_name, using) if name in self.units)

    @cached_property
    def starts(self) -> IntArray:
        """(n + 1,): subject i's visits are the rows `starts[i]:starts[i + 1]`."""
        return frozen(np.searchsorted(self.subject_index, np.arange(self.n_subjects + 1)), np.intp)

    @cached_property
    def repeated(self) -> BoolArray:
        """(N,) which visits are at the same time as the subject's previous one."""
        same = (np.diff(self.time) == 0) & (np.diff(self.subject_index) == 0)
        return frozen(np.r_[False, same][: self.n_visits], bool)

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
        if self.cluster_index is not None:
            digest.update(self.clusters.astype("<f8").tobytes())
        if not self.continuous:
            digest.update(self.family.encode())
        for role, values in self.sizes.items():
            digest.update(role.encode() + values.astype("<f8").tobytes())
        for one in self.groupings:
            digest.update(f"{one.name}|{one.curve}".encode() + one.index.astype("<f8").tobytes())
        return digest.hexdigest()

    @cached_property
    def varying(self) -> BoolArray:
        """(terms,) which terms are time-varying."""
        return frozen(np.arange(len(self.terms)) > len(self.x_names), bool)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {term: position for position, term in enumerate(self.terms)}

    def position(self, term: str) -> int:
        """Find a term.

        Parameters
        ----------
        term : str
            Its name.

        Returns
        -------
        int
            Its place in `terms`; the intercept's is 0.
        """
        if term not in self._positions and term in self.margins:
            raise DataError(
                f"{term!r} is a block of terms, such as {self.terms[self.units[term][0]]!r}. For "
                "its effect, use shape, test or plot."
            )
        if term not in self._positions:
            raise DataError(unknown("term", term, self.terms))
        return self._positions[term]

    def column(self, term: str) -> Array:
        """Give one term's values.

        Parameters
        ----------
        term : str
            Its name.

        Returns
        -------
        numpy.ndarray
            (N,) its value at each visit, in the panel's own order.
        """
        j, p = self.position(term) - 1, len(self.x_names)
        if j < 0:
            return np.ones(self.n_visits)
        return self.x[self.subject_index, j] if j < p else self.z[:, j - p]

    def read_times(self, times: ArrayLike) -> Array:
        """Put times on the scale of `time`.

        Parameters
        ----------
        times : array_like
            Numbers or, if the panel was read with dates, dates.

        Returns
        -------
        numpy.ndarray
            Numbers; dates count days since 1970-01-01.
        """
        return given_times(times, self.dated)

    def show_times(self, times: Array) -> NDArray[Any]:
        """Undo `read_times`.

        Parameters
        ----------
        times : numpy.ndarray
            Numbers on the scale of `time`.

        Returns
        -------
        numpy.ndarray
            Dates, if the panel was read with dates, and otherwise the same numbers.
        """
        return as_dates(times) if self.dated else times

    def as_given(self, values: Array) -> Array:
        """Put a result for each visit in the order of the rows as they were given.

        Parameters
        ----------
        values : numpy.ndarray
            (..., N) in the panel's own order.

        Returns
        -------
        numpy.ndarray
            With NaN for any rows that `prepare` left out for want of a lag.
        """
        ordered = values[..., np.argsort(self.rows)]
        if self.kept is None:
            return ordered
        padded = np.full((*values.shape[:-1], len(self.kept)), np.nan)
        padded[..., self.kept] = ordered
        return padded

    def to_frame(self) -> pd.DataFrame:
        """Lay the panel out as a table.

        Returns
        -------
        pandas.DataFrame
            The kept rows in the order they were given. The columns are any groups and cluster,
            the subject, the time, the response and the terms as the model sees them: imputed,
            transformed, scaled, and with a 0/1 column for each level of a factor. Any trials,
            exposure and weights come last. A binary response is 0 or 1, but one whose levels are
            1 and 0, in that order, stays that factor.
        """
        given = np.argsort(self.rows)
        subject_index = self.subject_index[given]
        values = np.column_stack([self.response[given], self.x[subject_index], self.z[given]])
        frame = pd.DataFrame(values, columns=[self.response_name, *self.terms[1:]])
        if is_reversed(self.response_levels):
            codes = np.nan_to_num(self.response[given], nan=-1).astype(int)
            frame[self.response_name] = pd.Categorical.from_codes(codes, pd.Index([1, 0]))
        elif self.response_levels:
            frame.attrs[RECODED_MARK] = self.response_name
        frame.insert(0, self.time_name, self.show_times(self.time[given]), allow_duplicates=True)
        ids = [self.subjects[i] for i in subject_index]
        frame.insert(0, self.subject_name, ids, allow_duplicates=True)
        if self.cluster_index is not None and self.cluster_name != self.subject_name:
            codes = self.cluster_index[subject_index]
            ids = [self.cluster_ids[k] for k in codes] if self.cluster_ids else codes.tolist()
            frame.insert(0, self.cluster_name, ids, allow_duplicates=True)
        for one in self.groupings:
            for name, (places, keys) in by_column(one).items():
                if name not in frame:
                    frame.insert(0, name, [keys[k] for k in places[one.index[given]]])
        for role, name in self.size_names.items():
            if name not in frame:
                frame[name] = self.sizes[role][given]
        if self.preparation and self.preparation.standardize:
            frame.attrs[SCALING_MARK] = self.preparation.scaling_mark
        return frame

    def take(self, visits: BoolArray) -> Self:
        """Keep some of the visits.

        Parameters
        ----------
        visits : numpy.ndarray of bool
            (N,) marks, in the panel's own order.

        Returns
        -------
        Panel
            Those visits in the same order, with the same terms, clusters, groups and time map.
        """
        kept, subject_index = np.unique(self.subject_index[visits], return_inverse=True)
        sizes: dict[str, Any] = {role: values[visits] for role, values in self.sizes.items()}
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
            weight_unit=self.average_weight,
            kept=None,
            groupings=tuple(taken(one, visits) for one in self.groupings),
            **sizes,
        )

    def __repr__(self) -> str:
        within = "" if self.cluster_index is None else f" in {self.n_clusters} clusters"
        family = "" if self.continuous else f", {self.family}"
        return (
            f"Panel({self.n_subjects} subjects{within}, {self.n_visits} visits, "
            f"{len(self.x_names)} time-invariant and {len(self.z_names)} time-varying covariates"
            f"{family})"
        )


def stack(columns: Sequence[Array], n_rows: int) -> Array:
    """The columns side by side; (n_rows, 0) if there are none."""
    return np.array(columns).reshape(len(columns), n_rows).T
