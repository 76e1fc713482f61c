import numpy as np
import pytest
from sklearn.linear_model import Lasso

import vcm_bridge as vcm
from tests.estimators.known_curves import largest_error, mean, panel_of, visits, wave
from vcm_bridge.basis import FourierBasis
from vcm_bridge.evaluation.scoring import ise
from vcm_bridge.solvers import shared_gram

SMALL = vcm.Design(n_subjects=40, n_times=10, n_invariant=60, n_active=3).generate(0)


def known(kind, n, m, noise):
    rng = np.random.default_rng(0)
    subject, t = visits(kind, n, m, rng)
    x = rng.normal(size=(n, 3))
    y = mean(t) + x[subject, 0] * wave(t) + noise * rng.normal(size=len(t))
    return panel_of(subject, t, y, x=x)


def test_least_squares_is_exact_without_noise():
    fit = vcm.fit(known("common", 20, 8, noise=0), "projection", solver="least-squares")
    assert largest_error(fit, "x1", wave) < 1e-10
    assert largest_error(fit, "(Intercept)", mean) < 1e-10
    assert fit.details["n_basis"] == 3


@pytest.mark.parametrize("solver", ["lasso", "least-squares"])
@pytest.mark.parametrize(("kind", "m"), [("skewed", 10), ("dropout", 10), ("random", 1)])
def test_unbiased_on_times_that_are_not_an_even_grid(kind, m, solver):
    fit = vcm.fit(known(kind, 8000, m, noise=0.2), "projection", solver=solver, max_basis=5)
    assert largest_error(fit, "x1", wave) < 0.15
    assert largest_error(fit, "(Intercept)", mean) < 0.1


def test_fixed_penalties_are_on_the_papers_scale():
    penalties = [0.4, 0.2, 0.1]
    fit = vcm.fit(SMALL, "projection", n_basis=3, penalty=penalties, standardize=False)
    basis = FourierBasis(3)(np.arange(1, 11) / 10)
    omega = SMALL.response.reshape(40, 10) @ basis / 10
    for k, penalty in enumerate(penalties):
        oracle = Lasso(penalty / 2, tol=1e-13, max_iter=10**6).fit(SMALL.x, omega[:, k])
        expected = np.append(oracle.intercept_, oracle.coef_)
        np.testing.assert_allclose(fit.expansion.coefficients[k], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("times", "m", "printed"),
    [("common", 25, 0.150), ("common", 150, 0.042), ("random", 25, 0.395), ("random", 150, 0.116)],
)
def test_loss_is_the_papers_without_random_effects(times, m, printed):
    design = vcm.Design(n_times=m, times=times, effect_variance=0)
    losses = [ise(vcm.fit(design.generate(seed), "projection")) for seed in range(12)]
    assert np.mean(losses) == pytest.approx(printed, rel=0.2)


def test_one_subject_gets_its_mean_curve():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 1, 600, rng)
    fit = vcm.fit(panel_of(subject, t, mean(t) + 0.1 * rng.normal(size=600)), "projection")
    assert largest_error(fit, "(Intercept)", mean) < 0.05


def test_two_stage_is_projection_where_nothing_varies():
    assert vcm.fit(SMALL, "two-stage").curves().equals(vcm.fit(SMALL, "projection").curves())


def test_mean_curve_ignores_the_covariates():
    fit = vcm.fit(known("common", 2000, 8, noise=0.1), "mean-curve")
    assert fit.selected == []
    assert largest_error(fit, "(Intercept)", mean) < 0.15


def test_warns_when_the_solver_does_not_converge(monkeypatch):
    monkeypatch.setattr(
        shared_gram, "follow_penalties", lambda _, gram, target, *rest: (0 * target, False)
    )
    with pytest.warns(vcm.VcmWarning, match="did not converge"):
        vcm.fit(SMALL, "projection")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "ridge"}, "solver must be one of"),
        ({"n_basis": 2.5}, "n_basis must be a whole number"),
        ({"penalty": -1}, "penalty must be"),
        ({"penalty": [1, 2]}, "need n_basis=2"),
        ({"penalty": 1, "solver": "least-squares"}, "no penalty"),
        ({"solver": "least-squares"}, "more subjects"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(vcm.VcmError, match=message):
        vcm.fit(SMALL, "projection", **options)


def test_least_squares_names_dependent_columns():
    x = np.column_stack([SMALL.x[:, :3], SMALL.x[:, 0] - SMALL.x[:, 2]])
    panel = panel_of(SMALL.subject_index, SMALL.time, SMALL.response, x=x)
    with pytest.raises(vcm.UnsuitableMethodError, match="'x1', 'x3', 'x4'"):
        vcm.fit(panel, "projection", solver="least-squares")


def test_two_subjects_need_fixed_tuning():
    two = SMALL.take(SMALL.subject_index < 2)
    with pytest.raises(vcm.UnsuitableMethodError, match="Too few subjects"):
        vcm.fit(two, "projection")
    assert vcm.fit(two, "projection", n_basis=3, penalty=1e6).selected == []
