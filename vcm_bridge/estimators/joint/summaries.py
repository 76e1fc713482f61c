"""From the sampler's draws to the posterior in the user's units, and to its means."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.attendance import attendance
from vcm_bridge.estimators.joint.model import Model
from vcm_bridge.estimators.joint.priors import smooth_shapes
from vcm_bridge.estimators.joint.responses import Response
from vcm_bridge.estimators.joint.sampling import Draws, TermDraws
from vcm_bridge.inference.posterior.curve_draws import CurveDraws, Part, parts_of
from vcm_bridge.inference.posterior.draws import ErrorDraws, GroupDraws, Posterior, mean_curves
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans
from vcm_bridge.terms.margins import Varying, subject_averages
from vcm_bridge.terms.term import Role, Term

_TREND_NOISE = 0.01  # the variance, beside a trend's own, that smoothing it may leave
_MOST_TIMES = 400  # at which the intercept takes up the drift of time-varying covariates


@dataclass(frozen=True, eq=False)
class Summaries:
    model: Model
    response: Response  # as the chains saw it
    draws: Draws

    @cached_property
    def posterior(self) -> Posterior:
        curves = [self._intercept()]
        for term, draws in self._of(Role.EFFECT):
            to_terms = term.covariates.to_terms.tolil()
            to_terms[0] = -term.covariates.centres @ term.covariates.to_terms
            curves += self._parts(term, draws, to_terms)
        averages = [
            part
            for term, draws in self._of(Role.AVERAGE)
            for part in self._parts(term, draws, term.covariates.to_terms)
        ]
        inclusion = self.by_term(
            [draws.included.mean(axis=0) for _, draws in self._of(Role.EFFECT)]
        )
        groups = zip(self.model.groups, self.draws.groups, strict=True)
        effects = tuple(
            GroupDraws(one.grouping.name, one.basis, weights.mT @ factors, factors.mT)
            for one, (own, weights) in groups
            for factors in [self.response.unit * own]
        )
        return Posterior(
            curves, self.error_draws, inclusion, averages=tuple(averages) or None, groups=effects
        )

    @cached_property
    def curves(self) -> Curves:
        return mean_curves(self.posterior)

    @cached_property
    def errors(self) -> ErrorModel:
        """The posterior means of the covariance and of the log of the noise's variance."""
        noise = self.model.noise.curves
        log_noise = noise.coefficients @ self.draws.noise.mean(axis=(0, 1))
        log_noise[0] += 2 * np.log(abs(self.response.unit))
        factors = Curves(self.model.basis, self._mean_root(self._roots))
        return self.response.error_model(factors, Curves(noise.basis, log_noise[:, None]))

    @cached_property
    def subject_means(self) -> SubjectMeans | None:
        panel, shift, unit = self.model.panel, None, self.response.unit
        if self.response.has_noise and panel.common_times is None:
            known = sum(self._values(role) for role in (Role.MEAN, Role.EFFECT, Role.AVERAGE))
            residuals = unit * (self.response.values - known - self._group_values)
            shift = attendance(panel, self._of(Role.MEAN)[0][0].time, residuals, self.errors)
        if averages := self._of(Role.AVERAGE):
            term = averages[0][0]  # all have its basis and centres
            parts = [one.covariates.to_terms @ own.mean(term.time.size) for one, own in averages]
            curves = unit * np.sum(parts, axis=0).T
            values = np.column_stack([np.ones(panel.n_subjects), panel.x, subject_averages(panel)])
            reach = settings.REACH * np.ptp(values, axis=0)
            limits = np.array([values.min(axis=0) - reach, values.max(axis=0) + reach])
            return SubjectMeans(Curves(term.time, curves), term.covariates.centres, limits, shift)
        return SubjectMeans.of_attendance(len(panel.terms), shift)

    def working_model(self, wild: BoolArray) -> WorkingModel:
        """For the inference, whose errors also hold what the subjects' averages predict.

        They hold the effects of groups of whole subjects too, as if each subject had its own.
        """
        model, panel = self.model, self.model.panel
        own = model.basis(panel.unit_time) @ self._mean_root(self.draws.roots)
        response = self.response.revised(sum(map(self._values, Role), self._group_values), own)
        working = response.working_model(panel, self.errors, wild)
        for term, draws in self._of(Role.AVERAGE):
            curves = term.fitted_columns.T @ draws.mean(term.time.size) * response.unit
            spread = np.linalg.qr(curves, mode="r") / np.sqrt(len(curves))
            factors = term.time(panel.unit_time[: len(working.factors)]) @ spread.T
            working = replace(working, factors=np.hstack([working.factors, factors]))
        for groups, effects in zip(model.groups, self.posterior.groups, strict=True):
            if groups.hold_subjects:
                functions = groups.basis(panel.unit_time[: len(working.factors)])
                factors = functions @ self._mean_root(effects.roots)
                working = replace(working, factors=np.hstack([working.factors, factors]))
        return working

    def by_term(self, values: list[Array]) -> Array:
        """(terms,) from the (U,) values of each term of effects. The intercept gets NaN."""
        panel = self.model.panel
        found = np.r_[np.nan, np.zeros(len(panel.terms) - 1)]
        for (term, _), own in zip(self._of(Role.EFFECT), values, strict=True):
            for name, value in zip(term.covariates.names, own, strict=True):
                found[list(panel.units[name])] = value
        return found

    def _of(self, role: Role) -> list[tuple[Term, TermDraws]]:
        pairs = zip(self.model.terms, self.draws.terms, strict=True)
        return [(term, draws) for term, draws in pairs if term.role is role]

    def _values(self, role: Role) -> Array:
        """(N,) the posterior mean of those terms, in the sampler's units."""
        panel = self.model.panel
        found = [term.values(panel, draws.mean(term.time.size)) for term, draws in self._of(role)]
        return np.asarray(sum(found, np.zeros(panel.n_visits)))

    @cached_property
    def _group_values(self) -> Array:
        """(N,) the posterior mean of the groups' effects, in the sampler's units."""
        pairs = zip(self.model.groups, self.posterior.groups, strict=True)
        found = [groups.values(draws.effects.mean(axis=(0, 1))) for groups, draws in pairs]
        return np.asarray(sum(found, np.zeros(self.model.panel.n_visits)) / self.response.unit)

    def _parts(self, term: Term, draws: TermDraws, to_terms: sparse.sparray) -> list[Part]:
        loadings = sparse.csr_array(to_terms.T) * self.response.unit
        return parts_of(term.time, draws.coefficients, loadings, self.draws.shape)

    def _intercept(self) -> Part:
        """The mean curve, less each time-varying covariate's drift times its curve.

        That product is carried to the mean's basis as the smoothest curve through it.
        """
        (mean, draws), panel = self._of(Role.MEAN)[0], self.model.panel
        coefficients, times = draws.coefficients.toarray(), np.unique(panel.unit_time)
        times = times[np.linspace(0, len(times) - 1, min(len(times), _MOST_TIMES)).astype(int)]
        spreads = (1 + mean.time.cycles) ** -2.0
        smoother = spreads[:, None] * np.linalg.pinv(mean.time(times) * spreads, rcond=1e-7)
        for term, draws in self._of(Role.EFFECT):
            if isinstance(term.covariates, Varying):
                drift, size = term.covariates.drift, term.time.size
                products = np.einsum(
                    "mt,td,tk->dkm", smoother, drift.basis(times), term.time(times)
                )
                mixed = draws.coefficients @ sparse.kron(
                    drift.coefficients.T, sparse.eye_array(size)
                )
                coefficients -= mixed.toarray() @ products.reshape(-1, mean.time.size)
        coefficients *= self.response.unit
        coefficients[:, 0] += self.response.centre
        shaped = coefficients.reshape(*self.draws.shape, -1, 1)
        return CurveDraws(mean.time, shaped, np.eye(1, len(panel.terms)))

    @cached_property
    def error_draws(self) -> ErrorDraws:
        noise, model = self.draws.noise, self.model
        if not self.response.has_noise:
            return ErrorDraws(
                np.full((1, 1), self.errors.dispersion or 1.0), model.basis, self._roots
            )
        level = np.exp(noise[..., 0]) * self.response.unit**2
        if noise.shape[2] == 1:
            return ErrorDraws(level, model.basis, self._roots)
        trend = Curves(model.noise_basis, model.noise.curves.coefficients[:, 1:])
        return ErrorDraws(level, model.basis, self._roots, None, trend, None, noise[..., 1:])

    @cached_property
    def _roots(self) -> Array:
        """Of the covariance of all that a subject's averages do not predict of its random curve.

        So it includes the variation of the own trends between subjects.
        """
        roots = self.draws.roots
        for term, draws in self._of(Role.TREND):
            extra = self._trend_roots(term, draws.coefficients)
            whole = np.broadcast_to(roots, (*self.draws.shape, *roots.shape[2:]))
            roots = np.concatenate([whole, extra.reshape(*whole.shape[:3], -1)], axis=3)
        return roots * abs(self.response.unit)

    def _trend_roots(self, term: Term, slopes: sparse.csr_array) -> Array:
        """(draws, K, ·) from the subjects' trends as smooth curves, and (draws, P) slopes."""
        model, panel, used = self.model, self.model.panel, np.unique(slopes.indices)
        size = min(int(term.covariates.degrees.max()) + 1, model.basis.size)  # type: ignore[attr-defined]
        functions, schedule = model.basis.resized(size)(panel.unit_time), Schedule.by_visit(panel)
        prior = np.linalg.inv(smooth_shapes(model.basis)[min(2, size - 1), :size, :size])
        smoother = np.linalg.inv(schedule.products(functions, functions) + _TREND_NOISE * prior)
        roots = np.zeros((slopes.shape[0], model.basis.size, size))
        if len(used):
            own = schedule.scores(
                schedule.transform(functions, np.asarray(smoother, float)),
                term.fitted_columns[used],
            )
            curves = (slopes[:, used] @ own.reshape(len(used), -1)).reshape(len(roots), -1, size)
            values, vectors = np.linalg.eigh(curves.mT @ curves / panel.n_subjects)
            roots[:, :size] = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT
        return roots

    @staticmethod
    def _mean_root(roots: Array) -> Array:
        """(K, ·) a root of the mean covariance, without the directions that no draw has."""
        flat = np.moveaxis(roots, 2, 3).reshape(-1, roots.shape[2])
        values, vectors = np.linalg.eigh(flat.T @ flat / (roots.shape[0] * roots.shape[1]))
        return np.asarray(
            (vectors * np.sqrt(np.maximum(values, 0)))[:, values >= 1e-14 * values[-1]]
        )
