"""One Markov chain: its state, and the steps that move it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.kernels import InverseCovariance, pattern_grams, woodbury
from vcm_bridge.estimators.joint.blocks import blocks_of
from vcm_bridge.estimators.joint.classes import Classes, Counts
from vcm_bridge.estimators.joint.factors import draw_weights, recombine
from vcm_bridge.estimators.joint.likelihood import Likelihood, Residual
from vcm_bridge.estimators.joint.model import Errors, Model, Priors
from vcm_bridge.estimators.joint.responses import Response
from vcm_bridge.estimators.joint.sweeps import Blocks, State, sweep

_NO_GRAMS = np.empty((0, 0, 0))


class Position(NamedTuple):
    """The curves of one term, and their classes."""

    coefficients: Array  # (P, K)
    sizes: IntArray  # (U,)
    shapes: IntArray  # (U,)


@dataclass(frozen=True, eq=False)
class Start:
    """What chains hold fixed, and where they begin."""

    response: Response
    priors: Priors
    blocks: list[Blocks]
    positions: list[Position]
    fitted: Array  # (N,) the sum of the terms there
    errors: Errors

    @cached_property
    def classes(self) -> list[Classes]:
        """Those of the terms, and then those of the factors."""
        every = (*self.priors.terms, self.priors.factors)
        return [prior.classes(typical) for prior, typical in every]


class Chain:
    """The terms are drawn with the random curves integrated out."""

    def __init__(self, model: Model, start: Start, rng: Generator) -> None:
        self._model, self._start, self._rng = model, start, rng
        self.response, self.residual = start.response, start.response.values - start.fitted
        self._columns = [_cheapest_columns(model, k) for k in range(len(model.terms))]
        self._none, self._factor_grams = np.zeros((len(model.visits), 1)), _NO_GRAMS
        self._factorise(start.errors.root.T, start.errors.noise)
        self.states: list[State] = []
        self._refresh()
        parts = zip(start.positions, start.blocks, start.classes, self._likelihoods, strict=False)
        self.states = [_state(*own) for own in parts]
        factors, classes = start.errors.root.T, start.classes[-1]
        self._factor_blocks = blocks_of(np.arange(len(factors) + 1), model.basis.size)
        likelihood = self._given_weights(np.empty((len(factors), model.panel.n_subjects)))
        self._factors = _state(
            _likeliest(factors, classes), self._factor_blocks, classes, likelihood
        )

    @property
    def errors(self) -> Errors:
        return Errors(self._factors.coefficients.T.copy(), self._noise)

    @property
    def fitted(self) -> Array:
        """(N,) the sum of the terms."""
        return self.response.values - self.residual

    @property
    def positions(self) -> list[Position]:
        return [Position(one.coefficients, one.sizes, one.shapes) for one in self.states]

    def draw_curves(self) -> None:
        """Sweep each term."""
        start = self._start
        parts = zip(self._likelihoods, start.classes, start.blocks, self.states, strict=False)
        for likelihood, classes, blocks, state in parts:
            sweep(likelihood, classes, blocks, state, self.residual, self._rng)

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
        self.residual, self._factor_grams = self.response.values - fitted, _NO_GRAMS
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
            own = grams[term.time] if by_subject else _NO_GRAMS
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


def _likeliest(factors: Array, classes: Classes) -> Position:
    """The (L, K) factors, each in the class that gives it the highest density."""
    squares = np.einsum(
        "shkl,lr,kr->rsh", classes.precisions[1:], factors.T, factors.T, optimize=True
    )
    best = (classes.log_dets[1:] - squares).reshape(len(factors), -1).argmax(axis=1)
    sizes, shapes = np.unravel_index(best, squares.shape[1:])
    return Position(factors, 1 + sizes, shapes)


def _state(position: Position, blocks: Blocks, classes: Classes, likelihood: Likelihood) -> State:
    n_sizes, n_shapes = classes.log_dets.shape
    sizes = np.minimum(position.sizes, n_sizes - 1)  # a new reference may have fewer
    shapes = np.minimum(position.shapes, n_shapes - 1)
    counts = np.bincount(sizes, minlength=n_sizes), np.bincount(shapes, sizes > 0, n_shapes)
    return State(
        np.array(position.coefficients, order="C"),
        sizes,
        shapes,
        Counts(*(one.astype(float) for one in counts)),
        np.empty(blocks.places[-1]),
        np.zeros(len(blocks.rates), bool),
        Residual.empty(likelihood),
        np.empty((4, np.diff(blocks.places).max())),
    )
