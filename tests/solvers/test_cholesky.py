import numpy as np
import pytest

from vcm_bridge.solvers.cholesky import remove_column, solve_lower, solve_upper


def factor_of(matrix):
    return np.linalg.cholesky(matrix).T.copy()


@pytest.mark.parametrize("size", range(1, 14))
def test_solving_and_removing_agree_with_numpy(size):
    rng = np.random.default_rng(size)
    x, values = rng.normal(size=(size + 3, size)), rng.normal(size=size)
    gram = x.T @ x
    expected = np.linalg.solve(gram, values)
    solve_lower(factor_of(gram), size, values)
    solve_upper(factor_of(gram), size, values)
    np.testing.assert_allclose(values, expected, rtol=1e-9)
    for position in range(size):
        factor, rest = factor_of(gram), np.delete(x, position, axis=1)
        solved = np.linalg.solve(np.linalg.cholesky(gram), values) * [[1], [-2]]
        remove_column(factor, size, position, solved, np.empty(size))
        root = np.linalg.cholesky(rest.T @ rest)
        left = np.delete(values, position) * [[1], [-2]]
        np.testing.assert_allclose(solved[:, :-1] @ root.T, left, atol=1e-8)
        np.testing.assert_allclose(np.triu(factor[:-1, :-1]), root.T, atol=1e-10)
