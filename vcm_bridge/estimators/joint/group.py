"""The curves of one kind of columns in every chain, and the covariances that they share."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np
from scipy.special import expit

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.bases import Basis
from vcm_bridge.estimators.joint.columns import Columns
from vcm_bridge.estimators.joint.covariance import Covariance, Views, triangular_root
from vcm_bridge.estimators.joint.dense import Collapsed, Components, dense_evidence
from vcm_bridge.estimators.joint.likelihood import Likelihood, likelihood_of
from vcm_bridge.estimators.joint.noise import Noise
from vcm_bridge.estimators.joint.shortlist import (
    Shortlist,
    diagonalised,
    rough_evidence,
    sampler_units,
)
from vcm_bridge.estimators.joint.sweeps import Position, Tally, sweep

_UNIT_SCALE = int(np.flatnonzero(settings.SCALES == 1)[0])


@dataclass
class Sums:
    """Over sweeps: each chain's conditional probabilities, and the chains' mean of the rest."""

    sweeps: int
    inclusion: Array  # (chains, U)
    evidence: Array  # (U,) log Bayes factors
    sparse: Array  # (P, K)
    dense: Array  # (R, K)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(own + vars(other)[name] for name, own in vars(self).items()))


class Group:
    """With `kept`, no unit is ever zero, and the curves' levels are free."""

    def __init__(
        self, columns: Columns, noise: Noise, bases: list[Basis], n_chains: int, *, kept: bool
    ) -> None:
        self.columns, self._noise, self._bases, self.kept = columns, noise, bases, kept
        self.scales = np.full((n_chains, len(columns.names)), _UNIT_SCALE if kept else -1)
        self.fitted = np.zeros((n_chains, len(noise.schedule.subject)))
        self.dense: Covariance | None = None
        self.components: Components | None = None
        self.dense_curves = np.empty((n_chains, 0, 0))
        self._shortlist = Shortlist(columns)
        self._use(bases[0].resized(min(settings.PILOT_SIZE, bases[0].size)))
        self.slab = self._prior(self.basis, self._typical(self._likelihood()))

    def start_round(self, weighted: Array, step: float, prior_count: float = 1.0) -> None:
        """Update the covariances from the (chains, N) values of Wr, and prepare the sweeps."""
        likelihood = self._likelihood()
        typical = self._typical(likelihood)
        prior = self._prior(self.basis, typical)
        residuals = likelihood.residuals(weighted)
        stacks, roots, extra = [], [], np.empty((0, self.columns.values.shape[1]))
        if self.dense is not None and self.components is not None:
            views = self._dense_views(likelihood, residuals)
            dense = self._dense_prior(prior).following(self.dense)
            self.dense = dense.updated(views, step, settings.CURVES_IN_PRIOR)
            if self._collapses:
                likelihood = Collapsed(
                    likelihood.weights, self._functions, self.components, self.dense.root
                )
                residuals = likelihood.collapse(
                    likelihood.plain_scores(weighted, self.dense_curves)
                )
            else:
                stacks, roots, extra = [views.grams], [self.dense.root], self.components.values
        self._now, self.slab = likelihood, prior.following(self.slab)
        self._rough = self._rough_evidence(residuals)
        self._listed, pairs = self._shortlist(np.flatnonzero(self._active), self._rough)
        self._places = self.columns.of(self._listed)
        values = self._working[self._places]
        grams = likelihood.grams(values)
        own = self._active[self.columns.owners[self._places]]
        if own.any():
            views = self._slab_views(likelihood.scores(values[own], residuals), grams[own])
            self.slab = self.slab.updated(views, step, settings.CURVES_IN_PRIOR)
        else:
            self.slab = prior
        root, widths = self._slab_root(typical), self.columns.widths[self._listed]
        first = 0
        for place, (width, run) in enumerate(groupby(widths)):
            last = first + width * len(list(run))
            blocks = values[first:last].reshape(-1, width, values.shape[1])
            stack = (
                grams[first:last] if width == 1 else np.array([*map(likelihood.joint_gram, blocks)])
            )
            stacks.insert(place, stack)
            roots.insert(place, np.kron(np.eye(width), root))
            first = last
        others = np.arange(len(self.columns.names) + 1)
        self._units = sampler_units(
            np.vstack([values, extra]) if len(extra) else values,
            np.r_[widths, np.ones(len(extra), np.intp)],
            diagonalised(stacks, roots),
            0 if self.kept else len(widths),
            pairs,
            np.log(
                (others + prior_count)
                / (len(others) - others)
                * (
                    1
                    + (len(others) > 3)
                    * settings.ALL_IN
                    * len(others)
                    * (others == len(others) - 2)
                )
            ),
        )
        shapes = (
            self.scales.shape,
            len(others) - 1,
            self.curves.shape[1:],
            self.dense_curves.shape[1:],
        )
        self.sums = Sums(0, *map(np.zeros, shapes))

    def advance(self, weighted: Array, n_sweeps: int, rng: np.random.Generator) -> None:
        """Sweep every chain, and add to `sums`."""
        units, likelihood, listed, count = self._units, self._now, self._listed, len(self._places)
        chains, curves = len(self.scales), self.curves[:, self._places]
        if isinstance(likelihood, Collapsed):
            plain = likelihood.plain_scores(weighted, self.dense_curves)
            residuals = likelihood.collapse(plain)
            moving = curves.copy()
        else:
            residuals = likelihood.residuals(weighted)
            moving = np.ascontiguousarray(np.concatenate([curves, self.dense_curves], axis=1))
        scales = np.full((chains, len(units.optional)), _UNIT_SCALE)
        scales[:, : len(listed)] = self.scales[:, listed]
        inclusion, evidence = np.zeros(scales.shape), np.zeros(scales.shape[1])
        means = np.zeros(moving.shape[1:])
        for c in range(chains):
            sweep(
                likelihood.rows,
                units,
                Position(moving[c].reshape(-1), scales[c], residuals[c]),
                Tally(inclusion[c], evidence, means.reshape(-1)),
                rng.random((n_sweeps, len(units.pairs) + len(evidence))),
                rng.standard_normal((n_sweeps, means.size)),
            )
        means /= chains
        self.curves[:, self._places], self.scales[:, listed] = (
            moving[:, :count],
            scales[:, : len(listed)],
        )
        if isinstance(likelihood, Collapsed):
            rows, normals = units.columns.T, rng.standard_normal(plain.shape)
            self.dense_curves = likelihood.dense_curves(plain, rows @ (curves - moving), normals)
            fall = rows @ (curves.mean(axis=0) - means / n_sweeps)
            self.sums.dense += n_sweeps * likelihood.dense_curves(plain.mean(axis=0), fall)
        else:
            self.dense_curves = moving[:, count:]
            self.sums.dense += means[count:]
        self.sums.sparse[self._places] += means[:count]
        self._record(n_sweeps, inclusion[:, : len(listed)], evidence[: len(listed)] / chains)
        self.fitted = self.values_of(self.curves, self.dense_curves)

    def values_of(self, curves: Array, dense: Array) -> Array:
        """(S, N) the fit of (S, P, K) curves of the columns and (S, R, K) of the components."""
        used = np.flatnonzero(curves.any(axis=(0, 2)))
        rows = self.columns.values[used].T @ curves[:, used]
        if self.components is not None and dense.size:
            rows += self.components.values.T @ dense
        if self.columns.by_subject:
            return self._noise.schedule.curves(self._functions, rows)
        return np.einsum("sak,ak->sa", rows, self._noise.schedule.at_visits(self._functions))

    def choose_basis(self, residuals: Array) -> None:
        """Move to the family with the most evidence, and keep the functions that matter."""
        if not self._active.any():
            if self.dense is None and not self.columns.by_subject:
                self._use(self.basis.resized(min(settings.SMALLEST_SIZE, self._bases[0].size)))
                self.fitted = np.zeros_like(self.fitted)
            return
        _, slab, views = max((self._try(b, residuals) for b in self._bases), key=lambda f: f[0])
        resolution = slab.resolution(views)
        tails = np.cumsum((resolution**2 / np.maximum(1 - resolution, 1e-12))[::-1])
        size = np.sum(tails > settings.TRUNCATION * resolution.sum())
        basis = slab.basis.resized(min(max(settings.SMALLEST_SIZE, int(size)) | 1, slab.basis.size))
        change = _projection(basis, self.basis).T
        curves, dense = self.curves @ change, self.dense_curves @ change
        self._use(basis)
        self.curves, self.dense_curves = curves, dense
        self.slab = self._prior(basis, self._typical(self._likelihood())).following(slab)
        self.fitted = self.values_of(self.curves, self.dense_curves)

    def consider_dense(self, residuals: Array, *, at_first: bool) -> None:
        """Keep or start a dense part if the data call for one.

        At first it is set against the clear effects alone: the doubtful ones would hide it.
        """
        if self.kept or len(self.columns.names) < settings.FEWEST_DENSE:
            return
        if not at_first and self.dense is None:
            return
        clear = (self.sums.inclusion.min(axis=0) > 0.9 * self.sums.sweeps) | (not at_first)
        curves = self.curves * clear[self.columns.owners, None]
        fitted = self.values_of(curves, self.dense_curves[:, :0])
        likelihood = self._likelihood()
        residuals = residuals + self.fitted - fitted
        weighted = likelihood.residuals(self._noise.weights(residuals))
        typical, root = self._typical(likelihood), self.slab.root
        if self.components is None and len(self.columns.names) <= settings.FEW:
            self.components = Components.of(
                self.columns.values,
                self._noise.schedule.totals(residuals[0])
                if self.columns.by_subject
                else residuals[0],
            )
        if self.components is None:  # the columns themselves tell whether these are worth finding
            scores = likelihood.scores(self.columns.values, weighted)
            if dense_evidence(scores, self._factors(self.columns.values), typical, root)[0] < 0:
                return
            guide = (
                self._noise.schedule.totals(residuals[0])
                if self.columns.by_subject
                else residuals[0]
            )
            self.components = Components.of(self.columns.values, guide)
        values = self.components.values
        scores = likelihood.scores(values, weighted)
        evidence, scale = dense_evidence(scores, self._factors(values), typical, root)
        self.evidence = evidence
        if at_first and evidence > settings.EVIDENCE:
            departure = self.slab.departure + np.log(
                scale * len(self.columns.values) * settings.START
            )
            self.dense = replace(self.slab, departure=departure)
            self.dense_curves = np.zeros((len(curves), len(values), self.basis.size))
            if settings.START == 1:
                self.curves, self.scales[:, ~clear], self.fitted = curves, -1, fitted
        elif not at_first and evidence < 0:
            self.dense, self.dense_curves, self.fitted = None, self.dense_curves[:, :0], fitted

    @property
    def work(self) -> float:
        """Roughly the multiplications in one sweep."""
        units, size = self._units, self.basis.size
        moved = np.mean(self.scales >= 0, axis=0).sum() + len(units.optional) - len(self._listed)
        per_move = size if len(self._now.rows.grams) > 1 else 1 if self.columns.by_subject else 3
        visited = len(units.columns) + 2 * len(units.pairs)
        return float(size * (units.columns.shape[1] + 10 * size) * (visited + moved * per_move))

    def _use(self, basis: Basis) -> None:
        self.basis, self._functions = basis, basis(self._noise.schedule.times)
        self.curves = np.zeros((len(self.scales), len(self.columns.values), basis.size))
        self.dense_curves = np.zeros((*self.dense_curves.shape[:2], basis.size))
        vars(self).pop("_column_factors", None)

    @property
    def _active(self) -> Array:
        return (self.scales >= 0).any(axis=0)

    @property
    def _collapses(self) -> bool:
        complete = self.components is not None and self.components.complete
        alike = self.columns.by_subject and self._noise.schedule.common
        return self.dense is not None and complete and alike

    @property
    def _working(self) -> Array:
        """The columns, in the rows of this round's likelihood."""
        return self._rotated if self._collapses else self.columns.values

    @cached_property
    def _rotated(self) -> Array:
        assert self.components is not None
        return self.columns.values @ self.components.directions.T

    def _likelihood(self) -> Likelihood:
        return likelihood_of(self.columns.by_subject, self._noise.weights, self._functions)

    def _typical(self, likelihood: Likelihood) -> Array:
        return likelihood.typical_gram(np.ones(self.columns.values.shape[1]))

    def _factors(self, values: Array) -> Array:
        """How much information each of these columns holds, against a typical one."""
        if self.columns.by_subject:
            return np.einsum("ja,ja->j", values, values) / values.shape[1]
        return self._noise.weights.energies(values)

    @cached_property
    def _column_factors(self) -> Array:
        return self._factors(self.columns.values)

    def _prior(self, basis: Basis, typical: Array) -> Covariance:
        """Half smooth, half like the subjects' first, next two and further components."""
        errors = self._noise.covariance
        vectors, sizes, _ = np.linalg.svd(errors.root)
        like = _projection(basis, errors.basis) @ (vectors * sizes)
        levels = [
            settings.EXPECTED_SIGNAL / max(np.linalg.eigvalsh(root.T @ typical @ root)[-1], 1e-300)
            for root in (Covariance.prior(basis, 1.0).root, like)
        ]
        parts = np.split(like * np.sqrt(levels[1]), [1, 3], axis=1)
        shares = np.sqrt(settings.LIKENESS)
        return Covariance.prior(
            basis, levels[0] * settings.SMOOTH, tuple(map(np.multiply, parts, shares))
        )

    def _dense_prior(self, prior: Covariance) -> Covariance:
        """All the columns together are expected to carry as much as one curve in the slab."""
        return replace(prior, expected=prior.expected - np.log(len(self.columns.values)))

    def _slab_root(self, typical: Array) -> Array:
        """Curves too small to tell from zero would make "included" mean nothing."""
        root = self.slab.root
        least = settings.UNPENALIZED_SIGNAL if self.kept else settings.WEAKEST_SIGNAL
        root = root * np.sqrt(max(1, least / np.sum(root * (typical @ root))))
        if self.kept:
            level = np.eye(len(root))[:, :1] * np.sqrt(1e6 / typical[0, 0])
            root = triangular_root(np.hstack([root, level]))
        return root

    def _rough_evidence(self, residuals: Array) -> Array | None:
        few = settings.ALL_LISTED if self.columns.by_subject else settings.SHORTLIST
        if self.kept or len(self.columns.names) <= few:
            return None
        values, likelihood = self._working, self._now
        squares = np.mean(values**2, axis=0) if self._collapses else np.ones(values.shape[1])
        scores = likelihood.scores(values, residuals.mean(axis=0, keepdims=True))[0]
        gram = likelihood.typical_gram(squares)
        evidence = rough_evidence(scores, self._column_factors, gram, self.slab.root)
        return np.add.reduceat(evidence, self.columns.bounds[:-1])

    def _record(self, n_sweeps: int, inclusion: Array, evidence: Array) -> None:
        """Units off the shortlist get their rough figures."""
        every, factors = np.zeros(self.scales.shape), np.zeros(self.scales.shape[1])
        if self._rough is not None:
            odds = self._units.log_odds[np.sum(self.scales >= 0, axis=1), None]
            every, factors = n_sweeps * expit(self._rough + odds), n_sweeps * self._rough
        every[:, self._listed], factors[self._listed] = inclusion, evidence
        self.sums.sweeps += n_sweeps
        self.sums.inclusion += every
        self.sums.evidence += factors

    def _slab_views(self, scores: Array, grams: Array) -> Views:
        """From the active columns' (chains, ·, K) scores; each is divided by its own scale."""
        places = self.columns.of(np.flatnonzero(self._active))
        scales = self.scales[:, self.columns.owners[places]]
        chain, column = np.nonzero(scales >= 0)
        spreads = np.sqrt(settings.SCALES[scales[chain, column], None])
        own = np.einsum("ckl,cl->ck", grams[column], self.curves[chain, places[column]])
        scores = (scores[chain, column] + own) * spreads
        return Views(scores[None], grams[column] * spreads[:, :, None] ** 2, 1 / len(scales))

    def _dense_views(self, likelihood: Likelihood, residuals: Array) -> Views:
        assert self.components is not None
        grams = likelihood.grams(self.components.values)
        own = (self.dense_curves.transpose(1, 0, 2) @ grams).transpose(1, 0, 2)
        return Views(likelihood.scores(self.components.values, residuals) + own, grams)

    def _try(self, basis: Basis, residuals: Array) -> tuple[float, Covariance, Views]:
        """The slab of the first chain with curves, at the full size of a family."""
        schedule, weights = self._noise.schedule, self._noise.weights
        chain = int(np.argmax((self.scales >= 0).any(axis=1)))
        places = self.columns.of(np.flatnonzero(self.scales[chain] >= 0))
        values, functions = self.columns.values[places], basis(schedule.times)
        likelihood = likelihood_of(self.columns.by_subject, weights, functions)
        at_visits = values[:, schedule.subject] if self.columns.by_subject else values
        own = at_visits * schedule.at_visits(self._functions @ self.curves[chain, places].T).T
        scores = (at_visits * weights(residuals[chain] + own)) @ schedule.at_visits(functions)
        spreads = np.sqrt(settings.SCALES[self.scales[chain, self.columns.owners[places]], None])
        views = Views((scores * spreads)[None], likelihood.grams(values * spreads))
        prior = self._prior(basis, self._typical(likelihood))
        start = np.full(len(prior.expected), self.slab.departure[0])
        slab = replace(prior, departure=start).smoothed(views, most_steps=20)
        return slab.evidence(views) - settings.EVIDENCE * (not basis.plain), slab, views


@lru_cache(64)
def _projection(onto: Basis, basis: Basis) -> Array:
    """(onto.size, basis.size) the least-squares coefficients of one basis in another."""
    times = np.interp(
        np.linspace(0, 1, 121), np.linspace(0, 1, 7), onto.warp or np.linspace(0, 1, 7)
    )
    return np.linalg.lstsq(onto(times), basis(times))[0]
