"""Subjects' own curves, and predictions that use them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import stdtrit

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.covariance.estimation import estimate_errors
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.smoothing import posterior_roots
from vcm_bridge.errors import DataError, listing
from vcm_bridge.inference.curve_variance import CurveVariance, covariates, curve_variance
from vcm_bridge.inference.effect_mean import mean_scores, subject_sums
from vcm_bridge.inference.forecast import Span, continue_factors, continue_trend
from vcm_bridge.inference.new_groups import Conditioned, learnt_of_new_groups
from vcm_bridge.inference.posterior.draws import Posterior, thinned
from vcm_bridge.inference.posterior.predictive import Predictive
from vcm_bridge.inference.residual_groups import estimate_groups
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans
from vcm_bridge.model.groups import GroupEstimate, Groups
from vcm_bridge.model.wild import is_wild, without_wild
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.results.history import relevant_history

_FEWEST_DEGREES = 4
_WEIGHT_OF_WILD = 1e-30
_MOST_BACKTESTED = 1000  # subjects
_DRAWS_FOR_SPREAD = 100  # of the curves, whose spread is a small part of a prediction's


@dataclass(frozen=True, eq=False)
class Predictions:
    """(N,) values at a panel's visits, in its own order."""

    mean: Array
    variance: Array  # of a new measurement about `mean`
    n_earlier: IntArray  # the subject's visits in the history


