"""One grouping's part of a Markov chain."""

import numpy as np
from numpy.random import Generator

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.kernels import InverseCovariance
from vcm_bridge.estimators.joint.blocks import blocks_of
from vcm_bridge.estimators.joint.classes import Classes
from vcm_bridge.estimators.joint.factors import recombine
from vcm_bridge.estimators.joint.group_steps import draw_group_weights, trade
from vcm_bridge.estimators.joint.groups import GroupEffects, Groups
from vcm_bridge.estimators.joint.likelihood import NO_GRAMS, Likelihood
from vcm_bridge.estimators.joint.model import Model
from vcm_bridge.estimators.joint.positions import likeliest, state_at
from vcm_bridge.estimators.joint.sweeps import State, sweep


class GroupChain:
    """Each step has the subjects' curves integrated out, and keeps the residual true."""

    def __init__(
        self,
        model: Model,
        groups: Groups,
        start: GroupEffects,
        classes: Classes,
        inverse: InverseCovariance,
    ) -> None:
        self._model, self._groups, self._classes = model, groups, classes
        self._functions = groups.basis(model.panel.unit_time[model.visits])
        self._weights = start.weights.copy()
        self._blocks = blocks_of(np.arange(len(start.factors) + 1), groups.basis.size)
        position = likeliest(start.factors, classes)
        self._state = state_at(position, self._blocks, classes, self._given_weights(inverse))

    @property
    def effects(self) -> GroupEffects:
        return GroupEffects(self._state.coefficients.copy(), self._weights.copy())

    def draw_weights(
        self,
        inverse: InverseCovariance,
        states: list[State],
        classes: list[Classes],
        residual: Array,
        rng: Generator,
    ) -> None:
        """Given the terms, and then along with those curves that the groups could stand in for."""
        model, members, factors = self._model, self._groups.members, self._state.coefficients
        values = self._functions @ factors.T
        draw_group_weights(inverse, members, values, self._weights, residual, rng)
        parts = model.terms, model.functions, self._groups.shared, states, classes
        for term, functions, shared, state, prior in zip(*parts, strict=False):
            if len(shared.columns):
                curves = state.coefficients, state.sizes, state.shapes, prior.precisions
                own = term.fitted_columns, functions, *curves
                groups = factors, values, self._weights
                trade(inverse, members.groups, shared, own, groups, residual, rng)

    def draw_factors(self, inverse: InverseCovariance, residual: Array, rng: Generator) -> None:
        """Given the weights, and then along with them."""
        state, classes, weights = self._state, self._classes, self._weights
        state.known[:] = False
        sweep(self._given_weights(inverse), classes, self._blocks, state, residual, rng)
        recombine(state.coefficients, state.sizes, state.shapes, classes.precisions, weights, rng)

    def _given_weights(self, inverse: InverseCovariance) -> Likelihood:
        columns = self._weights.take(self._groups.members.groups, axis=1)
        return Likelihood(columns, self._functions, inverse, NO_GRAMS)
