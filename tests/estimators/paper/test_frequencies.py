import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.basis import FourierBasis
from vcm_bridge.estimators.paper.frequencies import Frequencies


def test_basis_is_the_papers():
    t = np.random.default_rng(0).random(9)
    waves = [
        np.cos(np.pi * k * t) if k % 2 == 0 else np.sin(np.pi * (k - 1) * t) for k in range(2, 31)
    ]
    expected = np.column_stack([np.ones(9), np.sqrt(2) * np.array(waves).T])
    for size in (1, 2, 7, 30):
        np.testing.assert_allclose(FourierBasis(size)(t), expected[:, :size], atol=1e-12)


@pytest.mark.parametrize("intercept", [True, False])
def test_on_an_even_grid_the_projection_is_the_plain_average(intercept):
    panel = vcm.Design(n_subjects=6, n_times=10, n_invariant=2, n_active=1).generate(0)
    plain = panel.response.reshape(6, 10) @ FourierBasis(9)(np.arange(1, 11) / 10) / 10
    projected = Frequencies(panel).project(panel.response, intercept=intercept)
    np.testing.assert_allclose(projected, plain, atol=1e-12)


@pytest.mark.parametrize("intercept", [True, False])
def test_loadings_are_the_projections_transpose(intercept):
    design = vcm.Design(n_subjects=30, n_invariant=2, n_active=1, times="skewed", dropout=0.5)
    panel = design.generate(0)
    frequencies, weights = Frequencies(panel), np.random.default_rng(0).normal(size=30)
    np.testing.assert_allclose(
        panel.response @ frequencies.loadings(weights, intercept=intercept),
        weights @ frequencies.project(panel.response, intercept=intercept),
    )


def test_more_functions_than_the_times_determine_are_refused():
    panel = vcm.Design(n_subjects=6, n_times=10, n_invariant=2, n_active=1).generate(0)
    with pytest.raises(vcm.UnsuitableMethodError, match="at most 9"):
        Frequencies(panel, n_basis=10)