@dataclass(frozen=True, eq=False)
class SubjectModel:
    """A fit's curves with a model of its errors: the method's own, or else its residuals'."""

    method: str
    panel: Panel
    curves: Curves
    inference: Inference | None
    own_errors: ErrorModel | None
    subject_means: SubjectMeans | None
    tame: bool = field(default=False, kw_only=True)  # whether wild responses are left out
    drawn: Posterior | None = field(default=None, kw_only=True)  # whose means the curves are
    own_groups: tuple[GroupEstimate, ...] = field(default=(), kw_only=True)

    @cached_property
    def groups(self) -> Groups:
        """The groups' effects: the method's own, or else, with `errors`, its residuals'."""
        panel = self.panel
        if self.own_groups or self.own_errors or not (panel.groupings and panel.continuous):
            return Groups(panel, self.own_groups)
        return Groups(panel, self._from_residuals[0])

    @cached_property
    def errors(self) -> ErrorModel:
        """The random curves' factors and the noise."""
        return self.own_errors or self._from_residuals[1]

    @cached_property
    def _from_residuals(self) -> tuple[tuple[GroupEstimate, ...], ErrorModel]:
        panel, residuals = self.panel, self.unexplained
        weights = None if panel.weights is None else self._weights(panel)
        if self.tame:
            residuals = without_wild(panel, self.wild(panel)) - panel.response + residuals
        if panel.groupings and not self.own_groups:
            return estimate_groups(panel, residuals, weights)
        return (), estimate_errors(panel, residuals - self.groups.known(panel), weights)

    @property
    def source(self) -> str:
        """Where `errors` came from, in words."""
        unseparated = bool(self.panel.groupings and not self.groups.estimates)
        mixed = ", and include the groups' effects" * unseparated
        if self.own_errors is not None:
            return f"estimated by {self.method} itself, together with its curves{mixed}"
        return f"estimated from the residuals of {self.method}{mixed}"

    @cached_property
    def unexplained(self) -> Array:
        """(N,) the response less what the covariates alone lead one to expect."""
        panel = self.panel
        return panel.response - self._expected(panel, self._averages(panel), panel.unit_time)[0]

    @cached_property
    def residuals(self) -> Array:
        """(N,) less the groups' expected effects too."""
        return self.unexplained - self.groups.known(self.panel)

    @cached_property
    def curve_variance(self) -> CurveVariance:
        """The uncertainty of the fitted mean.

        A penalised method's intervals are for a debiased estimate, noisier than the one that
        predicts. Without its own errors they are scaled down to least squares' average, if
        above it.
        """
        found = curve_variance(self.panel, self.curves, self.inference, self.total_variance)
        if self.own_errors is not None or self.inference is None:
            return found
        plain = curve_variance(self.panel, self.curves, None, self.total_variance)
        excess = self._mean_share(found) / self._mean_share(plain)
        return replace(found, variances=found.variances / max(excess, 1))

    @cached_property
    def centre(self) -> Array:
        """(L,) the weights about which those of subjects with a history lie."""
        if self.drawn is not None:  # the likelihood has already centred them
            return np.zeros(self.errors.factors.coefficients.shape[1])
        factors, noise = self.errors.factors(self.panel.unit_time), self.visit_noise(self.panel)
        return mean_scores(*subject_sums(self.panel, factors, noise, self.residuals))

    def noise_variance(self, unit_time: Array) -> Array:
        """(T,) which keeps its end values beyond the visits."""
        return np.asarray(np.exp(self.errors.log_noise(self._seen.clip(unit_time))[:, 0]))

    def visit_noise(self, panel: Panel) -> Array:
        """(N,) the noise's variance at visits with responses. A wild one says next to nothing."""
        noise = self.noise_variance(self.panel.time_map.to_unit(panel.time)) / self._weights(panel)
        return np.where(self.wild(panel), noise / _WEIGHT_OF_WILD, noise)

    def total_variance(self, unit_time: Array) -> Array:
        """(T,) of a residual: the random curve's plus the noise's."""
        factors = self.errors.factors(self._seen.clip(unit_time))
        return np.asarray(np.sum(factors**2, axis=1) + self.noise_variance(unit_time))

    def factors(self, unit_time: Array) -> Array:
        """(T, L) the random curves' factors. Only columns of one call belong together."""
        return continue_factors(self.errors.factors, self.errors.log_noise, self._seen, unit_time)

    def all_factors(self, unit_time: Array) -> Array:
        """(T, L') `factors`, and those of the part that the covariates' averages predict."""
        averages = self._averages(self.panel)
        spread = np.linalg.qr(averages - averages.mean(axis=0), mode="r") / np.sqrt(len(averages))
        return np.hstack([self.factors(unit_time), self._mean_curves(unit_time) @ spread.T])

    def random_effects(self, unit_time: Array) -> Array:
        """(T, n) each fitted subject's expected random curve, given its visits."""
        panel = self.panel
        factors = self.factors(np.r_[panel.unit_time, unit_time])
        expected = self._mean_curves(unit_time) @ self._averages(panel).T
        return np.asarray(expected + factors[panel.n_visits :] @ self._scores(factors).T)

    def own_effects(self) -> Array:
        """(N,) the expected random effect at each fitted visit, less the part in `residuals`."""
        factors = self.factors(self.panel.unit_time)
        return np.asarray(np.sum(factors * self._scores(factors)[self.panel.subject_index], axis=1))

    def covariate_variance(self) -> float:
        """The variance that the covariates' curves give the response, averaged over the visits."""
        used = np.flatnonzero(self.curves.nonzero[1:]) + 1
        values, panel = self._columns(self.panel, used), self.panel
        # A covariate's drift in time is no difference between subjects: it joins the mean curve.
        trend = legvander(2 * panel.unit_time - 1, min(3, len(np.unique(panel.time)) - 1))
        values = values - trend @ np.linalg.lstsq(trend, values, rcond=None)[0]
        return float(np.mean(np.sum(values * self.curves(panel.unit_time, used), axis=1) ** 2))

    def predict(self, rows: Panel, history: Panel | None) -> Predictions:
        """The best linear prediction at `rows`. Both panels are prepared as the fit's was."""
        history, known, teaches = relevant_history(rows, history, self.groups)
        to_unit, split = self.panel.time_map.to_unit, rows.n_visits
        times, past = to_unit(rows.time), to_unit(history.time)
        averages, past_averages = self._averages(rows), self._averages(history)
        averages[known >= 0] = past_averages[known[known >= 0]]
        mean, drift = self._expected(rows, averages, times)
        past_mean, past_drift = self._expected(history, past_averages, past)
        mean, between = mean + self.groups.known(rows), self.groups.new_variance(rows)
        factors, drift = self.factors(np.r_[times, past]), np.vstack([drift, past_drift])
        factors = np.hstack([factors, drift[:, drift.any(axis=0)]])
        unknown, noise = np.sum(factors[:split] ** 2, axis=1), self.visit_noise(history)
        if self.subject_means is not None:
            attending = self.subject_means.of_attending(self._reported.clip(times))
            mean += attending * (known < 0)[rows.subject_index]
        if (seen := (known >= 0)[rows.subject_index]).any() or teaches:
            residuals = history.response - past_mean - self.groups.known(history)
            scores, roots = self._condition(history, factors[split:], noise, residuals)
            own = factors[:split]
            mean += seen * np.vecdot(own, scores[known][rows.subject_index])
            spread = Schedule.by_visit(rows).transform(own, roots[known])
            unknown = np.where(seen, np.vecdot(spread, spread), unknown)
            if teaches:
                left = residuals - np.vecdot(factors[split:], scores[history.subject_index])
                given = Conditioned(history, 1 / noise, left, factors[split:], roots)
                shift, between = learnt_of_new_groups(self.groups, rows, own, known, given)
                mean += shift
        variance = self._with_curves(
            unknown + between + self.noise_variance(times) / self._weights(rows),
            rows,
            history,
            known,
        )
        counts = np.where(known >= 0, np.diff(history.starts)[known], 0)
        return Predictions(mean, variance, counts[rows.subject_index])

    def multiplier(self, level: float, has_history: BoolArray) -> Array:
        """(N,) how many standard deviations each interval reaches.

        This is Student's quantile, since the variances come from only so many subjects. With a
        history it moves up towards the backtest's own, as far as Student's covered too few of that.
        """
        panel = self.panel
        modelled = any(one.name == panel.cluster_name for one in self.groups.estimates)
        degrees = panel.n_subjects - 1 if modelled else panel.clusters.max()
        plain = float(stdtrit(max(degrees, _FEWEST_DEGREES), (1 + level) / 2))
        wider = plain
        if has_history.any():
            errors, clusters = self._backtest
            excess = np.bincount(clusters, (errors > plain) - (1 - level))
            if excess.sum() > np.sqrt(excess @ excess):
                trust = float(1 - excess @ excess / excess.sum() ** 2)  # James and Stein's 1 − 1/z²
                wider += trust * max(float(np.quantile(errors, level)) - plain, 0)
        return np.where(has_history, wider, plain)

    @cached_property
    def _backtest(self) -> tuple[Array, IntArray]:
        """Standardised errors on fitted subjects' last third of visits, and their clusters."""
        panel = self.panel
        index, counts = panel.subject_index, np.diff(panel.starts)
        late = np.arange(panel.n_visits) >= (panel.starts[1:] - counts // 3)[index]
        asked = late & ~self.wild(panel) & (index % (1 + panel.n_subjects // _MOST_BACKTESTED) == 0)
        if not asked.any():
            return np.empty(0), np.empty(0, np.intp)
        found = self.predict(panel.take(asked), panel.take(~late))
        errors = np.abs(panel.response[asked] - found.mean) / np.sqrt(found.variance)
        return errors, panel.clusters[index[asked]]

    def _with_curves(self, variance: Array, rows: Panel, history: Panel, known: IntArray) -> Array:
        """Add the curves' uncertainty, of which a subject's history takes up a part.

        At the covariates that the subject has had, the curves' error acts as more random effect
        and noise, and so scales the variance. That of a change of covariates is added in full.
        """
        if self.drawn is not None:
            return np.asarray(variance + self._drawn_variance(self.drawn, rows, history, known))
        curves, times = self.curve_variance, self.panel.time_map.to_unit(rows.time)
        names = [self.panel.terms[j] for j in curves.terms]
        values = covariates(rows, names)
        usual = _subject_averages(history, covariates(history, names))[known][rows.subject_index]
        usual = np.where(known[rows.subject_index, None] >= 0, usual, values)
        share = curves.at(usual, times) / self.total_variance(times) + self._overfit
        added = curves.of_step(values - usual, times) + self.groups.known_variance(rows)
        return np.asarray(variance * (1 + share) + added)

    def _drawn_variance(
        self, posterior: Posterior, rows: Panel, history: Panel, known: IntArray
    ) -> Array:
        """(N,) the variance of the predictions over the draws of curves and groups."""
        assert posterior.errors is not None
        fewer = thinned(posterior, max(1, int(np.prod(posterior.shape)) // _DRAWS_FOR_SPREAD))
        expected = Predictive(self.panel, fewer, posterior.errors, self.subject_means).expected
        predictions = expected(rows)
        if (seen := (known >= 0)[rows.subject_index]).any():
            factors = self.factors(self.panel.time_map.to_unit(np.r_[rows.time, history.time]))
            own, past = np.split(factors, [rows.n_visits])
            weighted, schedule = (
                past / self.history_noise(history)[:, None],
                Schedule.by_visit(history),
            )
            information = np.eye(past.shape[1]) + schedule.products(weighted, past)
            scores = schedule.scores(weighted, expected(history)).transpose(1, 2, 0)
            taken = np.asarray(np.linalg.solve(information, scores), float)[known].transpose(
                2, 0, 1
            )
            predictions -= seen * Schedule.by_visit(rows).curves(own, taken)
        return np.asarray(predictions.var(axis=0))

    def history_noise(self, history: Panel) -> Array:
        """(N,) the variance of each visit about its subject's curve, on the link's scale."""
        return self.visit_noise(history)

    @cached_property
    def _overfit(self) -> float:
        """Residuals lack the share of the errors' variance that went into the fitted curves."""
        return self._mean_share(self.curve_variance) if self.own_errors is None else 0.0

    def _mean_share(self, curves: CurveVariance) -> float:
        panel = self.panel
        values = covariates(panel, [panel.terms[j] for j in curves.terms])
        shares = curves.at(values, panel.unit_time) / self.total_variance(panel.unit_time)
        return float(np.mean(shares))

    @cached_property
    def _seen(self) -> Span:
        return Span(float(self.panel.unit_time.min()), float(self.panel.unit_time.max()))

    @cached_property
    def _reported(self) -> Span:
        return Span(float(self.panel.time_map.to_unit(self.panel.time_map.grid())[0]), 1.0)

    def _scores(self, factors: Array) -> Array:
        """(n, L) the fitted subjects' expected weights, given factors that begin with theirs."""
        panel = self.panel
        own = factors[: panel.n_visits]
        return self._condition(panel, own, self.visit_noise(panel), self.residuals)[0]

    def _condition(
        self, panel: Panel, factors: Array, noise: Array, residuals: Array
    ) -> tuple[Array, Array]:
        """Each subject's weights: their (n, L) posterior means, and roots of their covariances."""
        grams, scores = subject_sums(panel, factors, noise, residuals)
        roots = posterior_roots(grams, np.eye(factors.shape[1]))
        scores[:, : len(self.centre)] += self.centre
        return (roots @ (roots.mT @ scores[..., None]))[..., 0], roots

    def _weights(self, panel: Panel) -> Array:
        """(N,) over the mean of the fitted visits'."""
        if panel.weights is None or self.panel.weights is None:
            return np.ones(panel.n_visits)
        return np.asarray(panel.weights / self.panel.weights.mean())

    def wild(self, panel: Panel) -> BoolArray:
        """(N,) the responses that are left out."""
        if not self.tame:
            return np.zeros(panel.n_visits, bool)
        return is_wild(panel.response, self.panel.response)

    def _averages(self, panel: Panel) -> Array:
        """(n, d) each subject's centred averages of the covariates that predict random effects."""
        if self.subject_means is None:
            return np.empty((panel.n_subjects, 0))
        used = np.flatnonzero(self.subject_means.curves.nonzero)
        values = self._columns(panel, used)
        return self.subject_means.centred(_subject_averages(panel, values), used)

    def _mean_curves(self, unit_time: Array) -> Array:
        """(T, d) the curves by which `_averages` are multiplied."""
        if self.subject_means is None:
            return np.empty((len(unit_time), 0))
        curves = self.subject_means.curves
        return curves(self._reported.clip(unit_time), np.flatnonzero(curves.nonzero))

    def _columns(self, panel: Panel, positions: IntArray) -> Array:
        names = [self.panel.terms[j] for j in positions]
        if missing := set(names) - {INTERCEPT, *panel.terms}:
            raise DataError(f"The panel to predict lacks {listing(sorted(missing))}. Add them.")
        return covariates(panel, names)

    def _expected(self, panel: Panel, averages: Array, unit_time: Array) -> tuple[Array, Array]:
        """(N,) the mean given covariates alone, and (N, 4) factors of its error as a forecast."""
        used = np.flatnonzero(self.curves.nonzero)
        values = np.hstack([self._columns(panel, used), averages[panel.subject_index]])

        def curves(times: Array) -> Array:
            return np.hstack([self.curves(times, used), self._mean_curves(times)])

        mean = np.sum(values * curves(self._reported.clip(unit_time)), axis=1)
        drift = np.zeros((len(values), 4))
        for anchors, beyond in self._reported.ends(unit_time):
            trend, errors = continue_trend(values @ curves(anchors).T, beyond)
            mean += trend
            drift[:, slice(2, 4) if (unit_time[beyond > 0] > 1).any() else slice(2)] = errors
        return mean, drift


def _subject_averages(panel: Panel, values: Array) -> Array:
    return np.asarray(np.add.reduceat(values, panel.starts[:-1]) / np.diff(panel.starts)[:, None])
