"""The compiled scores and Gram matrices, against the design and the covariance written out."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from vcm_bridge.covariance.kernels import InverseCovariance, find_patterns, pattern_grams, woodbury
from vcm_bridge.estimators.joint import likelihood as lik
from vcm_bridge.model.bases import Basis

SCHEDULES = {
    "common": [[0.1, 0.4, 0.7, 0.9]] * 5,
    "drop-out": [[0.1, 0.4, 0.7], [0.1], [0.1, 0.4, 0.7], [0.1, 0.4], [0.1]],
    "irregular": [[0.1, 0.5], [0.2, 0.3, 0.8], [0.6], [0.15, 0.35, 0.55, 0.95]],
    "long": [np.linspace(0, 1, lik.LONGEST_SQUARE + 1)] * 2,
}


@pytest.mark.parametrize("by_subject", [True, False])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_scores_and_grams_stay_true_to_the_residual(schedule, by_subject):
    rng, visits = np.random.default_rng(0), SCHEDULES[schedule]
    times, counts = np.concatenate(visits), [len(one) for one in visits]
    patterns, first = find_patterns(np.cumsum([0, *counts]), times[:, None])
    assert len(patterns.bounds) - 1 == len({tuple(one) for one in visits})
    basis, root = Basis(False, 3), rng.normal(size=(3, 2))
    covariances = [basis(np.array(t)) @ root @ root.T @ basis(np.array(t)).T for t in visits]
    inverse = np.linalg.inv(block_diag(*covariances) + np.diag(0.5 + times))
    functions, precisions = basis(times[first]), 1 / (0.5 + times[first])
    loadings = woodbury(patterns.bounds, functions @ root, precisions)[0]
    grams = pattern_grams(patterns.bounds, precisions, loadings, functions)
    columns = rng.normal(size=(2, len(visits) if by_subject else len(times)))
    given = InverseCovariance(patterns, precisions, loadings)
    likelihood = lik.Likelihood(columns, functions, given, grams if by_subject else grams[:0])
    designs = (columns.repeat(counts, 1) if by_subject else columns)[:, :, None] * basis(times)

    values, curve = rng.normal(size=len(times)), rng.normal(size=3)
    residual, scores, gram = lik.Residual.empty(likelihood), np.empty(3), np.empty((3, 3))
    left = values - designs[0] @ curve
    lik.open_residual(likelihood, residual, values)
    lik.add_curve(likelihood, residual, 0, curve)
    lik.read_scores(likelihood, residual, 1, scores)
    np.testing.assert_allclose(scores, designs[1].T @ inverse @ left)
    for j in range(2):
        lik.gram_matrix(likelihood, residual, 1, j, gram)
        np.testing.assert_allclose(gram, designs[1].T @ inverse @ designs[j], atol=1e-10)
    lik.close_residual(likelihood, residual, values)
    np.testing.assert_allclose(values, left)
