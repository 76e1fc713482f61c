"""The predictive distribution of new subjects: a mixture, over draws, of the method's own model."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import DataError, listing
from vcm_bridge.families.observations import Observations, relative_weights
from vcm_bridge.inference.posterior.curve_draws import CurveDraws, Part
from vcm_bridge.inference.posterior.draws import ErrorDraws, Posterior
from vcm_bridge.inference.posterior.observation import Gaussian, Generalised, Observation
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans
from vcm_bridge.panel.panel import INTERCEPT, Panel

_MOST_NUMBERS = 4_000_000  # in the arrays of one batch of subjects
Chosen = IntArray | slice


@dataclass(frozen=True, eq=False)
class Predictive:
    """For panels that are prepared as `training` was. Results follow those panels' own order."""

    training: Panel
    posterior: Posterior
    errors: ErrorDraws
    subject_means: SubjectMeans | None
    kind: Literal["posterior", "plug-in"] = "posterior"

    @classmethod
    def plug_in(
        cls, training: Panel, curves: Curves, errors: ErrorModel, means: SubjectMeans | None
    ) -> "Predictive":
        """With the estimates as a single draw."""
        factors = errors.factors
        roots = factors.coefficients[None, None] if factors.coefficients.size else None
        basis = None if roots is None else factors.basis
        noise = np.full((1, 1), errors.dispersion or 1.0)
        single = ErrorDraws(noise, basis, roots, noise_trend=errors.log_noise)
        parts = [_one_draw(Curves(curves.basis, errors.scale * curves.coefficients))]
        if errors.shift is not None:
            intercept = np.eye(1, len(training.terms))
            parts.append(replace(_one_draw(errors.shift), loadings=intercept))
        return cls(training, Posterior(parts), single, means, "plug-in")

    def log_likelihood(self, panel: Panel) -> Array:
        """(chains, draws, n) the density of all of each subject's responses, in each draw."""
        observation, every = self._observation(panel), slice(None)
        found = np.empty((self._n_draws, panel.n_subjects))
        scales = self.errors.scales
        for subjects, visits, mean, factors, noise in self._batches(panel, every):
            if scales is None:
                found[:, subjects] = observation.log_density(visits, mean, factors, noise)
                continue
            rows = _flat(scales, every).transpose(1, 0, 2)[:, :, None]
            each = [observation.log_density(visits, mean, factors * row, noise) for row in rows]
            found[:, subjects] = logsumexp(each, axis=0) - np.log(len(rows))
        return found.reshape(*self.posterior.shape, -1)

    def log_density(self, panel: Panel) -> Array:
        """(n,) the log of the mean over draws."""
        return np.asarray(logsumexp(self.log_likelihood(panel), (0, 1)) - np.log(self._n_draws))

    def simulate(self, panel: Panel, count: int, rng: np.random.Generator) -> Array:
        """(count, N) responses. Each row takes one posterior draw for all subjects."""
        observation, found = self._observation(panel), np.empty((count, panel.n_visits))
        chosen = np.resize(rng.permutation(self._n_draws), count)
        for subjects, visits, mean, factors, noise in self._batches(panel, chosen):
            scores = rng.standard_normal((count, len(subjects), factors.shape[2]))
            if self.errors.scales is not None:
                scales = _flat(self.errors.scales, chosen)
                rows = rng.integers(scales.shape[1], size=(count, len(subjects), 1))
                scores *= np.take_along_axis(scales, rows, axis=1)
            latent = mean + scores @ factors.transpose(0, 2, 1)
            values = observation.draw(visits, latent, noise, rng)
            if (df := self.errors.df) and isinstance(observation, Gaussian):
                sizes = np.sqrt((df - 2) / rng.chisquare(df, (count, len(subjects), 1)))
                values = mean + sizes * (values - mean)
            found[:, visits] = values
        return found

    def expected(self, panel: Panel) -> Array:
        """(all draws, N) the linear predictor that each visit's covariates lead one to expect."""
        unit_time = np.clip(self.training.time_map.to_unit(panel.time), 0, 1)
        return self._mean(panel, unit_time, slice(None))(np.arange(panel.n_visits))

    @property
    def _n_draws(self) -> int:
        return int(np.prod(self.posterior.shape))

    def _observation(self, panel: Panel) -> Observation:
        if panel.continuous:
            return Gaussian(panel.response, relative_weights(self.training, panel), self.errors.df)

        def centre() -> tuple[Array, Array]:
            seen, errors = self.training.unit_time, self.errors
            unit_time = np.clip(self.training.time_map.to_unit(panel.time), 0, 1)
            mean = self._mean(panel, unit_time, slice(None))
            pieces = np.array_split(np.arange(panel.n_visits), 1 + panel.n_visits // 500)
            inside = np.clip(unit_time, seen.min(), seen.max())
            functions = np.zeros((len(inside), 1)) if errors.basis is None else errors.basis(inside)
            predictor = np.concatenate([mean(visits).mean(axis=0) for visits in pieces])
            return predictor, functions @ errors.mean_root

        return Generalised(panel, Observations.of(panel, float(self.errors.noise.mean())), centre)

    def _batches(
        self, panel: Panel, chosen: Chosen
    ) -> Iterator[tuple[IntArray, IntArray, Array, Array, Array]]:
        """Subjects that share their times, with the arguments of `Observation.log_density`."""
        seen, errors = self.training.unit_time, self.errors
        unit_time = np.clip(self.training.time_map.to_unit(panel.time), 0, 1)
        mean = self._mean(panel, unit_time, chosen)
        variance = _flat(errors.noise, chosen)[:, None]
        roots = np.zeros((1, 1, 1)) if errors.roots is None else _flat(errors.roots, chosen)
        # Beyond the visits nothing is known of the variances, which keep their end values.
        inside, trend = np.clip(unit_time, seen.min(), seen.max()), errors.noise_trend
        functions = np.zeros((len(inside), 1)) if errors.basis is None else errors.basis(inside)
        trends = np.zeros((len(inside), 1)) if trend is None else trend(inside)
        weights = np.ones((1, 1, 1)) if errors.trend_weights is None else errors.trend_weights
        count = self._n_draws if isinstance(chosen, slice) else len(chosen)
        for group in _by_schedule(panel):
            own = np.arange(*panel.starts[group[0] : group[0] + 2])
            factors = functions[own] @ roots
            noise = variance * np.exp(_flat(weights, chosen) @ trends[own].T)
            size = max(1, _MOST_NUMBERS // (count * len(own)))
            for subjects in np.split(group, range(size, len(group), size)):
                visits = panel.starts[subjects, None] + np.arange(len(own))
                yield subjects, visits, mean(visits), factors, noise

    def _mean(self, panel: Panel, unit_time: Array, chosen: Chosen) -> Callable[[IntArray], Array]:
        """From (n, m) visits to the (S, n, m) draws of what their covariates lead one to expect."""
        columns = self._columns(panel, np.flatnonzero(self.posterior.nonzero))
        blocks = [(part, columns) for part in self.posterior.parts]
        if (means := self.subject_means) is not None:
            parts = self.posterior.average_parts or (_one_draw(means.curves),)
            values = self._columns(panel, np.flatnonzero(sum(part.nonzero for part in parts)))
            averages = np.add.reduceat(values, panel.starts[:-1]) / np.diff(panel.starts)[:, None]
            centred = means.centred(averages, np.arange(values.shape[1]))
            blocks += [(part, centred[panel.subject_index]) for part in parts]
        count = self._n_draws if isinstance(chosen, slice) else len(chosen)
        if count * panel.n_visits > 8 * _MOST_NUMBERS:
            return lambda visits: _summed(blocks, unit_time, visits, chosen, count)
        whole = _summed(blocks, unit_time, np.arange(panel.n_visits), chosen, count)
        return lambda visits: whole[:, visits]

    def _columns(self, panel: Panel, used: IntArray) -> Array:
        """(N, terms) the training panel's terms at these positions, and zeros for the rest."""
        names = [self.training.terms[j] for j in used]
        if missing := set(names) - {INTERCEPT, *panel.terms}:
            raise DataError(f"The panel to predict lacks {listing(sorted(missing))}. Add them.")
        columns = np.zeros((panel.n_visits, len(self.training.terms)), order="F")
        for position, name in zip(used, names, strict=True):
            columns[:, position] = panel.column(name)
        return columns


def _summed(
    blocks: list[tuple[Part, Array]],
    unit_time: Array,
    visits: IntArray,
    chosen: Chosen,
    count: int,
) -> Array:
    """(S, ...) each block's columns times its curves, at visits in an array of any shape."""
    total, flat = np.zeros((count, visits.size)), visits.ravel()
    for draws, columns in blocks:
        size = max(1, _MOST_NUMBERS // draws._row_cost)
        for start in range(0, len(flat), size):
            rows = flat[start : start + size]
            values = draws._at_visits(columns[rows], unit_time[rows], chosen)
            total[:, start : start + size] += values
    return total.reshape(count, *visits.shape)


def _one_draw(curves: Curves) -> CurveDraws:
    return CurveDraws(curves.basis, curves.coefficients[None, None])


def _flat(values: Array, chosen: Chosen) -> Array:
    """The chosen draws along one axis; a value that all draws share stays single."""
    flat = values.reshape(-1, *values.shape[2:])
    return flat if len(flat) == 1 else flat[chosen]


def _by_schedule(panel: Panel) -> list[IntArray]:
    groups = defaultdict(list)
    for subject, times in enumerate(np.split(panel.time, panel.starts[1:-1])):
        groups[times.tobytes()].append(subject)
    return [np.array(group) for group in groups.values()]
