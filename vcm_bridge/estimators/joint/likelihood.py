"""What the data say of one term's curves, given the other terms and the errors' covariance.

With B_j the values of column j times the basis, the log likelihood of a change Δ in its curve is
Δ'B_j'Wr − Δ'B_j'WB_jΔ/2. This module gives the scores B'Wr and the Gram matrices B'WB.
"""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.kernels import (
    InverseCovariance,
    add_multiple,
    add_spread,
    subject_curves,
    subject_scores,
    sum_by_row,
    weigh,
)
from vcm_bridge.solvers.compiled import inlined, multiply

LONGEST_SQUARE = 100  # visits of a common schedule, up to which W is formed as a whole matrix
NO_GRAMS = np.empty((0, 0, 0))


class Likelihood(NamedTuple):
    """It changes only when the covariance does."""

    columns: Array  # (P, n) with a value for each subject, or (P, N) for each visit
    functions: Array  # (T, K) the basis Φ
    inverse: InverseCovariance
    grams: Array  # (G, K, K) each pattern's Φ'WΦ, for columns by subject; otherwise empty


class Residual(NamedTuple):
    """The first two are (K, n) in the basis for columns by subject, and otherwise (1, N)."""

    weighted: Array  # Φ'Wr, or Wr
    change: Array  # in the term's fit during this sweep
    # The rest is room to work in.
    visits: Array  # (2, N)
    weights: Array  # (n, L)
    curves: Array  # (n, K)
    table: Array  # (T, K)
    scaled: Array  # (T, L)
    flat: Array  # (2, ·)

    @classmethod
    def empty(cls, likelihood: Likelihood) -> "Residual":
        (times, size), (patterns, _, loadings) = likelihood.functions.shape, likelihood.inverse
        count, visits, rank = len(patterns.of_subject), len(patterns.rows), loadings.shape[1]
        rows = (size, count) if len(likelihood.grams) else (1, visits)
        flat = max(times, size * max(count * rank, size), min(times, LONGEST_SQUARE) ** 2)
        shapes = (
            rows,
            rows,
            (2, visits),
            (count, rank),
            (count, size),
            (times, size),
            (times, rank),
            (2, flat),
        )
        return cls(*map(np.zeros, shapes))


@inlined
def open_residual(likelihood: Likelihood, residual: Residual, values: Array) -> None:
    """Start from the (N,) response less all terms."""
    weighted, own = residual.weighted, residual.visits[0]
    weigh(likelihood.inverse, values, residual.weights, own)
    if len(likelihood.grams):
        subject_scores(likelihood.inverse.patterns, likelihood.functions, own, residual.curves)
        own = residual.curves.reshape(weighted.size)
    for k in range(len(weighted)):
        for i in range(weighted.shape[1]):
            weighted[k, i], residual.change[k, i] = own[i * len(weighted) + k], 0.0


@inlined
def close_residual(likelihood: Likelihood, residual: Residual, values: Array) -> None:
    """Take what `add_curve` has added to the fit from those values."""
    change, curves = residual.change[0], residual.curves
    if len(likelihood.grams):
        for i in range(len(curves)):
            for k in range(curves.shape[1]):
                curves[i, k] = residual.change[k, i]
        change = residual.visits[0]
        subject_curves(likelihood.inverse.patterns, likelihood.functions, curves, change)
    add_multiple(values, -1.0, change)


@inlined
def read_scores(likelihood: Likelihood, residual: Residual, j: int, scores: Array) -> None:
    """Write the (K,) B_j'Wr into `scores`."""
    column, functions = likelihood.columns[j], likelihood.functions
    if len(likelihood.grams):
        multiply(residual.weighted, column, scores)
    else:
        sums = residual.flat[0, : len(functions)]
        sum_by_row(likelihood.inverse.patterns, column, residual.weighted[0], sums)
        multiply(functions.T, sums, scores)


