"""Stacks of matrices so small that LAPACK would spend its time on overhead."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.solvers.compiled import compiled


@compiled
def inverse_roots(matrices: Array, least_pivot: float) -> Array:
    """Upper triangular U with UU' = A⁻¹, for (count, K, K) positive definite A.

    Squared Cholesky pivots are raised to `least_pivot`. For A = I + G, with G positive
    semi-definite, 1 undoes nothing but rounding.
    """
    count, size, _ = matrices.shape
    roots, lower = np.zeros((count, size, size)), np.zeros((size, size))
    for c in range(count):
        matrix, root = matrices[c], roots[c]
        for i in range(size):
            for j in range(i + 1):
                total = matrix[i, j]
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                lower[i, j] = total * root[j, j] if j < i else total
            root[i, i] = 1 / np.sqrt(max(lower[i, i], least_pivot))
            for j in range(i):
                total = 0.0
                for k in range(i):
                    total += lower[i, k] * root[j, k]
                root[j, i] = -total * root[i, i]
    return roots
