"""A term: like covariates, each times a curve in one basis."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.model.bases import Basis
from vcm_bridge.panel.panel import Panel
from vcm_bridge.terms.margins import Margin

_MOST_COMPARED = 300  # rows, from which the correlation of the columns is judged


class Role(Enum):
    """What a term's curves mean."""

    MEAN = auto()  # the mean curve
    EFFECT = auto()  # the effects of covariates
    AVERAGE = auto()  # what a subject's averages of the covariates say of its random curve
    TREND = auto()  # what its own trends in them say


class Prior(Enum):
    """Whether a term's curves may be zero."""

    UNPENALIZED = auto()
    SPIKE_AND_SLAB = auto()  # they are zero, small or included
    SPARSE = auto()  # they are zero or included


@dataclass(frozen=True, eq=False)
class Term:
    """Its two margins are P columns of covariates and K functions of time.

    The columns come in units that are selected together, as a factor's do. Rows may be those of any
    panel that was prepared as the fitted one was.
    """

    name: str
    covariates: Margin
    time: Basis
    prior: Prior
    role: Role
    panel: Panel  # the fitted one

    @cached_property
    def fitted_columns(self) -> Array:
        """The `columns` of the fitted rows."""
        return self.columns(self.panel)

    @cached_property
    def independent_columns(self) -> float:
        """How many uncorrelated columns would make the subjects as unlike as these make them."""
        columns, count = self.fitted_columns, min(self.panel.n_subjects, _MOST_COMPARED)
        rows = columns[:, np.linspace(0, columns.shape[1] - 1, count).astype(int)]
        likeness = rows.T @ rows / len(rows)
        own = np.diag(likeness)
        between = np.sum(likeness**2) - own @ own
        return float(min(len(rows), (own.sum() ** 2 - own @ own) / max(between, 1e-300)))

    def columns(self, rows: Panel) -> Array:
        """(P, n) if the covariates are constant within subjects, and otherwise (P, N)."""
        return np.ascontiguousarray(self.covariates.at(rows, self._unit_time(rows)))

    def at_visits(self, rows: Panel) -> Array:
        """(P, N) the columns, with a value for each visit."""
        columns = self.fitted_columns if rows is self.panel else self.columns(rows)
        return columns[:, rows.subject_index] if self.covariates.by_subject else columns

    def values(self, rows: Panel, coefficients: Array) -> Array:
        """(N,) the sum of the columns times their curves, from (P, K) coefficients."""
        columns = self.fitted_columns if rows is self.panel else self.columns(rows)
        weights = columns.T @ coefficients
        if self.covariates.by_subject:
            weights = weights[rows.subject_index]
        return np.asarray(np.vecdot(weights, self.time(self._unit_time(rows))))

    @property
    def bounds(self) -> IntArray:
        """(U + 1,) the first column of each unit."""
        return self.covariates.bounds

    def _unit_time(self, rows: Panel) -> Array:
        return np.clip(self.panel.time_map.to_unit(rows.time), 0, 1)
