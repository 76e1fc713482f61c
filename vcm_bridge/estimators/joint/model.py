"""The model of a panel: its terms, the bases of its errors, and the priors of all of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.kernels import Patterns, find_patterns, pattern_grams, woodbury
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.groups import Groups
from vcm_bridge.estimators.joint.noise import Noise
from vcm_bridge.estimators.joint.priors import KNOWN, CurvePrior, curve_shapes, smooth_shapes
from vcm_bridge.estimators.joint.responses import Response
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel
from vcm_bridge.terms.term import Prior, Role, Term


@dataclass(frozen=True, eq=False)
class Errors:
    """A value of the errors' covariance."""

    root: Array  # (K, L) the coefficients of the factors
    noise: Array  # the parameters of `Noise`


@dataclass(frozen=True, eq=False)
class Priors:
    """Each prior of curves comes with the information G of a typical column."""

    terms: list[tuple[CurvePrior, Array]]
    factors: tuple[CurvePrior, Array]
    noise: float  # the scale of the prior of the noise's level
    groups: list[tuple[CurvePrior, Array]]  # of each grouping's factors


@dataclass(frozen=True, eq=False)
class Model:
    """The response is the sum of the terms, the groups' and subjects' random curves, and noise."""

    panel: Panel
    response: Response  # as the pilot run begins with it
    terms: list[Term]
    basis: Basis  # of the random curves
    noise_basis: Basis
    inclusion_rate: float | None = None
    prior_scale: float | None = None  # in the response's `unit`
    waves: bool = False  # whether the terms' curves may also have a periodic shape

    @cached_property
    def groups(self) -> list[Groups]:
        return [
            Groups(one, self.basis if one.curve else Basis(False, 1), self.panel, self.terms)
            for one in self.panel.groupings
        ]

    @cached_property
    def patterns(self) -> Patterns:
        return self._grouped[0]

    @cached_property
    def visits(self) -> IntArray:
        """(T,) one for each row of the patterns."""
        return self._grouped[1]

    @cached_property
    def functions(self) -> list[Array]:
        """(T, K) each term's basis."""
        return [term.time(self.panel.unit_time[self.visits]) for term in self.terms]

    @cached_property
    def factor_functions(self) -> Array:
        return self.basis(self.panel.unit_time[self.visits])

    @cached_property
    def noise(self) -> Noise:
        return Noise(self.noise_basis, self.panel.unit_time[self.visits], self.patterns.rows)

    @property
    def most_factors(self) -> int:
        """Half as many as a subject has visits. More could hardly be told from the noise."""
        return min(int(np.ceil(self.panel.n_visits / self.panel.n_subjects / 2)), self.basis.size)

    def standard_errors(self) -> Errors:
        """Smooth random curves and constant noise, each of variance ½."""
        root = np.sqrt(smooth_shapes(self.basis)[min(1, self.basis.size - 1)] / 2)
        noise = np.zeros(self.noise_basis.size)
        noise[0] = np.log(0.5) * self.response.has_noise
        return Errors(root[:, : self.most_factors], noise)

    def precisions(self, weights: Array, noise: Array) -> Array:
        """(T,) of the noise."""
        return np.asarray(weights[self.visits] / self.noise.variances(noise))

    def factor_information(self, weights: Array, noise: Array) -> Array:
        """(K, K) the G of a factor, whose weights have variance 1."""
        weights = self.precisions(weights, noise) * np.bincount(self.patterns.rows)
        return np.asarray((self.factor_functions.T * weights) @ self.factor_functions)

    def first_priors(self) -> Priors:
        """Those that take no scale from the data, beyond the response's own."""
        return self.priors(self.response.neutral_weights, self.standard_errors())

    def priors(self, weights: Array, reference: Errors) -> Priors:
        """With sizes that are measured against the `reference` errors, at these (N,) weights."""
        patterns, precisions = self.patterns, self.precisions(weights, reference.noise)
        loadings = woodbury(patterns.bounds, self.factor_functions @ reference.root, precisions)[0]
        diagonal = np.maximum(precisions - np.vecdot(loadings, loadings), 0)

        def information(functions: Array, by_subject: bool) -> Array:
            """Of a column that is drawn for each subject, or afresh at each visit."""
            if by_subject:
                grams = pattern_grams(patterns.bounds, precisions, loadings, functions)
                return np.tensordot(np.bincount(patterns.of_subject), grams, 1)
            return np.asarray((functions.T * diagonal * np.bincount(patterns.rows)) @ functions)

        factors, terms, groups = Curves(self.basis, reference.root), [], []
        for term, functions in zip(self.terms, self.functions, strict=True):
            typical = information(functions, term.covariates.by_subject)
            terms.append((self._prior(term, typical, factors), typical))
        for one in self.groups:
            typical = information(one.basis(self.panel.unit_time[self.visits]), one.hold_subjects)
            groups.append(_factors_prior(one.basis, typical, one.count))
        typical = self.factor_information(weights, reference.noise)
        own = _factors_prior(self.basis, typical, self.panel.n_subjects)
        return Priors(terms, own, float(np.exp(reference.noise[0])), groups)

    def _prior(self, term: Term, typical: Array, factors: Curves) -> CurvePrior:
        if term.role is Role.MEAN:
            shapes = curve_shapes(term.time, typical, None, self.waves)
            prior = CurvePrior.slab(shapes, typical, settings.SLAB_SIZE)
            return replace(prior, level=settings.LARGEST_VARIANCE)
        shapes, effect = (
            curve_shapes(term.time, typical, factors, self.waves),
            term.role is Role.EFFECT,
        )
        if term.prior is Prior.UNPENALIZED:
            prior = CurvePrior.slab(shapes, typical, settings.UNPENALIZED_SIZE)
            return replace(prior, level=settings.LARGEST_VARIANCE)
        rate = self.inclusion_rate if effect else None
        if effect and self.prior_scale is not None:
            return CurvePrior.given(shapes, self.prior_scale).with_spike(rate)
        # Among many independent columns, even of noise, many curves could take the random curves'
        # place, and so spare the model the cost of learning their covariance.
        odds = 1 + settings.CROWDING * (term.independent_columns / self.panel.n_subjects) ** 2
        prior = CurvePrior.slab(shapes, typical, settings.SLAB_SIZE).with_spike(rate, odds)
        if term.prior is not Prior.SPARSE:
            prior = prior.with_dense(typical, odds)
        most = max(1.0, len(term.covariates.names) / max(odds - 1, 1))
        return replace(prior, most_alike=most)

    @cached_property
    def _grouped(self) -> tuple[Patterns, IntArray]:
        """The precisions of working responses come to differ between all subjects."""
        panel, response = self.panel, self.response
        own = response.weights if response.has_noise else panel.subject_index
        return find_patterns(panel.starts, np.column_stack([panel.unit_time, own]))


def _factors_prior(basis: Basis, typical: Array, count: int) -> tuple[CurvePrior, Array]:
    """Of the random curves of so many subjects or groups. The least size is barely detectable."""
    prior = CurvePrior.slab(smooth_shapes(basis), typical, np.sqrt(count))
    return replace(prior, counts=KNOWN * prior.counts), typical
