"""For each kind of term: its columns, and the response with the fit of the controls taken out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.clearing import Cleared, Clearing
from vcm_bridge.estimators.joint.columns import Columns, span
from vcm_bridge.estimators.joint.confounding import OwnTrends, slopes_on
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.fitted import Fitted
from vcm_bridge.estimators.joint.likelihood import Likelihood, likelihood_of
from vcm_bridge.estimators.joint.partial import Partial
from vcm_bridge.estimators.joint.wald import likely_shapes
from vcm_bridge.model.bases import Basis


@dataclass(frozen=True, eq=False)
class Leftovers(ABC):
    """The response is in units of `abs(model.unit)`.

    The curves of covariates that are no controls stay in it, and count as noise: taking out their
    estimates would overfit the residuals.
    """

    model: Regression
    fitted: Fitted
    columns: Columns
    weights: Precision

    @property
    @abstractmethod
    def clearing(self) -> Clearing: ...

    @abstractmethod
    def contrasts(self, weights: Array) -> Array:
        """(d, terms) weights of the terms' curves as weights of the columns of `clearing`."""

    @abstractmethod
    def names(self, columns: IntArray) -> list[str]:
        """The covariates that own these columns of `clearing`."""

    @abstractmethod
    def partial(self, cleared: Cleared, weights: Array) -> Partial:
        """The cleared columns' curves are the terms' times these (d, terms) weights."""

    @cached_property
    def functions(self) -> Array:
        """(T, K) the basis of the fit, in the response's unit here."""
        return self.fitted.curves.basis(self.model.schedule.times) / abs(self.model.unit)

    @cached_property
    def families(self) -> dict[Basis, Likelihood]:
        """The first is the default: where subjects spread out over time, so may effects.

        A curve is taken to be periodic only if the user says so: a wrong guess misses the ends.
        """
        bases, errors = self.model.bases, self.fitted.error_basis
        if self.fitted.basis != "periodic":
            bases = [errors.resized(bases[0].size)] if errors.log_spread else []
            bases += [basis for basis in self.model.bases if not basis.periodic]
        times, by_subject = self.model.schedule.times, self.columns.by_subject
        return {basis: likelihood_of(by_subject, self.weights, basis(times)) for basis in bases}

    def shapes(self, *, moving: bool) -> Likelihood:
        if moving not in self._shapes:
            by_subject, largest = self.columns.by_subject, self.model.bases[0]
            size = max(self.fitted.sizes[not by_subject], settings.SMALLEST_SIZE)
            factors = self.fitted.factors(self.model.schedule.times) / abs(self.model.unit)
            basis = largest.resized(min(size, largest.size))
            self._shapes[moving] = likely_shapes(
                by_subject, self.weights, basis, factors, moving=moving
            )
        return self._shapes[moving]

    @cached_property
    def _shapes(self) -> dict[bool, Likelihood]:
        return {}

    @cached_property
    def _likely(self) -> IntArray:
        places = {name: place for place, name in enumerate(self.columns.names)}
        units = [places[name] for name in self.fitted.likely if name in places]
        return self.columns.of(np.array(units, dtype=np.intp))

    @cached_property
    def _residual(self) -> Array:
        """(N,) the response less the fit's own prediction."""
        panel, first = self.model.panel, 1 + len(self.model.panel.x_names)
        coefficients, schedule = self.fitted.curves.coefficients, self.model.schedule
        rows = coefficients[:, 0] + panel.x @ coefficients[:, 1:first].T
        values = (
            panel.response / abs(self.model.unit) - schedule.curves(self.functions, rows[None])[0]
        )
        return values - self._varying_fit(np.arange(first, len(panel.terms)))

    def _varying_fit(self, terms: IntArray) -> Array:
        panel, curves = self.model.panel, self.fitted.curves
        terms = terms[self._nonzero[terms]]
        values = self.functions @ curves.coefficients[:, terms]
        z = panel.z[:, terms - 1 - len(panel.x_names)]
        return np.einsum("aj,aj->a", z, self.model.schedule.at_visits(values))

    @cached_property
    def _nonzero(self) -> BoolArray:
        return self.fitted.curves.nonzero

    def _curves(self, weights: Array) -> Array:
        """(T, d) the fitted curves that (d, terms) weights stand for."""
        return self.functions @ (self.fitted.curves.coefficients @ weights.T)

    @cached_property
    def _errors(self) -> Array:
        """(S, drawn, K) coefficients of the draws of γ − γ̂."""
        coefficients, count = self.fitted.varying_errors.coefficients, len(self.fitted.drawn)
        return (
            coefficients.T.reshape(-1, count, len(coefficients)) if count else np.empty((1, 0, 0))
        )

    @cached_property
    def _error_functions(self) -> Array:
        schedule = self.model.schedule
        return schedule.at_visits(self.fitted.varying_errors.basis(schedule.times))

    def _passed_on(self, columns: Array, errors: Array) -> Array:
        """(S, N) W times the fit of (N, a) columns with (S, a, K) curves, over √S."""
        if not errors.size:
            return np.zeros((1, len(columns)))
        functions = self._error_functions
        values = np.array([np.einsum("ak,ak->a", columns @ draw, functions) for draw in errors])
        return self.weights(values / abs(self.model.unit)) / np.sqrt(len(values))

    def _terms(self, columns: IntArray) -> IntArray:
        units = self.model.panel.units
        return np.array([j for name in self.names(columns) for j in units.get(name, ())], np.intp)


