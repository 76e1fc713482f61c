"""Stochastic EM for one kind of covariates: Gibbs sweeps between updates of the variances."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.bases import LARGEST, Basis, Families
from vcm_bridge.estimators.joint.candidates import Shortlist, rough_evidence
from vcm_bridge.estimators.joint.covariates import Covariates, Varying
from vcm_bridge.estimators.joint.guard import Guard
from vcm_bridge.estimators.joint.mean import Mean, trend_space
from vcm_bridge.estimators.joint.noise import Noise
from vcm_bridge.estimators.joint.spectrum import Spectrum, Views
from vcm_bridge.estimators.joint.sweeps import Blocks, Rows, State, Tally, swap, sweep

PILOT_SIZE, SMALLEST_SIZE = 15, 9
EXPECTED_SIGNAL, WEAKEST_SIGNAL = 25.0, 4.0  # a typical curve's χ²: at first, and at least
TRUNCATION = 0.02  # error allowed for the functions left out, as a share of the estimation error
PERIODIC_MARGIN = 2.0  # log Bayes factor needed to assume that the curves are periodic


@dataclass(frozen=True, eq=False)
class Round:
    """Averages over one round's sweeps, for all P covariates, and some of its draws."""

    inclusion: Array  # (P,)
    evidence: Array  # (P,)
    coefficients: Array  # (P, K)
    draws: list[tuple[IntArray, Array]]  # the covariates with a curve, and their coefficients


