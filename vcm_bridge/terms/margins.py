"""The covariates' margin of a term: standardised columns, made from a panel's own."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.polynomials import less_own, own_polynomials
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import Columns
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class Margin:
    """P columns in U units. Each is a weighted sum of the panel's terms, less their centres."""

    names: tuple[str, ...]  # (U,)
    bounds: IntArray  # (U + 1,) the first column of each unit
    to_terms: sparse.csc_array  # (terms, P) those weights, which also take curves to the terms'
    centres: Array  # (terms,)
    by_subject: ClassVar[bool]

    def at(self, rows: Panel, unit_time: Array) -> Array:
        """(P, n) if `by_subject`, and otherwise (P, N)."""
        raise NotImplementedError

    def _mixed(self, x: Array | None, z: Array | None) -> Array:
        """From (rows, ·) values of the time-invariant or the time-varying covariates, or both."""
        parts = []
        if x is not None:
            own = slice(1, 1 + x.shape[1])
            parts.append(self.to_terms[own].T @ (x - self.centres[own]).T)
        if z is not None:
            own = slice(len(self.centres) - z.shape[1], None)
            parts.append(self.to_terms[own].T @ (z - self.centres[own]).T)
        return np.asarray(sum(parts))


class Ones(Margin):
    """The column of the mean curve."""

    by_subject = True

    @classmethod
    def of(cls, panel: Panel) -> Self:
        count = len(panel.terms)
        return cls(
            panel.terms[:1], np.arange(2), sparse.eye_array(count, 1).tocsc(), np.zeros(count)
        )

    def at(self, rows: Panel, unit_time: Array) -> Array:
        return np.ones((1, rows.n_subjects))


class Invariant(Margin):
    """Covariates that are constant within subjects."""

    by_subject = True

    @classmethod
    def of(cls, panel: Panel, columns: Columns) -> Self:
        return cls(columns.names, columns.bounds, columns.to_terms, _visit_centres(panel))

    def at(self, rows: Panel, unit_time: Array) -> Array:
        return self._mixed(rows.x, None)


@dataclass(frozen=True, eq=False)
class Varying(Margin):
    """Covariates that change within subjects, less the drift that all subjects share.

    That drift could not be told from the mean curve, which therefore takes its effect.
    """

    drift: Curves  # one for each column
    by_subject = False

    @classmethod
    def of(cls, panel: Panel, columns: Columns, basis: Basis) -> Self:
        """With the least-squares drift in that basis."""
        none = Curves(basis, np.zeros((basis.size, len(columns.values))))
        plain = cls(columns.names, columns.bounds, columns.to_terms, _visit_centres(panel), none)
        values = plain._mixed(None, panel.z)
        drift = np.linalg.pinv(basis(panel.unit_time), rcond=1e-10) @ values.T
        return replace(plain, drift=Curves(basis, drift))

    def at(self, rows: Panel, unit_time: Array) -> Array:
        return np.asarray(self._mixed(None, rows.z) - self.drift(unit_time).T)


class Averages(Margin):
    """Each subject's averages of time-varying covariates, less what the others predict."""

    by_subject = True

    @classmethod
    def of(cls, panel: Panel, columns: Columns) -> Self:
        centres = np.r_[1, panel.x.mean(axis=0), subject_averages(panel).mean(axis=0)]
        return cls(columns.names, columns.bounds, columns.to_terms, centres)

    def at(self, rows: Panel, unit_time: Array) -> Array:
        return self._mixed(rows.x, subject_averages(rows))


@dataclass(frozen=True, eq=False)
class OwnTrends(Varying):
    """Each subject's least-squares polynomial of a time-varying covariate, without its constant."""

    degrees: IntArray  # (P,) at most
    visits_per_degree: int  # a subject gets one degree for so many visits after its first

    def at(self, rows: Panel, unit_time: Array) -> Array:
        values, schedule = super().at(rows, unit_time), Schedule.of(rows)
        polynomials = afforded_polynomials(schedule, self.degrees.max(), self.visits_per_degree)
        trends = np.empty_like(values)
        for degree in np.unique(self.degrees):
            own = values[self.degrees == degree]
            trends[self.degrees == degree] = own - less_own(
                schedule, polynomials[1 : degree + 1], own
            )
        return trends


def afforded_polynomials(schedule: Schedule, degree: int, visits_per_degree: int) -> Array:
    """(degree + 1, N) orthonormal in each subject, and zero above what its visits afford."""
    afforded = (schedule.counts[schedule.subject] - 1) // visits_per_degree
    return np.asarray(
        own_polynomials(schedule, degree) * (np.arange(degree + 1)[:, None] <= afforded)
    )


def subject_averages(panel: Panel) -> Array:
    """(n, q) of the time-varying covariates."""
    return np.asarray(np.add.reduceat(panel.z, panel.starts[:-1]) / np.diff(panel.starts)[:, None])


def _visit_centres(panel: Panel) -> Array:
    return np.r_[0, panel.x.mean(axis=0), panel.z.mean(axis=0)]