@dataclass(frozen=True, eq=False)
class SubjectLeftovers(Leftovers):
    """For β and the intercept, which is the curve where the terms have the values `origin`.

    Column 0 of `clearing` is the constant.
    """

    origin: Array  # (terms,)

    @cached_property
    def clearing(self) -> Clearing:
        panel, columns = self.model.panel, self.columns
        means = np.r_[0, panel.x.mean(axis=0), self.origin[1 + len(panel.x_names) :]]
        offsets = (means - self.origin) @ columns.to_terms
        values = np.vstack([np.ones(panel.n_subjects), columns.values + offsets[:, None]])
        sizes, owners = np.full(len(values), np.sqrt(panel.n_subjects)), np.r_[-1, columns.owners]
        room = max(int(panel.clusters.max()) + 1, panel.n_subjects // 4)
        return Clearing(values, _unchanged, sizes, owners, np.r_[0, 1 + self._likely], room)

    def contrasts(self, weights: Array) -> Array:
        return np.column_stack([weights[:, 0], weights[:, 1:] @ self.columns.to_terms[1:]])

    def names(self, columns: IntArray) -> list[str]:
        owners = np.unique(self.columns.owners[columns[columns > 0] - 1])
        return [self.columns.names[unit] for unit in owners]

    def partial(self, cleared: Cleared, weights: Array) -> Partial:
        panel, schedule = self.model.panel, self.model.schedule
        others = np.flatnonzero(self._nonzero[: 1 + len(panel.x_names)])[1 * self._nonzero[0] :]
        others = np.setdiff1d(others, self._terms(cleared.used))
        x = panel.x[:, others - 1]
        rows = (x - x.mean(axis=0)) @ self.fitted.curves.coefficients[:, others].T
        values = self._balanced + schedule.curves(self.functions, rows[None])[0]
        values += schedule.curves(self._curves(weights), cleared.values.T[None])[0]
        space = span(self.clearing.columns[cleared.used])
        weighted = self.weights(values[None])[0]
        return Partial(cleared.values, weighted, self._inherited, panel.clusters, space, 1.0)

    @cached_property
    def _balanced(self) -> Array:
        """The subjects' expected effects count as errors, less their drift through drop-out."""
        expected = self.fitted.confounded / abs(self.model.unit)
        return self._residual - expected + self.model.detrended(expected)

    @cached_property
    def _inherited(self) -> Array:
        panel, drawn = self.model.panel, np.array(self.fitted.drawn, np.intp)
        z = panel.z[:, drawn - 1 - len(panel.x_names)] - self.origin[drawn]
        return self._passed_on(z, self._errors)


@dataclass(frozen=True, eq=False)
class VisitLeftovers(Leftovers):
    """For γ. The weights ignore the subjects' levels, and z is cleared of their own trends.

    It is cleared of their averages too if those probably act, since they may then predict how
    the random effects change.
    """

    @cached_property
    def clearing(self) -> Clearing:
        columns, schedule, rapid = self.columns, self.model.schedule, self.columns.values
        if not self.fitted.exogenous:
            trends = OwnTrends(schedule, columns)
            degrees = np.where(
                np.isin(columns.names, self.fitted.trending)[columns.owners],
                trends.degrees(settings.LEAST_RAPID),
                trends.degrees(settings.BAND_RAPID),
            )
            lowest = ~np.isin(columns.names, self.fitted.levelled)[columns.owners]
            rapid = rapid - trends.trends(lowest.astype(np.intp), degrees)
            # What x predicts of the averages could not be told from β.
            averages, x = schedule.totals(rapid) / schedule.counts * lowest[:, None], self.model.x
            predicted = slopes_on(x, averages - averages.mean(axis=1, keepdims=True)).T @ x.values
            for j in np.flatnonzero(predicted.any(axis=1)):
                rapid[j] -= predicted[j, schedule.subject]
        sizes = np.sqrt(
            self.weights.energies(rapid) * schedule.at_visits(self.weights.diagonal).sum()
        )
        sizes = np.maximum(sizes, 1e-150)
        return Clearing(rapid, self.weights, sizes, columns.owners, self._likely, self._within // 5)

    def contrasts(self, weights: Array) -> Array:
        return weights @ self.columns.to_terms

    def names(self, columns: IntArray) -> list[str]:
        return [self.columns.names[unit] for unit in np.unique(self.columns.owners[columns])]

    def partial(self, cleared: Cleared, weights: Array) -> Partial:
        model, schedule = self.model, self.model.schedule
        others = model.detrended(self._whole_fit - self._varying_fit(self._terms(cleared.used)))
        if not self.fitted.exogenous:
            others -= (schedule.totals(others) / schedule.counts)[schedule.subject]
        values = model.detrended(self._residual - self.fitted.confounded / abs(model.unit)) + others
        values += np.einsum("ja,aj->a", cleared.values, schedule.at_visits(self._curves(weights)))
        spent = len(cleared.used) - len(cleared.values) + model.trend_space.shape[1]
        inflation = self._within / max(self._within - spent, self._within / 4)
        weighted, space = self.weights(values[None])[0], np.empty((0, 0))
        inherited = self._inherited(cleared, weights)
        return Partial(cleared.values, weighted, inherited, model.panel.clusters, space, inflation)

    def _inherited(self, cleared: Cleared, weights: Array) -> Array:
        """One clearing serves all basis functions, so it lets in some of the controls' error."""
        panel, drawn, errors = self.model.panel, np.array(self.fitted.drawn, np.intp), self._errors
        used = np.isin(drawn, self._terms(cleared.used))
        z = panel.z[:, drawn[used] - 1 - len(panel.x_names)]
        z = z - self.model.trend_space @ (self.model.trend_space.T @ z)
        errors = errors[::2]
        own = weights[:, drawn] @ errors
        columns = np.hstack([z, -cleared.values.T])
        return self._passed_on(columns, np.concatenate([errors[:, used], own], axis=1))

    @property
    def _within(self) -> int:
        return max(self.model.panel.n_visits - self.model.panel.n_subjects, 1)

    @cached_property
    def _whole_fit(self) -> Array:
        return self._varying_fit(self._terms(np.arange(len(self.columns.values))))


def _unchanged(values: Array) -> Array:
    return values
