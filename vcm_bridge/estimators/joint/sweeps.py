"""One sweep over a term: each unit's class is redrawn with its curves integrated out, then those.

A unit is a covariate, or the d columns of a factor. Given its class, its d·K coefficients have the
prior precision P, and the posterior precision P + G for their Gram matrix G. Two correlated units
are also visited together, so that an effect can pass from one to the other.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.covariance.kernels import add_multiple
from vcm_bridge.estimators.joint.classes import (
    Classes,
    Counts,
    count,
    propose_neighbour,
    propose_switch,
    rough_log_factor,
    size_probability,
)
from vcm_bridge.estimators.joint.likelihood import (
    Likelihood,
    Residual,
    add_curve,
    close_residual,
    gram_matrix,
    open_residual,
    read_scores,
)
from vcm_bridge.solvers.cholesky import solve_lower, solve_upper
from vcm_bridge.solvers.compiled import compiled, inlined

BLIND_PROPOSALS = 5.0  # units without curves that propose some in a sweep, whatever their scores
EAGERNESS = 4.0  # beyond those, a unit proposes curves at this multiple of its rough odds


class Blocks(NamedTuple):
    """The B sets of columns that a sweep visits: the U units, then the pairs."""

    columns: IntArray  # those of all blocks, one after another
    bounds: IntArray  # (B + 1,) where each block's columns start
    units: IntArray  # (B, 2) a pair's units, or one unit twice
    rates: Array  # (B,) the probability of a visit to a pair, or to a unit whose curves are zero
    places: IntArray  # (B + 1,) where each block's Gram matrix starts
    steps: int  # the neighbouring classes that a unit with curves tries at a visit


class State(NamedTuple):
    """One term in one chain. A sweep changes it in place."""

    coefficients: Array  # (P, K)
    sizes: IntArray  # (U,)
    shapes: IntArray  # (U,)
    counts: Counts
    grams: Array  # the blocks' Gram matrices, flat. Each is made when it is first needed,
    known: BoolArray  # (B,) and then serves until the covariance changes
    residual: Residual
    room: Array  # (4, the largest Gram matrix's size) to work in


@compiled
def sweep(
    likelihood: Likelihood,
    classes: Classes,
    blocks: Blocks,
    state: State,
    values: Array,
    rng: Generator,
) -> None:
    """Visit every block once, and keep the (N,) residual `values` true to the curves."""
    residual, sizes, size = state.residual, state.sizes, state.coefficients.shape[1]
    open_residual(likelihood, residual, values)
    for block in range(len(blocks.rates)):
        unit, other = blocks.units[block, 0], blocks.units[block, 1]
        paired, empty, rate = unit != other, sizes[unit] == 0, blocks.rates[block]
        if paired and max(sizes[unit], sizes[other]) < classes.first_slab:
            continue
        if (paired or empty) and rng.random() >= rate:
            continue
        columns = blocks.columns[blocks.bounds[block] : blocks.bounds[block + 1]]
        scores = state.room[0, : size * len(columns)]
        for c in range(len(columns)):
            read_scores(likelihood, residual, columns[c], scores[c * size : (c + 1) * size])
        if empty and not paired and rng.random() >= _entry_chance(classes, state, unit, scores):
            continue
        gram = state.grams[blocks.places[block] : blocks.places[block + 1]].reshape(len(scores), -1)
        if not state.known[block]:
            _fill_gram(likelihood, state, columns, gram)
            state.known[block] = True
        for c in range(len(columns)):  # the scores as they would be without the block's curves
            for k in range(size):
                add_multiple(scores, state.coefficients[columns[c], k], gram[c * size + k])
        row = _redraw_classes(classes, state, unit, other, gram, scores, rate, blocks.steps, rng)
        if sizes[unit] or sizes[other]:
            factor = state.room[row, : gram.size].reshape(gram.shape)
            solve_lower(factor, len(scores), scores)
            for k in range(len(scores)):
                scores[k] += rng.standard_normal()
            solve_upper(factor, len(scores), scores)
        elif empty:
            continue
        for c in range(len(columns)):
            curve, own = scores[c * size : (c + 1) * size], state.coefficients[columns[c]]
            for k in range(size):
                new = curve[k] if sizes[other if c else unit] else 0.0
                own[k], curve[k] = new, new - own[k]
            add_curve(likelihood, residual, columns[c], curve)
    close_residual(likelihood, residual, values)


@inlined
def _redraw_classes(
    classes: Classes,
    state: State,
    unit: int,
    other: int,
    gram: Array,
    scores: Array,
    rate: float,
    steps: int,
    rng: Generator,
) -> int:
    """By Metropolis and Hastings's rule. Returns the row of the room that has Cholesky's factor.

    A pair's units propose to trade classes. A unit proposes to enter or to leave, and then, while
    it has curves, a few neighbouring classes.
    """
    sizes, shapes, counts = state.sizes, state.shapes, state.counts
    evidence, row = 0.0, 1
    for attempt in range(2 if unit != other else 2 + steps):
        size, shape, ratio = sizes[unit], shapes[unit], 1.0
        if attempt == 0:  # the present class
            ratio = np.inf
        elif unit != other:
            size, shape = sizes[other], shapes[other]
        elif attempt == 1:
            ratio = rate * _entry_chance(classes, state, unit, scores)
            size, shape, ratio = propose_switch(classes, counts, size, shape, ratio, rng)
        elif size > 0:
            size, shape, ratio = propose_neighbour(classes, counts, size, shape, rng)
        if attempt and not (ratio > 0 and (size, shape) != (sizes[unit], shapes[unit])):
            continue
        rest = unit if attempt else other
        second = (size, shape) if unit == other else (sizes[rest], shapes[rest])
        spare = state.room[3 - row, : gram.size].reshape(gram.shape)
        found = _log_factor(classes, (size, shape), second, gram, scores, spare, state.room[3])
        if ratio == np.inf or np.log(rng.random() / ratio) < found - evidence:
            if unit == other:
                count(counts, sizes[unit], shapes[unit], -1)
                count(counts, size, shape, 1)
            sizes[other], shapes[other] = second
            sizes[unit], shapes[unit], evidence, row = size, shape, found, 3 - row
    return row


@inlined
def _entry_chance(classes: Classes, state: State, unit: int, scores: Array) -> float:
    """That the unit would propose curves if it had none. Its scores are those without any."""
    count(state.counts, state.sizes[unit], state.shapes[unit], -1)
    zero = size_probability(classes, state.counts, 0)
    count(state.counts, state.sizes[unit], state.shapes[unit], 1)
    odds = (1 - zero) / zero * (1 + np.exp(min(rough_log_factor(classes, scores), 50.0)))
    return min(1.0, BLIND_PROPOSALS / len(state.sizes) + EAGERNESS * odds)


@inlined
def _log_factor(
    classes: Classes,
    first: tuple[int, int],
    others: tuple[int, int],
    gram: Array,
    scores: Array,
    factor: Array,
    room: Array,
) -> float:
    """The log Bayes factor against zero curves. Cholesky's factor of P + G is left in `factor`.

    The first column has one class, and the others have one.
    """
    if first[0] == others[0] == 0:
        return 0.0
    width, size, total = len(scores), classes.precisions.shape[2], 0.0
    for j in range(width):
        row, own = factor[j], gram[j]
        for k in range(width):
            row[k] = own[k]
        start = j - j % size
        which, shape = others if start else first
        add_multiple(row[start : start + size], 1.0, classes.precisions[which, shape, j - start])
        total += classes.log_dets[which, shape] / size
        tail = row[j:]
        for earlier in range(j):
            add_multiple(tail, -factor[earlier, j], factor[earlier, j:])
        pivot = max(tail[0], 1e-14 * gram[j, j])  # rounding must not make it negative
        total -= np.log(pivot)
        tail[0], scale = pivot, 1 / np.sqrt(pivot)
        for k in range(len(tail)):
            tail[k] *= scale
        room[j] = scores[j]
    solve_lower(factor, width, room)
    for j in range(width):
        total += room[j] * room[j]
    return total / 2


@inlined
def _fill_gram(likelihood: Likelihood, state: State, columns: IntArray, gram: Array) -> None:
    size = state.coefficients.shape[1]
    part = state.room[1, : size * size].reshape(size, size)
    for c in range(len(columns)):
        for d in range(c + 1):
            gram_matrix(likelihood, state.residual, columns[c], columns[d], part)
            for a in range(size):
                for b in range(size):
                    gram[c * size + a, d * size + b] = gram[d * size + b, c * size + a] = part[a, b]
