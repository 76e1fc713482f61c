"""One Markov chain: its state, and the steps that move it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.kernels import InverseCovariance, pattern_grams, woodbury
from vcm_bridge.estimators.joint.blocks import blocks_of
from vcm_bridge.estimators.joint.classes import Classes
from vcm_bridge.estimators.joint.factors import draw_weights, recombine
from vcm_bridge.estimators.joint.group_chain import GroupChain
from vcm_bridge.estimators.joint.groups import GroupEffects
from vcm_bridge.estimators.joint.likelihood import NO_GRAMS, Likelihood
from vcm_bridge.estimators.joint.model import Errors, Model, Priors
from vcm_bridge.estimators.joint.positions import Position, likeliest, state_at
from vcm_bridge.estimators.joint.responses import Response
from vcm_bridge.estimators.joint.sweeps import Blocks, State, sweep


@dataclass(frozen=True, eq=False)
class Start:
    """What chains hold fixed, and where they begin."""

    response: Response
    priors: Priors
    blocks: list[Blocks]
    positions: list[Position]
    fitted: Array  # (N,) the sum of the terms and of the groups' effects there
    errors: Errors
    groups: list[GroupEffects]

    @cached_property
    def classes(self) -> list[Classes]:
        """Those of the terms, and then those of the factors."""
        every = (*self.priors.terms, self.priors.factors)
        return [prior.classes(typical) for prior, typical in every]

    @cached_property
    def group_classes(self) -> list[Classes]:
        return [prior.classes(typical) for prior, typical in self.priors.groups]


class Chain:
    """The terms are drawn with the subjects' random curves integrated out."""

    def __init__(self, model: Model, start: Start, rng: Generator) -> None:
        self._model, self._start, self._rng = model, start, rng
        self.response, self.residual = start.response, start.response.values - start.fitted
        self._columns = [_cheapest_columns(model, k) for k in range(len(model.terms))]
        self._none, self._factor_grams = np.zeros((len(model.visits), 1)), NO_GRAMS
        self._factorise(start.errors.root.T, start.errors.noise)
        self.states: list[State] = []
        self._refresh()
        parts = zip(start.positions, start.blocks, start.classes, self._likelihoods, strict=False)
        self.states = [state_at(*own) for own in parts]
        factors, classes = start.errors.root.T, start.classes[-1]
        self._factor_blocks = blocks_of(np.arange(len(factors) + 1), model.basis.size)
        likelihood = self._given_weights(np.empty((len(factors), model.panel.n_subjects)))
        self._factors = state_at(
            likeliest(factors, classes), self._factor_blocks, classes, likelihood
        )
        groups = zip(model.groups, start.groups, start.group_classes, strict=True)
        self._groups = [GroupChain(model, *own, self._inverse) for own in groups]

    @property
    def errors(self) -> Errors:
        return Errors(self._factors.coefficients.T.copy(), self._noise)

    @property
    def groups(self) -> list[GroupEffects]:
        return [chain.effects for chain in self._groups]

    @property
    def fitted(self) -> Array:
        """(N,) the sum of the terms and of the groups' effects."""
        return self.response.values - self.residual

    @property
    def positions(self) -> list[Position]:
        return [Position(one.coefficients, one.sizes, one.shapes) for one in self.states]

    def draw_curves(self) -> None:
        """Sweep each term, and each grouping."""
        start = self._start
        parts = zip(self._likelihoods, start.classes, start.blocks, self.states, strict=False)
        for likelihood, classes, blocks, state in parts:
            sweep(likelihood, classes, blocks, state, self.residual, self._rng)
        for chain in self._groups:
            chain.draw_weights(self._inverse, self.states, start.classes, self.residual, self._rng)
            chain.draw_factors(self._inverse, self.residual, self._rng)

    def draw_errors(self, repeats: int = 1, *, climb: bool = False) -> None:
        """Draw the subjects' weights, the factors and the noise. For `climb`, see `Noise`."""
        model, start, state, rng = self._model, self._start, self._factors, self._rng
        classes, noise = start.classes[-1], self._noise
        for _ in range(repeats):
            weights = rng.standard_normal((len(state.sizes), model.panel.n_subjects))
            rest = draw_weights(self._inverse, self._roots, self._values, self.residual, weights)
            state.known[:] = False
            sweep(self._given_weights(weights), classes, self._factor_blocks, state, rest, rng)
            recombine(
                state.coefficients, state.sizes, state.shapes, classes.precisions, weights, rng
            )
            if self.response.has_noise:
                squares = self.response.weights * rest * rest
                noise = model.noise.redrawn(noise, squares, start.priors.noise, rng, climb=climb)
            self._factorise(state.coefficients, noise)
        self._refresh()

    def follow(self) -> None:
        """Revise the working responses about the present curves and factors."""
        fitted, factors = self.fitted, self._values[self._model.patterns.rows]
        self.response = self.response.revised(fitted, factors, steps=1)
        self.residual, self._factor_grams = self.response.values - fitted, NO_GRAMS
        self._factorise(self._factors.coefficients, self._noise)
        self._refresh()

    def _factorise(self, factors: Array, noise: Array) -> None:
        """Make the inverse covariance, from the (L, K) factors and the noise's parameters."""
        model, self._noise = self._model, noise
        self._values = model.factor_functions @ factors.T
        precisions = model.precisions(self.response.weights, noise)
        loadings, self._roots = woodbury(model.patterns.bounds, self._values, precisions)
        self._inverse = InverseCovariance(model.patterns, precisions, loadings)

    def _refresh(self) -> None:
        """Make the terms' likelihoods under that covariance."""
        model, (patterns, precisions, loadings) = self._model, self._inverse
        grams, self._likelihoods = {}, []
        for term, functions, columns in zip(
            model.terms, model.functions, self._columns, strict=True
        ):
            by_subject = term.covariates.by_subject and columns is term.fitted_columns
            if by_subject and term.time not in grams:
                grams[term.time] = pattern_grams(patterns.bounds, precisions, loadings, functions)
            own = grams[term.time] if by_subject else NO_GRAMS
            self._likelihoods.append(Likelihood(columns, functions, self._inverse, own))
        for state in self.states:
            state.known[:] = False

    def _given_weights(self, weights: Array) -> Likelihood:
        """Of the factors, whose covariates are these (L, n) weights. Only the noise is left."""
        functions, (patterns, precisions, _) = self._model.factor_functions, self._inverse
        if self.response.has_noise or not len(self._factor_grams):
            none = np.empty((len(functions), 0))
            self._factor_grams = pattern_grams(patterns.bounds, precisions, none, functions)
        independent = InverseCovariance(patterns, precisions, self._none)
        return Likelihood(weights, functions, independent, self._factor_grams)


def _cheapest_columns(model: Model, place: int) -> Array:
    """A large basis costs less visit by visit, unless the subjects share a few patterns."""
    term, panel = model.terms[place], model.panel
    many = 4 * len(model.patterns.bounds) > panel.n_subjects
    if term.covariates.by_subject and term.time.size > model.basis.size and many:
        return np.ascontiguousarray(term.at_visits(panel))
    return term.fitted_columns
