"""Gram matrices of a fold's rows, and their rough copies."""

from dataclasses import replace

import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.estimators.paper.differences import DifferencedMatrix
from vcm_bridge.estimators.paper.pairs import Pairs
from vcm_bridge.solvers.descent import Grams
from vcm_bridge.solvers.problem import Problem


@pytest.mark.parametrize("whole_subjects", [True, False])
def test_a_folds_gram_matrix_is_that_of_its_projected_rows(whole_subjects):
    rng = np.random.default_rng(0)
    design = vcm.Design(n_subjects=12, n_times=9, n_invariant=0, n_varying=15, times="random")
    panel = design.generate(0)
    pairs, columns = Pairs.of(panel, "B"), np.arange(30)
    matrix = DifferencedMatrix(pairs, panel.z, rng.normal(size=(panel.n_visits, 2)))
    training = (panel.subject_index[pairs.later] if whole_subjects else pairs.later) % 3 > 0
    free = rng.normal(size=(len(training), 2))
    rows = matrix.take(columns)[training]
    rows -= free[training] @ np.linalg.lstsq(free[training], rows)[0]
    problem = replace(Problem.on_all_rows(matrix, free), training=training)
    np.testing.assert_allclose(
        problem.gram(columns, columns), rows.T @ rows / len(rows), atol=1e-12
    )


@pytest.mark.parametrize("size", [1e-150, 1.0, 1e150])
def test_the_rough_matrix_is_within_half_a_level_off_the_diagonal(size):
    x = np.random.default_rng(0).normal(size=(2, 50, 7))
    exact = size * x.mT @ x
    grams = Grams.of(exact)
    errors = np.abs(grams.rough - exact * (1 - np.eye(7)) / grams.scale)
    assert errors.max() <= 0.5 and np.abs(grams.rough).max() > 32000
