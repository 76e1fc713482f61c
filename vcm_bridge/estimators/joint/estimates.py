"""From the posterior to curves in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.mean import Mean, attendance
from vcm_bridge.estimators.joint.parts import EFFECTS, SELECTED
from vcm_bridge.estimators.joint.posterior import Intercept
from vcm_bridge.estimators.joint.sampler import Posterior
from vcm_bridge.model.bases import Stacked
from vcm_bridge.model.columns import descending
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans


@dataclass(frozen=True, eq=False)
class Estimates:
    model: Regression
    posterior: Posterior

    @cached_property
    def curves(self) -> Curves:
        """The terms' curves. The intercept is fitted to what the others leave of the response."""
        parts = [self._in_terms(name, self._means[name][None])[0] for name in self._effects]
        mean, coefficients = self._mean
        intercept = np.zeros((mean.basis.size, len(self.model.panel.terms)))
        intercept[:, 0] = coefficients * self.model.unit
        intercept[0, 0] += self.model.centre
        for part in parts:
            part[:, 0] = -part @ self._centres
        bases = [self.posterior.groups[name].basis for name in self._effects]
        return Curves(Stacked((mean.basis, *bases)), np.vstack([intercept, *parts]))

    @cached_property
    def subject_means(self) -> SubjectMeans | None:
        panel, shift = self.model.panel, self._attendance
        if "averages" not in self.posterior.groups:
            return SubjectMeans.of_attendance(len(panel.terms), shift)
        basis = self.posterior.groups["averages"].basis
        curves = self._in_terms("averages", self._means["averages"][None])[0]
        z = np.add.reduceat(panel.z, panel.starts[:-1]) / np.diff(panel.starts)[:, None]
        centres, low, high = (
            np.r_[1, measure(panel.x, axis=0), measure(z, axis=0)]
            for measure in (np.mean, np.min, np.max)
        )
        reach = settings.REACH * (high - low)
        limits = np.array([low - reach, high + reach])
        return SubjectMeans(Curves(basis, curves), centres, limits, shift)

    @cached_property
    def errors(self) -> ErrorModel:
        _ = self._mean  # which settles the covariance too
        return self.posterior.noise.in_units(self.model.unit)

    def working_model(self) -> WorkingModel:
        """For the inference, whose errors hold the part that subjects' averages predict too."""
        model, errors = self.model, self.errors
        response, weights = self._working_response()
        working = WorkingModel.of(model.panel, response, errors, weights)
        if (group := self.posterior.groups.get("averages")) is None:
            return working
        curves = group.columns.values.T @ self._means["averages"] * model.unit
        spread = np.linalg.qr(curves, mode="r") / np.sqrt(len(curves))
        functions = group.basis(model.panel.unit_time[: len(working.factors)])
        return replace(working, factors=np.hstack([working.factors, functions @ spread.T]))

    def intercept(self, shape: tuple[int, int]) -> Intercept:
        """What that many chains and draws of the intercept need, under the final errors."""
        model, _ = self.model, self.errors
        response = (self._working_response()[0] - model.centre) / model.unit
        mean = self._mean[0].fixed(self.posterior.noise.weights)
        return Intercept(mean, response, shape, model.centre, model.unit)

    @property
    def n_functions(self) -> int:
        """How many splines the terms' curves need. It takes three to follow two waves."""
        bases = [self.posterior.groups[name].basis for name in self._effects]
        return max((basis.size * (2 + basis.periodic) // 2 for basis in bases), default=1)

    def likely(self) -> list[str]:
        """The covariates that probably have curves: the unpenalised, then the strongest first."""
        found = [
            (not self.posterior.groups[name].kept, -np.float32(evidence), unit)
            for name in self._effects
            for unit, evidence, probability in zip(
                self.posterior.groups[name].columns.names,
                self.posterior.sums[name].evidence,
                self.posterior.sums[name].probabilities,
                strict=True,
            )
            if probability > 0.5
        ]
        return [unit for *_, unit in sorted(found, key=lambda entry: entry[:2])]

    def _working_response(self) -> tuple[Array, Array | None]:
        """(N,) in the user's units, and its weights unless they are all 1."""
        model, weights = self.model, self.model.weights
        if not model.wild.any():
            return model.panel.response, weights
        filled = model.centre + model.unit * model.response
        return filled, np.where(model.wild, 0.0, 1.0 if weights is None else weights)

    @cached_property
    def _attendance(self) -> Curves | None:
        """How far the mean of the visits that were made lies from the population's."""
        if self.model.schedule.common:
            return None
        basis, rest = self._mean[0].basis, self._rest - self._mean_values
        shift = attendance(basis, rest, self.posterior.noise.weights)
        return Curves(basis, shift[:, None] * self.model.unit)

    @property
    def _effects(self) -> list[str]:
        return [name for name in EFFECTS if name in self.posterior.groups]

    @cached_property
    def _centres(self) -> Array:
        panel = self.model.panel
        return np.r_[0, panel.x.mean(axis=0), panel.z.mean(axis=0)]

    @cached_property
    def _means(self) -> dict[str, Array]:
        """(P, K) each group's posterior mean, without the curves that hardly add to its fit."""
        means = {}
        for name, group in self.posterior.groups.items():
            sums = self.posterior.sums[name]
            means[name] = sums.curves / sums.sweeps
            if group.dense is None and name in SELECTED:
                self._prune(name, means[name])
        return means

    def _prune(self, name: str, curves: Array) -> None:
        """Zero the unlikely units, but keep the fit: correlated ones can share an effect."""
        group, weights = self.posterior.groups[name], self.posterior.noise.weights
        probabilities = self.posterior.sums[name].probabilities
        order, count = descending(probabilities), int(np.sum(probabilities > 0.5))
        while count < len(order):
            rest, dropped = group.columns.of(order[count:]), np.zeros_like(curves)
            dropped[rest] = curves[rest]
            values = group.values_of(dropped[None])
            if np.sum(values * weights(values)) <= settings.NEGLIGIBLE_FIT:
                curves[rest] = 0
                return
            count += 1 + count // 10

    def _in_terms(self, name: str, curves: Array) -> Array:
        """(S, K, terms) in the user's units, from (S, P, K) curves of a group's columns."""
        to_terms = self.posterior.groups[name].columns.to_terms
        return np.array([(to_terms @ draw).T for draw in curves]) * self.model.unit

    @cached_property
    def _values(self) -> dict[str, Array]:
        """(N,) each group's fit."""
        return {
            name: group.values_of(self._means[name][None])[0]
            for name, group in self.posterior.groups.items()
        }

    @cached_property
    def _rest(self) -> Array:
        """(N,) the response less the covariates' part, in which z is centred but has its trend."""
        panel, rest = self.model.panel, self.model.response.copy()
        first = 1 + len(panel.x_names)
        for name, group in self.posterior.groups.items():
            if group.columns.by_subject:
                rest -= self._values[name]
            elif name != "trends":
                curves = (group.columns.to_terms @ self._means[name])[first:]
                used = np.flatnonzero(curves.any(axis=1))
                rows = (panel.z[:, used] - self._centres[first + used]) @ curves[used]
                rest -= np.einsum("ak,ak->a", rows, group.basis(panel.unit_time))
        return rest

    @cached_property
    def _mean(self) -> tuple[Mean, Array]:
        """By generalised least squares, which allows for drop-out that earlier responses explain.

        That rests on the covariance, so the two are settled in turn. Both see the outliers and the
        subjects' own trends: clipping skewed errors would shift the curve off the mean.
        """
        noise, rest = self.posterior.noise, self._rest[None]
        groups = self.posterior.groups.items()
        # Residuals from the estimate alone would lack the chains' spread about it.
        spread = sum(
            self._values[name] - group.fitted for name, group in groups if name != "trends"
        )
        mean = Mean(self.model.bases, self._rest, noise.weights)

        def residuals() -> Array:
            return rest + spread - mean.values(mean.fit(rest, noise.weights), noise.weights)

        noise.settle(residuals)
        return mean, mean.fit(rest, noise.weights)[0]

    @cached_property
    def _mean_values(self) -> Array:
        return self.model.schedule.evaluate(self._mean[0].basis, self._mean[1])
