"""The steps that redraw the errors' covariance, given the response less all terms.

A subject's random curve is Σ_r w_ir λ_r(t), with standard normal weights w. Given the weights, the
factors λ_r are the curves of covariates, which `sweep` redraws. That mixes slowly where the data
pin the subjects' curves down, so `recombine` also moves factors and weights together.
"""

import numpy as np
from numpy.random import Generator

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.kernels import (
    InverseCovariance,
    add_multiple,
    subject_curves,
    subject_scores,
)
from vcm_bridge.solvers.compiled import compiled, inlined, multiply


@compiled
def draw_weights(
    inverse: InverseCovariance, roots: Array, factors: Array, residual: Array, weights: Array
) -> Array:
    """Turn (L, n) standard normal `weights` into draws, and return the (N,) noise that they leave.

    `factors` are the (T, L) values of the factors, and `roots` come from `woodbury`.
    """
    scores, noise = np.empty(weights.T.shape), np.empty(len(residual))
    subject_scores(inverse.patterns, inverse.loadings, residual, scores)
    for i in range(len(scores)):
        root, own = roots[inverse.patterns.of_subject[i]], scores[i]
        add_multiple(own, 1.0, weights[:, i])
        for r in range(len(own)):
            total = 0.0
            for s in range(r, len(own)):
                total += root[r, s] * own[s]
            own[r] = weights[r, i] = total
    subject_curves(inverse.patterns, factors, scores, noise)
    for a in range(len(noise)):
        noise[a] = residual[a] - noise[a]
    return noise


@compiled
def recombine(
    factors: Array,
    sizes: IntArray,
    shapes: IntArray,
    precisions: Array,
    weights: Array,
    rng: Generator,
) -> None:
    """Add multiples of the others to each of the (L, K) factors, and rescale it, in place.

    The (L, n) weights take the inverse change, so every subject keeps its curve, and only the
    priors decide (Liu and Sabatti, 2000). `precisions` are those of the factors' classes.
    """
    count, size = factors.shape
    squares, pulls = np.empty((count, count)), np.empty(factors.shape)
    multiply(weights, weights.T, squares)
    for s in range(count):
        own, precision = factors[s], precisions[sizes[s], shapes[s]]
        multiply(factors, precision, pulls)
        for r in range(count):
            if r != s:
                information = inner(pulls[r], factors[r]) + squares[s, s]
                step = (squares[r, s] - inner(pulls[r], own)) / information
                step += rng.standard_normal() / np.sqrt(information)
                add_multiple(own, step, factors[r])
                add_multiple(pulls[s], step, pulls[r])
                add_multiple(weights[r], -step, weights[s])
                add_multiple(squares[r], -step, squares[s])
                add_multiple(squares[:, r], -step, squares[:, s])
        # The weights' prior proposes the new scale, and the factor's prior judges it.
        ratio = 2 * rng.standard_gamma(weights.shape[1] / 2) / squares[s, s]
        if 2 * np.log(rng.random()) < inner(pulls[s], own) * (1 - 1 / ratio) - size * np.log(ratio):
            for k in range(size):
                own[k] /= np.sqrt(ratio)
            for i in range(weights.shape[1]):
                weights[s, i] *= np.sqrt(ratio)
            for r in range(count):
                squares[s, r] *= np.sqrt(ratio)
                squares[r, s] *= np.sqrt(ratio)


@inlined
def inner(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total