@inlined
def add_curve(likelihood: Likelihood, residual: Residual, j: int, curve: Array) -> None:
    """Add column j times the curve of these (K,) coefficients to the fit."""
    column, patterns, size = likelihood.columns[j], likelihood.inverse.patterns, len(curve)
    count = len(likelihood.grams)
    if count:
        falls = residual.flat[0, : count * size]
        multiply(likelihood.grams.reshape(count * size, size), curve, falls)
        for k in range(size):
            add_multiple(residual.change[k], curve[k], column)
            if count == 1:
                add_multiple(residual.weighted[k], -falls[k], column)
                continue
            row = residual.weighted[k]
            for i in range(len(column)):
                row[i] -= falls[np.uintp(patterns.of_subject[i] * size + k)] * column[i]
        return
    heights, values = residual.flat[0, : len(likelihood.functions)], residual.visits[0]
    multiply(likelihood.functions, curve, heights)
    add_spread(patterns, heights, column, 0.0, values)
    add_multiple(residual.change[0], 1.0, values)
    weigh(likelihood.inverse, values, residual.weights, residual.visits[1])
    add_multiple(residual.weighted[0], -1.0, residual.visits[1])


@inlined
def gram_matrix(
    likelihood: Likelihood, residual: Residual, j: int, other: int, gram: Array
) -> None:
    """Write the (K, K) B_j'WB_other into `gram`."""
    left, right, functions = likelihood.columns[j], likelihood.columns[other], likelihood.functions
    patterns, precisions, loadings = likelihood.inverse
    (times, size), rank = functions.shape, loadings.shape[1]
    count = len(likelihood.grams)
    if count:
        sums = residual.flat[0, :count]
        _sum_products(left, right, patterns.of_subject, sums)
        multiply(likelihood.grams.reshape(count, size * size).T, sums, gram.reshape(size * size))
        return
    weighted, square = residual.table, len(patterns.bounds) == 2 and times <= LONGEST_SQUARE
    if square:
        # All subjects have one W, so it meets only the columns' sums of products.
        products = residual.flat[0, : times * times].reshape(times, times)
        inverse = residual.flat[1, : times * times].reshape(times, times)
        multiply(left.reshape(-1, times).T, right.reshape(-1, times), products)
        multiply(loadings, loadings.T, inverse)
        for s in range(times):
            inverse[s, s] -= precisions[s]
            for t in range(times):
                products[s, t] *= -inverse[s, t]
        multiply(products, functions, weighted)
    else:
        # W is a diagonal less QQ', and each subject's Q'B lie one above another in `shared`.
        sums, count = residual.flat[0, :times], len(patterns.of_subject) * rank
        sum_by_row(patterns, left, right, sums)
        for t in range(times):
            scale = sums[t] * precisions[t]
            for k in range(size):
                weighted[t, k] = scale * functions[t, k]
        for side in range(1 + (j != other)):
            shared = residual.flat[side, : count * size].reshape(-1, rank, size)
            _shared_scores(likelihood, right if side else left, residual.scaled, shared)
        first = residual.flat[0, : count * size].reshape(count, size)
        second = residual.flat[int(j != other), : count * size].reshape(count, size)
        multiply(first.T, second, gram)
    whole = residual.flat[0, : size * size].reshape(size, size)
    multiply(functions.T, weighted, whole)
    for k in range(size):
        for m in range(size):
            gram[k, m] = whole[k, m] - (0.0 if square else gram[k, m])


@inlined
def _shared_scores(likelihood: Likelihood, column: Array, room: Array, shared: Array) -> None:
    """Write each subject's Q'B for that column into the (n, L, K) `shared`."""
    patterns, _, loadings = likelihood.inverse
    for i in range(len(shared)):
        own = column[patterns.starts[i] : patterns.starts[i + 1]]
        rows = slice(
            patterns.rows[patterns.starts[i]], patterns.rows[patterns.starts[i]] + len(own)
        )
        scaled, given = room[: len(own)], loadings[rows]
        for a in range(len(own)):
            for r in range(loadings.shape[1]):
                scaled[a, r] = own[a] * given[a, r]
        multiply(scaled.T, likelihood.functions[rows], shared[i])


@inlined
def _sum_products(left: Array, right: Array, groups: IntArray, sums: Array) -> None:
    if len(sums) == 1:
        total = 0.0
        for a in range(len(left)):
            total += left[a] * right[a]
        sums[0] = total
        return
    for g in range(len(sums)):
        sums[g] = 0.0
    for a in range(len(left)):
        sums[np.uintp(groups[a])] += left[a] * right[a]
