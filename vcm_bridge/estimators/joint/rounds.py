"""One round of the sampler for one group: fixed covariances, a shortlist, and sweeps over it."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.special import expit

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.dense import Collapsed
from vcm_bridge.estimators.joint.group import EVERY_UNIT, UNIT_SCALE, Group
from vcm_bridge.estimators.joint.priors import prior_log_odds
from vcm_bridge.estimators.joint.residuals import Residual
from vcm_bridge.estimators.joint.shortlist import diagonalised, rough_evidence, sampler_units
from vcm_bridge.estimators.joint.sweeps import Position, Tally, sweep


@dataclass
class Sums:
    """Over sweeps: each chain's conditional probabilities, and the chains' mean of the rest."""

    sweeps: int
    inclusion: Array  # (chains, U)
    evidence: Array  # (U,) log Bayes factors
    curves: Array  # (P, K) sparse and dense together

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(own + vars(other)[name] for name, own in vars(self).items()))

    @property
    def probabilities(self) -> Array:
        return self.inclusion.mean(axis=0) / self.sweeps

    @property
    def errors(self) -> Array:
        """(U,) the probabilities' Monte Carlo errors, from their spread between the chains."""
        return self.inclusion.std(axis=0, ddof=1) / self.sweeps / np.sqrt(len(self.inclusion))


