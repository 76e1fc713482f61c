"""From the posterior to curves in the user's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.columns import descending
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.fitted import Fitted
from vcm_bridge.estimators.joint.mean import Mean
from vcm_bridge.estimators.joint.sampler import Posterior
from vcm_bridge.model.bases import Stacked
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans

EFFECTS = ("x", "kept x", "z", "kept z")  # the groups whose curves are the terms' own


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
        if "averages" not in self.posterior.groups:
            return None
        panel, basis = self.model.panel, self.posterior.groups["averages"].basis
        curves = self._in_terms("averages", self._means["averages"][None])[0]
        z = np.add.reduceat(panel.z, panel.starts[:-1]) / np.diff(panel.starts)[:, None]
        centres, low, high = (
            np.r_[1, measure(panel.x, axis=0), measure(z, axis=0)]
            for measure in (np.mean, np.min, np.max)
        )
        reach = settings.REACH * (high - low)
        return SubjectMeans(Curves(basis, curves), centres, np.array([low - reach, high + reach]))

    @cached_property
    def errors(self) -> ErrorModel:
        """The sampler's, refitted with the outliers and the subjects' own trends left in."""
        noise, groups = self.posterior.noise, self.posterior.groups
        residuals = np.atleast_2d(self._rest - self._mean_values)
        for name, group in groups.items():
            if name != "trends":
                residuals = residuals + self._values[name] - group.fitted
        for _ in range(3):
            noise.update(residuals)
        log_noise = noise.log_noise.copy()
        log_noise[0] += 2 * np.log(abs(self.model.unit))
        return ErrorModel(
            Curves(
                Stacked((noise.covariance.basis,)), noise.covariance.root * abs(self.model.unit)
            ),
            Curves(Stacked((noise.noise_basis,)), log_noise[:, None]),
        )

    def fitted(self) -> Fitted:
        model, groups, curves = self.model, self.posterior.groups, self.curves
        confounded = self._values.get("averages", np.zeros(model.panel.n_visits)) * model.unit
        errors = self.errors
        return Fitted(
            model.basis,
            model.exogenous,
            model.weights,
            curves,
            errors.factors,
            errors.log_noise,
            confounded,
            *self._varying_errors(),
            likely=[unit for name in reversed(self._effects) for unit in self._likely(name)],
            levelled=self._suspects("averages"),
            trending=self._suspects("trends"),
            sizes=[groups[name].basis.size if name in groups else 0 for name in ("x", "z")],
        )

    def _suspects(self, name: str) -> list[str]:
        if (group := self.posterior.groups.get(name)) is None:
            return []
        return self._likely(name) if group.dense is None else list(group.columns.names)

    def _likely(self, name: str) -> list[str]:
        probabilities = self.posterior.sums[name].probabilities
        names = self.posterior.groups[name].columns.names
        order = descending(self.posterior.sums[name].evidence)
        return [names[unit] for unit in order if probabilities[unit] > 0.5]

    def _varying_errors(self) -> tuple[Curves, list[int]]:
        """Draws of γ less the estimate, for the terms where any is not zero."""
        bases, parts = [], []
        for name in (name for name in self._effects if name.endswith("z")):
            bases.append(self.posterior.groups[name].basis)
            parts.append(self._in_terms(name, self.posterior.draws[name] - self._means[name]))
        if not parts:
            return Curves(Stacked(()), np.empty((0, 0))), []
        errors = np.concatenate(parts, axis=1)
        drawn = np.flatnonzero(errors.any(axis=(0, 1)))
        coefficients = errors[:, :, drawn].transpose(1, 0, 2).reshape(errors.shape[1], -1)
        return Curves(Stacked(tuple(bases)), coefficients), drawn.tolist()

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
            if group.dense is None and name in ("x", "z"):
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
        """It sees the outliers: clipping skewed errors would shift it off the mean."""
        weights = self.posterior.noise.weights.for_mean()
        mean = Mean(self.model.bases, self._rest, weights)
        return mean, mean.fit(self._rest[None], weights)[0]

    @cached_property
    def _mean_values(self) -> Array:
        return self.model.schedule.evaluate(self._mean[0].basis, self._mean[1])
