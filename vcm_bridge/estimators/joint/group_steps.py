"""The compiled steps that redraw the groups' weights, with the subjects' curves integrated out.

A group's effect is Σ_r v_r λ_r(t), with standard normal weights v, as a subject's is.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.kernels import InverseCovariance, add_multiple, subject_scores, weigh
from vcm_bridge.estimators.joint.factors import inner
from vcm_bridge.solvers.compiled import compiled
from vcm_bridge.solvers.small_matrices import inverse_roots


class Members(NamedTuple):
    """The N visits, by group and then by subject. A *spell* is one subject's in one group."""

    visits: IntArray  # (N,)
    spells: IntArray  # (S + 1,) where each spell starts among them
    subjects: IntArray  # (S,) whose it is
    bounds: IntArray  # (Q + 1,) each group's first spell
    groups: IntArray  # (N,) the group of each visit, in the panel's order


class Shared(NamedTuple):
    """The J columns of a term that vary mostly between the Q groups."""

    columns: IntArray  # (J,)
    units: IntArray  # (J,) to which they belong
    means: Array  # (J, Q) in each group
    places: IntArray  # (N,) of each visit in a column
    projection: Array  # from the groups' basis to the term's


@compiled
def draw_group_weights(
    inverse: InverseCovariance,
    members: Members,
    factors: Array,
    weights: Array,
    residual: Array,
    rng: Generator,
) -> None:
    """Redraw the (R, Q) weights one group at a time, and keep the (N,) residual true to them.

    `factors` are the (T, R) values of the groups' factors.
    """
    patterns, precisions, loadings = inverse
    rank, count = weights.shape
    shared = np.zeros((len(members.subjects), rank, loadings.shape[1]))  # each spell's λ'Q
    information = np.zeros((count, rank, rank))
    for group in range(count):
        own = information[group]
        for spell in range(members.bounds[group], members.bounds[group + 1]):
            for place in range(members.spells[spell], members.spells[spell + 1]):
                row = patterns.rows[members.visits[place]]
                for r in range(rank):
                    add_multiple(shared[spell, r], factors[row, r], loadings[row])
                    add_multiple(own[r], precisions[row] * factors[row, r], factors[row])
            for r in range(rank):
                for s in range(rank):
                    own[r, s] -= inner(shared[spell, r], shared[spell, s])
        for r in range(rank):
            own[r, r] += 1
    roots, score, step = inverse_roots(information, 1.0), np.empty(rank), np.empty(rank)
    seen = np.empty((len(patterns.of_subject), loadings.shape[1]))
    subject_scores(patterns, loadings, residual, seen)
    for group in range(count):
        first, last = members.bounds[group], members.bounds[group + 1]
        for r in range(rank):
            score[r], step[r] = -weights[r, group], 0.0
            for spell in range(first, last):
                score[r] -= inner(shared[spell, r], seen[members.subjects[spell]])
        for place in range(members.spells[first], members.spells[last]):
            visit = members.visits[place]
            row = patterns.rows[visit]
            add_multiple(score, precisions[row] * residual[visit], factors[row])
        for r in range(rank):
            column = roots[group, :, r]
            add_multiple(step, inner(column, score) + rng.standard_normal(), column)
        for place in range(members.spells[first], members.spells[last]):
            visit = members.visits[place]
            residual[visit] -= inner(step, factors[patterns.rows[visit]])
        for r in range(rank):
            weights[r, group] += step[r]
            for spell in range(first, last):
                add_multiple(seen[members.subjects[spell]], -step[r], shared[spell, r])


@compiled
def trade(
    inverse: InverseCovariance,
    index: IntArray,
    shared: Shared,
    term: tuple[Array, Array, Array, IntArray, IntArray, Array],
    groups: tuple[Array, Array, Array],
    residual: Array,
    rng: Generator,
) -> None:
    """Add a multiple of a factor to a column's curve, and take it from the groups' effects.

    Given the groups' effects, the data would all but fix that curve. Along this line they say
    little or nothing, and the multiple is normal. `term` holds the columns, the (T, K) functions,
    the coefficients, the sizes, the shapes and the classes' precisions. `groups` holds the (R, ·)
    coefficients of the factors, their (T, R) values and the weights.
    """
    (columns, functions, coefficients, sizes, shapes, precisions), rows = (
        term,
        inverse.patterns.rows,
    )
    factors, values, weights = groups
    change, weighted = np.empty(len(residual)), np.empty(len(residual))
    room = np.empty((len(inverse.patterns.of_subject), inverse.loadings.shape[1]))
    for r in range(len(factors)):
        curve = shared.projection @ factors[r]
        heights = functions @ curve
        for j in range(len(shared.columns)):
            unit, means, own = shared.units[j], shared.means[j], coefficients[shared.columns[j]]
            if sizes[unit] == 0:
                continue
            column = columns[shared.columns[j]]
            for a in range(len(change)):
                gained = column[shared.places[a]] * heights[rows[a]]
                change[a] = gained - means[index[a]] * values[rows[a], r]
            weigh(inverse, change, room, weighted)
            pull = precisions[sizes[unit], shapes[unit]] @ curve
            information = inner(change, weighted) + inner(pull, curve) + inner(means, means)
            score = inner(weighted, residual) - inner(pull, own) + inner(means, weights[r])
            step = score / information + rng.standard_normal() / np.sqrt(information)
            add_multiple(own, step, curve)
            add_multiple(weights[r], -step, means)
            add_multiple(residual, -step, change)
