"""Subjects' own curves and predictions, for binary and count responses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.latent_step import estimate_latent
from vcm_bridge.covariance.propagation import Working
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.families.distributions import NegativeBinomial
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.quadrature import average_mean, quantiles
from vcm_bridge.inference.new_groups import Conditioned, learnt_of_new_groups
from vcm_bridge.inference.posterior.draws import Posterior
from vcm_bridge.model.bases import Basis, Stacked
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.model.scaling import term_means
from vcm_bridge.model.smearing import MOST_COVARIATES, Smearing, features, fit_smearing
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.history import relevant_history
from vcm_bridge.results.subjects import SubjectModel


@dataclass(frozen=True, eq=False)
class FamilyModel(SubjectModel):
    """Residuals and random curves are on the link's scale, and predictions on the response's."""

    given_subject: bool = True  # whether the curves are; if not, they are population averages

    @cached_property
    def errors(self) -> ErrorModel:
        if self.own_errors is not None:
            return self.own_errors
        return estimate_latent(self.panel, self._own(self.panel), self.given_subject)

    @cached_property
    def working(self) -> Working:
        """The working responses of the fitted visits."""
        panel = self.panel
        predictor = self._given(panel, self._averages(panel))[0]
        return self._working(panel, predictor, self.factors(panel.unit_time))

    @cached_property
    def residuals(self) -> Array:
        return self.working.response - self.working.predictor

    @cached_property
    def smearing(self) -> Smearing | None:
        """The correction of new subjects' mean counts, if the fitted ones call for any."""
        panel = self.panel
        if panel.family == "binomial" or not self.given_subject:
            return None
        means = self.subject_means
        used = self.curves.nonzero[1:].any() or (means is not None and means.curves.nonzero.any())
        mean, variance = self.new_subject(panel)
        columns = self._features(panel, bool(used) and len(panel.terms) - 1 <= MOST_COVARIATES)
        clusters = panel.clusters[panel.subject_index]
        return fit_smearing(self.observations(panel), mean + variance / 2, columns, clusters)

    def observations(self, panel: Panel) -> Observations:
        """The panel's responses, with the fitted dispersion."""
        return Observations.of(panel, self.errors.dispersion)

    def population_mean(self, rows: Panel) -> Array:
        """(N,) the mean response of subjects of whom only the covariates and groups are known."""
        if not self.given_subject:
            return Observations.of(rows).mean(self._own(rows))
        mean, variance = self.new_subject(rows)
        if self.smearing is not None:
            mean = mean + self.smearing(self._features(rows, self.smearing.uses_covariates))
        return average_mean(self.observations(rows), mean, variance)

    def predictions(
        self, rows: Panel, history: Panel | None, level: float
    ) -> tuple[dict[str, Array], IntArray]:
        """(N,) columns of predictions and limits, and the subject's visits in the history."""
        history, known, teaches = relevant_history(rows, history, self.groups)
        mean, variance, learnt = self._conditioned(rows, history, known, teaches)
        observations = self.observations(rows)
        family, trials = observations.family, observations.trials
        # What the normal model misses of a new subject's mean fades as the history takes over.
        normal = average_mean(observations, *self.new_subject(rows))
        gap = family.link(self.population_mean(rows) / trials) - family.link(normal / trials)
        own = family.link(average_mean(observations, mean, variance) / trials)
        prediction = trials * family.mean(own + (1 - learnt) * gap)
        noise = self.noise_variance(self.panel.time_map.to_unit(rows.time))
        variance = self._with_curves(variance + noise, rows, history, known) - noise
        tails = ((1 - level) / 2, (1 + level) / 2)
        lower, upper = (quantiles(observations, mean, variance, tail) for tail in tails)
        low, high = (observations.mean(mean + ndtri(tail) * np.sqrt(variance)) for tail in tails)
        counts = np.where(known >= 0, np.diff(history.starts)[known], 0)
        return {
            "prediction": prediction,
            "lower": np.minimum(lower, prediction),
            "upper": np.maximum(upper, prediction),
            "mean_lower": np.minimum(low, prediction),
            "mean_upper": np.maximum(high, prediction),
        }, counts[rows.subject_index]

    def _conditioned(
        self, rows: Panel, history: Panel, known: IntArray, teaches: bool
    ) -> tuple[Array, Array, Array]:
        """(N,) the predictor's mean and variance, and the share that the history took of that."""
        to_unit, split = self.panel.time_map.to_unit, rows.n_visits
        averages, past_averages = self._averages(rows), self._averages(history)
        averages[known >= 0] = past_averages[known[known >= 0]]
        (mean, drift), (past, past_drift) = (
            self._given(rows, averages),
            self._given(history, past_averages),
        )
        drift = np.vstack([drift, past_drift])
        factors = self.factors(to_unit(np.r_[rows.time, history.time]))
        factors = np.hstack([factors, drift[:, drift.any(axis=0)]])
        before = np.sum(factors[:split] ** 2, axis=1)
        variance, between = before.copy(), self.groups.new_variance(rows)
        before += between
        if (known >= 0).any() or teaches:
            whole = np.hstack([factors[split:], self.groups.new_factors(history)])
            working = replace(self._working(history, past, whole), factors=factors[split:])
            scores, roots = working.posterior()
            for i in np.flatnonzero(known >= 0):
                new = slice(*rows.starts[i : i + 2])
                mean[new] += factors[new] @ scores[known[i]]
                variance[new] = np.sum((factors[new] @ roots[known[i]]) ** 2, axis=1)
            if teaches:
                precisions, left = working.schedule.weights, working.response - working.fitted
                given = Conditioned(history, precisions, left, working.factors, roots)
                own = factors[:split]
                shift, between = learnt_of_new_groups(self.groups, rows, own, known, given)
                mean += shift
        variance += between
        return mean, variance, 1 - variance / np.maximum(before, 1e-300)

    def history_noise(self, history: Panel) -> Array:
        factors = self.factors(self.panel.time_map.to_unit(history.time))
        predictor = self._given(history, self._averages(history))[0]
        return 1 / self._working(history, predictor, factors).schedule.weights

    def _working(self, panel: Panel, predictor: Array, factors: Array) -> Working:
        schedule = Schedule.by_visit(panel)
        return Working.start(self.observations(panel), schedule, predictor, factors).settled()

    def _scores(self, factors: Array) -> Array:
        return replace(self.working, factors=factors[: self.panel.n_visits]).posterior()[0]

    def _own(self, panel: Panel) -> Array:
        """(N,) the predictor on the scale of the fit's own curves."""
        times = self.panel.time_map.to_unit(panel.time)
        return self._expected(panel, self._averages(panel), times)[0] + self.groups.known(panel)

    def _given(self, panel: Panel, averages: Array) -> tuple[Array, Array]:
        """As `_expected`, given the subject and with its fitted groups."""
        times = self.panel.time_map.to_unit(panel.time)
        mean, drift = self._expected(panel, averages, times)
        mean = mean + self.groups.known(panel)
        return self.errors.given_subject(mean, self._seen.clip(times)), self.errors.scale * drift

    def new_subject(self, panel: Panel) -> tuple[Array, Array]:
        """(N,) the mean and the variance of the predictor. Beyond the visits the variance stays."""
        between = self.groups.new_variance(panel)
        return self._given(panel, self._averages(panel))[0], self._own_variance(panel) + between

    def _own_variance(self, panel: Panel) -> Array:
        factors = self.errors.factors(self._seen.clip(self.panel.time_map.to_unit(panel.time)))
        return np.asarray(np.sum(factors**2, axis=1))

    def _features(self, panel: Panel, with_covariates: bool) -> Array:
        times = self._reported.clip(self.panel.time_map.to_unit(panel.time))
        typical = self.curves.basis(times) @ (self.curves.coefficients @ term_means(self.panel))
        effects = self._expected(panel, self._averages(panel), times)[0] - typical
        own = features(typical, effects, self._own_variance(panel))
        if not with_covariates:
            return own
        return np.hstack([own, self._columns(panel, np.arange(1, len(self.panel.terms)))])


def drawn_errors(panel: Panel, posterior: object) -> ErrorModel | None:
    """The posterior mean of the random curves' covariance and of any dispersion, if drawn."""
    if not isinstance(posterior, Posterior) or (draws := posterior.errors) is None:
        return None
    dispersion = float(draws.noise.mean()) if panel.family == NegativeBinomial.name else None
    log_noise = np.log([[Observations.of(panel, dispersion).latent_noise()]])
    constant, root = Stacked((Basis(False, 1),)), draws.mean_root
    if isinstance(draws.basis, Curves):
        factors = Curves(draws.basis.basis, draws.basis.coefficients @ root)
    else:
        factors = Curves(draws.basis or constant, root)
    return ErrorModel(factors, Curves(constant, log_noise), dispersion)
