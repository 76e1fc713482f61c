"""Where a term's curves stand, and the state from which a sweep goes on."""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.classes import Classes, Counts
from vcm_bridge.estimators.joint.likelihood import Likelihood, Residual
from vcm_bridge.estimators.joint.sweeps import Blocks, State


class Position(NamedTuple):
    """The curves of one term, and their classes."""

    coefficients: Array  # (P, K)
    sizes: IntArray  # (U,)
    shapes: IntArray  # (U,)


def likeliest(factors: Array, classes: Classes) -> Position:
    """The (L, K) factors, each in the class that gives it the highest density."""
    squares = np.einsum(
        "shkl,lr,kr->rsh", classes.precisions[1:], factors.T, factors.T, optimize=True
    )
    best = (classes.log_dets[1:] - squares).reshape(len(factors), -1).argmax(axis=1)
    sizes, shapes = np.unravel_index(best, squares.shape[1:])
    return Position(factors, 1 + sizes, shapes)


def state_at(position: Position, blocks: Blocks, classes: Classes, likelihood: Likelihood) -> State:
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