class Chain:
    """The curves, the mean curve, the slab and the noise, for a centred response.

    Without a `guard` the weights are the efficient ones. Internally the response is divided by
    `unit`.
    """

    def __init__(
        self,
        covariates: Covariates,
        response: Array,
        guard: Guard | None,
        rng: np.random.Generator,
        families: Families,
    ) -> None:
        self.covariates, self._families, self._guard, self._rng = covariates, families, guard, rng
        visits = covariates.visits
        trends = trend_space(visits.unit_time, PILOT_SIZE)
        trend = trends @ (response @ trends)
        self.unit = max(float(np.std(response - trend)), 1e-2 * float(np.std(response))) or 1.0
        self.response, self._trend = response / self.unit, trend / self.unit
        level = max(float(np.var(self.response)), 1.0)
        self.mean = Mean(Basis(families[0], LARGEST), visits.unit_time, level)
        self.noise = Noise(visits, max(1e-6, 1e-9 * level))
        self.weights = self.noise.weights
        self._shortlist = Shortlist(covariates.columns)
        self._scales = np.zeros(len(covariates))
        self._level = 1.0
        self._resize(
            Spectrum.expected(
                Basis(families[0], PILOT_SIZE if len(covariates) else SMALLEST_SIZE), 1.0
            )
        )
        self.residual = self.response - self._trend

    @property
    def basis(self) -> Basis:
        return self._slab.basis

    @property
    def active(self) -> IntArray:
        return np.flatnonzero(self._scales)

    def advance(self, n_sweeps: int, prior_count: float = 1.0) -> Round:
        """Update everything once; `prior_count` above 1 makes it easier for curves to enter."""
        self.update_noise()
        covariates, active = self.covariates, self.active
        rows = covariates.rows(self.functions, self.weights)
        factors, shape = covariates.information(rows, self.weights)
        weighted = self.weights(self.residual)
        row_scores = covariates.row_scores(weighted, self.functions)
        scores = covariates.columns @ row_scores
        grams = covariates.grams(covariates.columns[active], rows)
        root = self._update_slab(scores[active], grams, factors.mean() * shape)
        evidence = rough_evidence(scores, factors, shape, root)
        candidates, pairs = self._shortlist(active, evidence)
        is_new = self._scales[candidates] == 0
        all_grams = np.empty((len(candidates), *shape.shape))
        all_grams[~is_new] = grams
        all_grams[is_new] = covariates.grams(covariates.columns[candidates[is_new]], rows)
        alike = len(rows.subject_grams) == 1  # standardised columns on one schedule
        blocks = Blocks.of(covariates.columns[candidates], all_grams, root, alike=alike)
        residual = weighted[None] if isinstance(covariates, Varying) else row_scores
        state = State(self._coefficients[candidates], self._scales[candidates], residual)
        others = np.arange(len(covariates) + 1)
        log_odds = np.log((others + prior_count) / (len(covariates) + 1 - others))
        tally, draws = self._sample(rows, blocks, state, pairs, log_odds, n_sweeps)
        self._coefficients[candidates], self._scales[candidates] = state[:2]
        inclusion, means = expit(evidence + log_odds[len(active)]), 0 * self._coefficients
        for whole, part in zip((inclusion, evidence, means), tally, strict=True):
            whole[candidates] = part / n_sweeps
        return Round(inclusion, evidence, means, [(candidates[j], draw) for j, draw in draws])

    def update_noise(self) -> None:
        """Refresh the covariance, the mean curve, and `residual`, whose outliers are clipped."""
        residual = self.noise.weights.trim(self.response - self._trend - self._fitted())
        self.noise.update(residual)
        values = residual + self._trend
        self._trend = self.mean.functions @ self.mean.fit(values, self.noise.weights, self._rng)
        self.residual = values - self._trend
        self.weights = (
            self._guard.weights(self.noise, self.residual) if self._guard else self.noise.weights
        )

    def choose_basis(self) -> None:
        """Move to the family with the most evidence, and keep the functions that matter."""
        if not len(self.active):
            self._resize(Spectrum.expected(Basis(self._families[0], SMALLEST_SIZE), self._level))
            return
        self.update_noise()
        options = [self._try_family(periodic) for periodic in self._families]
        _, slab, views = max(options, key=lambda option: option[0])
        resolution = slab.resolution(views)
        tails = np.cumsum((resolution**2 / np.maximum(1 - resolution, 1e-12))[::-1])
        size = max(SMALLEST_SIZE, int(np.sum(tails > TRUNCATION * resolution.sum()))) | 1
        curves = views.posterior(slab.root)[0] @ slab.root
        self._resize(Spectrum(Basis(slab.basis.periodic, size), slab.log_variances[:size]))
        self._coefficients[self.active] = curves[:, :size] * self._spreads()

    def _resize(self, slab: Spectrum) -> None:
        self._slab, self._coefficients = slab, np.zeros((len(self.covariates), slab.basis.size))
        self.functions = self.basis(self.covariates.visits.unit_time)

    def _fitted(self) -> Array:
        return self.covariates.fitted(self.active, self._coefficients[self.active], self.functions)

    def _spreads(self) -> Array:
        return np.sqrt(self._scales[self.active, None])

    def _views(self, scores: Array, grams: Array) -> Views:
        """Of the active curves, each divided by its own scale so that they share the slab."""
        return Views(scores * self._spreads(), grams * self._spreads()[:, :, None] ** 2)

    def _update_slab(self, scores: Array, grams: Array, typical: Array) -> Array:
        """A root of the slab's covariance; `typical` is an average covariate's Gram matrix."""
        own = np.einsum("jkl,jl->jk", grams, self._coefficients[self.active])
        views = self._views(scores + own, grams)
        self._level = EXPECTED_SIGNAL / typical[0, 0]
        self._slab = self._slab.fitted(views, self._level)
        root = self._slab.full_root(views)
        # Curves too small to tell from zero would make "included" mean nothing.
        return root * np.sqrt(max(1, WEAKEST_SIGNAL / np.trace(root.T @ typical @ root)))

    def _try_family(self, periodic: bool) -> tuple[float, Spectrum, Views]:
        covariates, basis = self.covariates, Basis(periodic, LARGEST)
        functions = basis(covariates.visits.unit_time)
        columns = covariates.at_visits(covariates.columns[self.active].T)
        own = columns * (self.functions @ self._coefficients[self.active].T)
        scores = (columns * self.weights(self.residual[:, None] + own)).T @ functions
        rows = covariates.rows(functions, self.weights)
        views = self._views(scores, covariates.grams(covariates.columns[self.active], rows))
        start = Spectrum.expected(basis, float(np.sum(self._slab.root**2)))
        slab = start.fitted(views, self._level, most_steps=25)
        return slab.evidence(views, self._level) - PERIODIC_MARGIN * periodic, slab, views

    def _sample(
        self,
        rows: Rows,
        blocks: Blocks,
        state: State,
        pairs: IntArray,
        log_odds: Array,
        n_sweeps: int,
    ) -> tuple[Tally, list[tuple[IntArray, Array]]]:
        rng, count, size = self._rng, len(state.scales), self.basis.size
        tally, draws = Tally(np.zeros(count), np.zeros(count), np.zeros((count, size))), []
        for done in range(1, n_sweeps + 1):
            if len(pairs):
                noise = rng.random((len(pairs), 2)), rng.standard_normal((len(pairs), size))
                swap(rows, blocks, state, pairs, *noise)
            uniforms, normals = rng.random(count), rng.standard_normal((count, size))
            sweep(rows, blocks, state, tally, log_odds, uniforms, normals)
            if done % 3 == 0:
                draws.append((np.flatnonzero(state.scales), state.coefficients[state.scales > 0]))
        return tally, draws
