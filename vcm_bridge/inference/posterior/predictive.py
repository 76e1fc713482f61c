"""The predictive distribution of new subjects: a mixture, over draws, of the method's own model.

A fitted group has its drawn effect. A new group's is integrated out, subject by subject, and in a
simulation its subjects share it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import DataError, listing
from vcm_bridge.families.observations import Observations, relative_weights
from vcm_bridge.inference.posterior.curve_draws import CurveDraws, Part
from vcm_bridge.inference.posterior.draws import ErrorDraws, GroupDraws, Posterior
from vcm_bridge.inference.posterior.observation import Gaussian, Generalised, Observation
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans
from vcm_bridge.model.groups import (
    GroupEstimate,
    Groups,
    fitted_places,
    group_times,
    in_slots,
    new_slots,
)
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
        cls,
        training: Panel,
        curves: Curves,
        errors: ErrorModel,
        means: SubjectMeans | None,
        groups: Sequence[GroupEstimate] = (),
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
        drawn = (
            GroupDraws(g.name, g.basis, g.effects[None, None], g.root[None, None]) for g in groups
        )
        return cls(training, Posterior(parts, groups=tuple(drawn)), single, means, "plug-in")

    def log_likelihood(self, panel: Panel) -> Array:
        """(chains, draws, n) the density of all of each subject's responses, in each draw."""
        observation, every = self._observation(panel), slice(None)
        found = np.empty((self._n_draws, panel.n_subjects))
        scales = self.errors.scales
        for subjects, visits, mean, factors, noise in self._batches(panel, every, True):
            if scales is None:
                found[:, subjects] = observation.log_density(visits, mean, factors, noise)
                continue
            rows = _flat(scales, every).transpose(1, 0, 2)[:, :, None]
            further = [(0, 0)] * 3 + [(0, factors.shape[2] - rows.shape[3])]
            rows = np.pad(rows, further, constant_values=1)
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
        shared = self._drawn_new_groups(panel, chosen, rng)
        for subjects, visits, mean, factors, noise in self._batches(panel, chosen, False):
            mean = mean if shared is None else mean + shared[:, visits]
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
        """(all draws, N) the linear predictor that each visit's covariates and groups predict."""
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
            groups = Groups(self.training, tuple(g._estimate() for g in self.posterior.groups))
            return predictor, np.hstack([functions @ errors.mean_root, groups.new_factors(panel)])

        return Generalised(panel, Observations.of(panel, float(self.errors.noise.mean())), centre)

    def _batches(
        self, panel: Panel, chosen: Chosen, with_new_groups: bool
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
        slots = new_slots(self.training, panel) if with_new_groups and self.posterior.groups else []
        new = [
            (one.basis(inside), _flat(one.roots, chosen), at)
            for one, at in zip(self.posterior.groups, slots, strict=False)
            if at.max() >= 0
        ]
        for group in _by_schedule(panel, [at for *_, at in new]):
            own = np.arange(*panel.starts[group[0] : group[0] + 2])
            factors = functions[own] @ roots
            if new:
                parts = [factors, *(in_slots(of[own] @ root, at[own]) for of, root, at in new)]
                factors = np.dstack([np.broadcast_to(p, (count, *p.shape[1:])) for p in parts])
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
        groups = [(v, _flat(one.effects, chosen), at) for one, v, at in self._groups(panel)]

        def at_visits(visits: IntArray) -> Array:
            total = _summed(blocks, unit_time, visits, chosen, count)
            for values, effects, places in groups:
                _add_effects(total, values[visits], effects, places[visits])
            return total

        if count * panel.n_visits > 8 * _MOST_NUMBERS:
            return at_visits
        whole = at_visits(np.arange(panel.n_visits))
        return lambda visits: whole[:, visits]

    def _groups(self, panel: Panel) -> Iterator[tuple[GroupDraws, Array, IntArray]]:
        """Each grouping's draws, with its (N, K) basis at the visits and their `fitted_places`."""
        if drawn := self.posterior.groups:
            times = group_times(self.training, panel.time)
            for one, places in zip(drawn, fitted_places(self.training, panel), strict=True):
                yield one, one.basis(times), places

    def _drawn_new_groups(
        self, panel: Panel, chosen: IntArray, rng: np.random.Generator
    ) -> Array | None:
        """(S, N) effects of the groups that were not fitted, if there are any."""
        total = None
        for (one, values, places), own in zip(self._groups(panel), panel.groupings, strict=False):
            if (places < 0).any():
                total = np.zeros((len(chosen), panel.n_visits)) if total is None else total
                scores = rng.standard_normal((len(chosen), len(own.ids), one.roots.shape[3]))
                effects = scores @ _flat(one.roots, chosen).mT
                _add_effects(total, values, effects, np.where(places < 0, own.index, -1))
        return total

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


def _add_effects(total: Array, values: Array, effects: Array, places: IntArray) -> None:
    """To (S, ...) add the (..., K) basis times the (S, groups, K) effects; none at the place −1."""
    for k in range(values.shape[-1]):
        total += effects[:, places, k] * (values[..., k] * (places >= 0))


def _one_draw(curves: Curves) -> CurveDraws:
    return CurveDraws(curves.basis, curves.coefficients[None, None])


def _flat(values: Array, chosen: Chosen) -> Array:
    """The chosen draws along one axis; a value that all draws share stays single."""
    flat = values.reshape(-1, *values.shape[2:])
    return flat if len(flat) == 1 else flat[chosen]


def _by_schedule(panel: Panel, slots: Sequence[IntArray]) -> list[IntArray]:
    groups, keys = defaultdict(list), np.column_stack([panel.time, *slots])
    for subject, times in enumerate(np.split(keys, panel.starts[1:-1])):
        groups[times.tobytes()].append(subject)
    return [np.array(group) for group in groups.values()]