class Round:
    """It starts by updating the group's covariances from the (chains, N) values of Wr."""

    def __init__(self, group: Group, weighted: Array, step: float, head_start: float) -> None:
        given, columns = group.likelihood(), group.columns
        prior = group.prior(group.basis, given)
        self._group, self._likelihood = group, group.update_dense(weighted, prior, given, step)
        residuals, values = self._residuals(weighted), columns.values
        if isinstance(self._likelihood, Collapsed):
            values = self._likelihood.components.coordinates
        self._rough = self._rough_evidence(values, residuals)
        self._listed, pairs = group.shortlist(np.flatnonzero(group.active), self._rough)
        self.places = columns.of(self._listed)
        values = values[self.places]
        grams = self._likelihood.grams(values)
        if head_start == EVERY_UNIT:  # idle units would shrink the slab
            group.slab = prior
        else:
            own = group.active[columns.owners[self.places]]
            scores = self._likelihood.scores(values[own], residuals)
            group.update_slab(prior, scores, grams[own], step)
        widths = columns.widths[self._listed]
        root = group.slab_root(given.typical)
        blocks = self._blocks(values, grams, widths, root)
        if group.dense is not None and not isinstance(self._likelihood, Collapsed):
            blocks.append((group.dense_grams, group.dense.covariance.root))
            values = np.vstack([values, group.dense.components.values])
            widths = np.r_[widths, np.ones(len(group.dense_grams), np.intp)]
        self._values, self._layout = values, self._likelihood.layout(values)
        self._units = sampler_units(
            self._layout.columns,
            widths,
            diagonalised(blocks),
            0 if group.kept else len(self._listed),
            pairs,
            prior_log_odds(len(columns.names), head_start, group.chosen.rate)
            - 1e12 * group.dense_only,
        )
        self.forget()

    def forget(self) -> None:
        """Start the sums anew."""
        group = self._group
        shapes = (group.scales.shape, (len(group.columns.names),), group.curves.shape[1:])
        self.sums = Sums(0, *(np.zeros(shape) for shape in shapes))

    def advance(self, weighted: Array, n_sweeps: int, rng: np.random.Generator) -> None:
        """Sweep every chain, and add to `sums`."""
        group, likelihood, dense = self._group, self._likelihood, self._group.dense
        before, count = group.curves[:, self.places], len(self.places)
        parts = (
            [before] if len(self._units.columns) == count or not dense else [before, dense.curves]
        )
        moving = np.ascontiguousarray(np.concatenate(parts, axis=1))
        means = self._sweep(moving, self._layout.arrange(self._residuals(weighted)), n_sweeps, rng)
        group.curves[:, self.places] = moving[:, :count]
        self.sums.curves[self.places] += n_sweeps * means[:count]
        if dense is not None:
            if isinstance(likelihood, Collapsed):
                rows, scores = self._values.T, likelihood.plain_scores(weighted, dense.curves)
                normals = rng.standard_normal(scores.shape)
                dense.curves = likelihood.dense_curves(scores, rows @ (before - moving), normals)
                fall = rows @ (before.mean(axis=0) - means)
                mean = likelihood.dense_curves(scores.mean(axis=0), fall)
            else:
                dense.curves, mean = moving[:, count:], means[count:]
            self.sums.curves += n_sweeps * dense.components.loadings @ mean
        group.fitted = group.values_of(group.curves, dense)

    @property
    def work(self) -> float:
        """Roughly the multiplications in one sweep."""
        group, units, size = self._group, self._units, self._group.basis.size
        moved = np.mean(group.scales >= 0, axis=0).sum() + len(units.optional) - len(self._listed)
        visited = len(units.columns) + 2 * len(units.pairs)
        passes = visited + moved * self._likelihood.move_size
        return float(size * (self._values.shape[1] + 10 * size) * passes)

    def _residuals(self, weighted: Array) -> Array:
        likelihood, dense = self._likelihood, self._group.dense
        if dense is not None and isinstance(likelihood, Collapsed):
            return likelihood.collapse(likelihood.plain_scores(weighted, dense.curves))
        return likelihood.residuals(weighted)

    def _rough_evidence(self, values: Array, residuals: Array) -> Array | None:
        """(U,) log Bayes factors, where there are too many units to visit all."""
        group, likelihood = self._group, self._likelihood
        few = settings.ALL_LISTED if group.columns.by_subject else settings.SHORTLIST
        if group.kept or group.exhaustive or len(group.columns.names) <= few:
            return None
        scores = likelihood.scores(values, residuals.mean(axis=0, keepdims=True))[0]
        evidence = rough_evidence(scores, group.information, likelihood.typical, group.slab.root)
        return np.add.reduceat(evidence, group.columns.bounds[:-1])

    def _blocks(
        self, values: Array, grams: Array, widths: IntArray, root: Array
    ) -> list[tuple[Array, Array]]:
        """For each run of units of one width: their Gram matrices, and their prior's root."""
        blocks: list[tuple[Array, Array]] = []
        first = 0
        for width, run in groupby(widths):
            rows = slice(first, first := first + width * len(list(run)))
            stack = grams[rows]
            if width > 1:
                units = values[rows].reshape(-1, width, values.shape[1])
                stack = np.array([self._likelihood.joint_gram(unit) for unit in units])
            blocks.append((stack, np.asarray(np.kron(np.eye(width), root), float)))
        return blocks

    def _sweep(
        self, curves: Array, residuals: Array, n_sweeps: int, rng: np.random.Generator
    ) -> Array:
        """Move the (chains, M, K) curves in place, and return their conditional means' mean."""
        group, units, listed = self._group, self._units, self._listed
        scales = np.full((len(curves), len(units.optional)), UNIT_SCALE)
        scales[:, : len(listed)] = group.scales[:, listed]
        inclusion, evidence = np.zeros(scales.shape), np.zeros(scales.shape[1])
        means, rows = np.zeros(curves.shape[1:]), self._layout.rows
        for c in range(len(curves)):
            sweep(
                rows,
                units,
                Position(curves[c].reshape(-1), scales[c], Residual.of(rows, residuals[c])),
                Tally(inclusion[c], evidence, means.reshape(-1)),
                rng.random((n_sweeps, len(units.pairs) + len(evidence))),
                rng.standard_normal((n_sweeps, means.size)),
            )
        group.scales[:, listed] = scales[:, : len(listed)]
        self._record(n_sweeps, inclusion[:, : len(listed)], evidence[: len(listed)] / len(curves))
        return means / len(curves) / n_sweeps

    def _record(self, n_sweeps: int, inclusion: Array, evidence: Array) -> None:
        """Units off the shortlist get their rough figures."""
        scales = self._group.scales
        every, factors = np.zeros(scales.shape), np.zeros(scales.shape[1])
        if self._rough is not None:
            odds = self._units.log_odds[np.sum(scales >= 0, axis=1), None]
            every, factors = n_sweeps * expit(self._rough + odds), n_sweeps * self._rough
        every[:, self._listed], factors[self._listed] = inclusion, evidence
        self.sums.sweeps += n_sweeps
        self.sums.inclusion += every
        self.sums.evidence += factors
