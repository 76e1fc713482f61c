"""From the chains' draws to the posterior of a `joint` fit, in the user's units."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from time import process_time

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.covariance.smoothing import EVIDENCE
from vcm_bridge.estimators.joint.chains import GroupDraws, run_chains
from vcm_bridge.estimators.joint.group import Group
from vcm_bridge.estimators.joint.mean import MeanPosterior
from vcm_bridge.estimators.joint.parts import EFFECTS
from vcm_bridge.inference.posterior.draws import CurveDraws, ErrorDraws, Posterior
from vcm_bridge.inference.posterior.observation import white_log_density
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class Intercept:
    """The mean curve's model beside covariates that are only centred, and the response's units."""

    mean: MeanPosterior
    response: Array  # (N,) less `centre`, over `unit`
    shape: tuple[int, int]  # chains, and draws in each
    centre: float = 0.0
    unit: float = 1.0


@dataclass(frozen=True, eq=False)
class Continuation:
    """Calling it runs the fit's chains on, with the covariances held where the fit left them."""

    panel: Panel
    groups: Mapping[str, Group]
    noise: ErrorEstimator  # as the sampler left it
    response: Array  # (N,) as the sampler saw it, with its outliers pulled in
    mean: MeanPosterior
    intercept: Intercept
    errors: ErrorModel
    seed: int
    seconds: float  # of the fit, which was the warm-up

    def __call__(self) -> Posterior:
        start, rng = process_time(), np.random.default_rng([self.seed, 1])
        groups = {name: self._fresh(group) for name, group in self.groups.items()}
        draws = run_chains(self.response, groups, self.mean, self.intercept.shape, rng)
        curves, averages = curve_draws(self.panel, groups, draws, self.intercept, rng)
        errors = _error_draws(
            self.panel, self.errors, self.intercept.mean.weights, self.intercept.shape, rng
        )
        if self.panel.family == "gaussian":
            errors = replace(errors, df=self._tails(groups, rng))
        seconds = self.seconds + process_time() - start
        return Posterior(curves, errors, seconds=seconds, averages=averages)

    def _tails(self, groups: Mapping[str, Group], rng: np.random.Generator) -> float | None:
        """The likeliest degrees of freedom of subjects' errors, or None if normal ones will do."""
        mean, weights = self.mean, self.intercept.mean.weights
        fitted = sum(group.fitted for name, group in groups.items() if name != "trends")
        residuals = np.atleast_2d(self.intercept.response - fitted)
        residuals = residuals - mean.redrawn(residuals, rng)
        squares, counts = (
            weights.schedule.totals(residuals * weights(residuals)),
            weights.schedule.counts,
        )

        def merit(df: float | None) -> float:
            fit = white_log_density(squares, counts, df).sum() / len(squares)
            return float(fit - EVIDENCE * (df is not None))

        return max((None, *(2 + 2 ** np.arange(0, 8, 0.5)).tolist()), key=merit)

    def _fresh(self, group: Group) -> Group:
        """A copy with as many chains as are wanted, so that an interrupted call can be repeated."""
        own, count = copy(group), self.intercept.shape[0]
        own.noise = self.noise
        own.curves, own.scales = group.curves[:count].copy(), group.scales[:count].copy()
        own.fitted = group.fitted[:count]
        own.dense = group.dense and replace(group.dense, curves=group.dense.curves[:count])
        return own


def curve_draws(
    panel: Panel,
    groups: Mapping[str, Group],
    draws: Mapping[str, GroupDraws],
    intercept: Intercept,
    rng: np.random.Generator,
) -> tuple[list[CurveDraws], CurveDraws | None]:
    """The terms' curves, and those of the subjects' averages.

    The chains clear z of its trend in time. So the intercept is drawn afresh, given each draw of
    the other curves, with z as it was measured.
    """
    mean, centres = intercept.mean, np.r_[0, panel.x.mean(axis=0), panel.z.mean(axis=0)]
    scores, parts, averages = mean.scores(intercept.response), [], None
    for name, found in draws.items():
        if name == "trends" or not found.curves.size:
            continue
        group = groups[name]
        loadings = (group.columns.to_terms @ found.to_columns).T.toarray()
        if group.columns.by_subject:
            values = (found.to_columns.T @ group.columns.values)[:, panel.subject_index]
        else:
            first = 1 + len(panel.x_names)
            values = loadings[:, first:] @ (panel.z - centres[first:]).T
        functions = group.basis(panel.unit_time)
        overlaps = np.array([mean.scores(values * function) for function in functions.T])
        scores = scores - np.tensordot(found.curves, overlaps, 2)
        if name in EFFECTS:
            loadings[:, 0] = -loadings @ centres
            parts.append(CurveDraws(group.basis, found.curves, intercept.unit * loadings))
        else:
            averages = CurveDraws(group.basis, found.curves, intercept.unit * loadings)
    level = intercept.unit * mean.draw(
        np.broadcast_to(scores, (*intercept.shape, scores.shape[-1])), rng
    )
    level[..., 0] += intercept.centre
    return [CurveDraws(mean.basis, level[..., None], np.eye(1, len(centres))), *parts], averages


def _error_draws(
    panel: Panel,
    errors: ErrorModel,
    weights: Precision,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> ErrorDraws:
    """Conjugate approximations about the estimates, which do not depend on the curves' draws.

    The covariance is inverse-Wishart, worth the subjects. The noise's level is
    inverse-χ², on the degrees of freedom that the random curves leave.
    """
    root = errors.factors.coefficients
    size = root.shape[1]
    count = panel.n_subjects
    # Bartlett's factor of a Wishart matrix, whose inverse has mean I.
    lower = np.tril(rng.standard_normal((*shape, size, size)), -1)
    squares = rng.chisquare(count + size + 1 - np.arange(size), (*shape, size))
    lower[..., np.arange(size), np.arange(size)] = np.sqrt(squares)
    roots = np.sqrt(count) * root @ np.linalg.inv(lower).swapaxes(2, 3)
    noise = np.full((1, 1), errors.dispersion or 1.0)
    if panel.family == "gaussian":
        degrees = 1 + weights.schedule.at_visits(weights.diagonal / weights.precisions).sum()
        noise = degrees / rng.chisquare(degrees, shape)
    return ErrorDraws(noise, errors.factors.basis, roots, noise_trend=errors.log_noise)
