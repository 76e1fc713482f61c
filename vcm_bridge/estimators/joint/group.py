"""The curves of one kind of columns in every chain, and the covariances that they share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.covariance.smoothing import Covariance, Views
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.dense import Collapsed, Components
from vcm_bridge.estimators.joint.likelihood import Likelihood, likelihood_of
from vcm_bridge.estimators.joint.priors import (
    UserPrior,
    bounded_root,
    dense_prior,
    projection,
    slab_prior,
)
from vcm_bridge.estimators.joint.shortlist import Shortlist
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import Columns

UNIT_SCALE = int(np.flatnonzero(settings.SCALES == 1)[0])
EVERY_UNIT = 1e9  # a head start that leaves no curve zero


@dataclass(eq=False)
class DensePart:
    components: Components
    covariance: Covariance
    curves: Array  # (chains, R, K)


def is_collinear(columns: Columns) -> bool:
    """Whether many columns share a few directions, so that countless sparse fits are alike."""
    if len(columns.names) <= settings.CROWDED_RANK:
        return False
    values = columns.values[
        :: 1 + len(columns.values) // 500, :: 1 + columns.values.shape[1] // 1000
    ]
    gram = values @ values.T if len(values) < values.shape[1] else values.T @ values
    independent = values.size / sum(values.shape)  # the effective rank of such columns
    rank = np.trace(gram) ** 2 / np.sum(gram**2)
    return bool(rank < min(settings.CROWDED_RANK, 0.6 * independent))


class Group:
    """With `kept`, no unit is ever zero, and the curves' levels are free."""

    exhaustive = False  # whether a round visits every unit, however many there are

    def __init__(
        self,
        columns: Columns,
        noise: ErrorEstimator,
        bases: list[Basis],
        n_chains: int,
        *,
        kept: bool,
        chosen: UserPrior | None = None,
    ) -> None:
        self.chosen = chosen or UserPrior()
        self.columns, self.noise, self.bases, self.kept = columns, noise, bases, kept
        self.basis = bases[0].resized(min(settings.PILOT_SIZE, bases[0].size))
        self.functions = self.basis(noise.schedule.times)
        self.curves = np.zeros((n_chains, len(columns.values), self.basis.size))
        self.scales = np.full((n_chains, len(columns.names)), UNIT_SCALE if kept else -1)
        self.fitted = np.zeros((n_chains, len(noise.schedule.subject)))
        self.dense: DensePart | None = None
        self.dense_grams = np.empty(0)  # of the components, in this round
        self.dispersion = 1.0  # by which the covariances discount the data
        self.crowded = not kept and is_collinear(columns)
        self.dense_only = False  # bars curves of their own, during the warm-up
        self.shortlist = Shortlist(columns)
        self.slab = self.prior(self.basis, self.likelihood())

    @property
    def active(self) -> BoolArray:
        """(U,) the units that have curves of their own in some chain."""
        return self.scales.max(axis=0) >= 0

    @property
    def head_start(self) -> float:
        """How many units with curves the first rounds expect. Visits hide less than subjects.

        Once an effect counts as random, its χ² is at most the number of subjects. Among few of
        them even the largest effect would then stay hidden.
        """
        count, rows = self.columns.values.shape
        small = count * settings.SUBJECTS_PER_COLUMN <= rows <= settings.SMALL_PANEL
        if self.columns.by_subject and small:
            return EVERY_UNIT
        share = settings.HEAD_START / (1 if self.columns.by_subject else 5)
        return share * min(count, rows, 200)

    def likelihood(self, functions: Array | None = None) -> Likelihood:
        """Given the dense part, under the present errors."""
        functions = self.functions if functions is None else functions
        return likelihood_of(self.columns.by_subject, self.noise.weights, functions)

    def prior(self, basis: Basis, likelihood: Likelihood) -> Covariance:
        return slab_prior(basis, likelihood.typical, self.noise.covariance)

    def slab_root(self, typical: Array) -> Array:
        """(K, K) with the shape that has been learnt, at the user's scale if there is one."""
        if self.chosen.scale is None:
            return bounded_root(self.slab, typical, kept=self.kept)
        size = np.linalg.norm(self.functions @ self.slab.root) / np.sqrt(len(self.functions))
        return np.asarray(self.slab.root * (self.chosen.scale / size))

    def add_dense(self, components: Components, covariance: Covariance) -> None:
        curves = np.zeros((len(self.curves), len(components.values), self.basis.size))
        self.dense = DensePart(components, covariance, curves)

    def update_dense(
        self, weighted: Array, prior: Covariance, given: Likelihood, step: float
    ) -> Likelihood:
        """From the (chains, N) values of Wr. Returns the likelihood for the sparse part."""
        if (dense := self.dense) is None:
            return given
        values = dense.components.values
        grams = given.grams(values)
        own = (dense.curves.transpose(1, 0, 2) @ grams).transpose(1, 0, 2)
        views = Views(given.scores(values, given.residuals(weighted)) + own, grams)
        covariance = dense_prior(prior, len(self.columns.values)).following(dense.covariance)
        dense.covariance = covariance.updated(
            views.tempered(self.dispersion), step, settings.CURVES_IN_PRIOR
        )
        self.dense_grams = grams
        if dense.components.complete and self.columns.by_subject and self.noise.schedule.common:
            return Collapsed(given.weights, self.functions, dense.components, dense.covariance.root)
        return given

    def update_slab(self, prior: Covariance, scores: Array, grams: Array, step: float) -> None:
        """From the active columns' (chains, ·, K) scores; each is divided by its own scale."""
        places = self.columns.of(np.flatnonzero(self.active))
        if not len(places):
            self.slab = prior
            return
        scales = self.scales[:, self.columns.owners[places]]
        chain, column = np.nonzero(scales >= 0)
        spreads = np.sqrt(settings.SCALES[scales[chain, column], None])
        own = np.einsum("ckl,cl->ck", grams[column], self.curves[chain, places[column]])
        scores = (scores[chain, column] + own) * spreads
        views = Views(scores[None], grams[column] * spreads[:, :, None] ** 2, 1 / len(scales))
        # A lone chance finding would shape the slab to itself, and so look ever more certain.
        evidence = max(views.evidence(prior.root), 1.0) ** 2
        views = replace(
            views, weight=views.weight * evidence / (evidence + settings.SELF_EVIDENCE**2)
        )
        self.slab = prior.following(self.slab).updated(
            views.tempered(self.dispersion), step, settings.CURVES_IN_PRIOR
        )

    def values_of(self, curves: Array, dense: DensePart | None = None) -> Array:
        """(S, N) the fit of (S, P, K) curves of the columns, and of a dense part."""
        used = np.flatnonzero(curves.any(axis=(0, 2)))
        rows = self.columns.values[used].T @ curves[:, used]
        if dense is not None:
            rows += dense.components.values.T @ dense.curves
        if self.columns.by_subject:
            return self.noise.schedule.curves(self.functions, rows)
        return np.einsum("sak,ak->sa", rows, self.noise.schedule.at_visits(self.functions))

    def whole_curves(self) -> Array:
        """(chains, P, K) the sparse and the dense part together."""
        if self.dense is None:
            return self.curves.copy()
        return self.curves + self.dense.components.loadings @ self.dense.curves

    def move_to(self, basis: Basis, slab: Covariance) -> None:
        """Carry the curves over to another basis, with what `slab` has learnt in its family."""
        change = projection(basis, self.basis).T
        self.curves = self.curves @ change
        self.basis, self.functions = basis, basis(self.noise.schedule.times)
        self.slab = self.prior(basis, self.likelihood()).following(slab)
        if self.dense is not None:
            self.dense.curves = self.dense.curves @ change
        self.fitted = self.values_of(self.curves, self.dense)
        vars(self).pop("information", None)

    @cached_property
    def information(self) -> Array:
        """(P,) how much each column holds, against a typical one."""
        return self.likelihood().information(self.columns.values)
