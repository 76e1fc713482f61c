import numpy as np
import pytest

from vcm_bridge.solvers.cholesky import remove_column, solve_lower, solve_upper


def packed(matrix):
    return np.linalg.cholesky(matrix)[np.tril_indices(len(matrix))]


@pytest.mark.parametrize("size", range(1, 14))
def test_solving_and_removing_agree_with_numpy(size):
    rng = np.random.default_rng(size)
    x, values = rng.normal(size=(size + 3, size)), rng.normal(size=size)
    gram = x.T @ x
    expected = np.linalg.solve(gram, values)
    solve_lower(packed(gram), size, values)
    solve_upper(packed(gram), size, values)
    np.testing.assert_allclose(values, expected, rtol=1e-9)
    for position in range(size):
        factor, rest = packed(gram), np.delete(x, position, axis=1)
        solved = np.linalg.solve(np.linalg.cholesky(gram), values)[None]
        remove_column(factor, size, position, solved, np.empty((6, size)))
        root = np.linalg.cholesky(rest.T @ rest)
        np.testing.assert_allclose(root @ solved[0, :-1], np.delete(values, position), atol=1e-8)
        np.testing.assert_allclose(factor[:-size], packed(rest.T @ rest), atol=1e-10)
