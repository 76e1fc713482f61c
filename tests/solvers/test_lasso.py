import numpy as np
import pytest
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import PredefinedSplit

from vcm_bridge.r.calling import call_r
from vcm_bridge.solvers import descent, lasso, walk
from vcm_bridge.solvers.lasso import Lassos


def regression(n, p, correlation=0.0, seed=0, responses=2):
    rng = np.random.default_rng(seed)
    x = np.sqrt(1 - correlation) * rng.normal(size=(n, p)) + 1
    x += np.sqrt(correlation) * rng.normal(size=(n, 1))
    y = x[:, :3] @ rng.normal(size=(min(p, 3), responses)) + rng.normal(size=(n, responses))
    return x, y, rng.permutation(n) % 5


@pytest.fixture(params=["one Gram matrix", "screened"])
def either_route(request, monkeypatch):
    if request.param == "screened":
        monkeypatch.setattr(lasso, "WIDEST_GRAM", 0)


def assert_optimal(x, y, alpha, intercept, coefficients):
    gradient = x.T @ (y - intercept - x @ coefficients) / len(y)
    active = coefficients != 0
    assert np.abs(gradient).max() <= alpha * (1 + 1e-6)
    np.testing.assert_allclose(gradient[active], alpha * np.sign(coefficients[active]), rtol=1e-6)


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("shape", [(80, 10, 0.0), (50, 600, 0.0), (40, 90, 0.8), (30, 1, 0.0)])
def test_agrees_with_scikit_learn(shape, intercept):
    x, y, _ = regression(*shape)
    alphas = np.array([0.2, 0.03])
    intercepts, coefficients = Lassos(x, y, intercept=intercept).solve(alphas)
    for k, alpha in enumerate(alphas):
        oracle = Lasso(alpha, fit_intercept=intercept, tol=1e-13, max_iter=10**6).fit(x, y[:, k])
        np.testing.assert_allclose(coefficients[k], oracle.coef_, atol=1e-7)
        assert intercepts[k] == pytest.approx(oracle.intercept_, abs=1e-7)


@pytest.mark.parametrize("shape", [(80, 10, 0.0), (40, 90, 0.8)])
def test_agrees_with_glmnet(shape):
    x, y, _ = regression(*shape)
    alphas = np.array([0.5, 0.1, 0.03])
    centred = x - x.mean(axis=0), y[:, 0] - y[:, 0].mean()
    theirs = call_r("lib/paper/lasso_selection.R", "glmnet_path", *centred, alphas, 1e-20).value
    ours = Lassos(x, y[:, [0, 0, 0]]).solve(alphas)[1]
    np.testing.assert_allclose(ours, theirs.T, atol=1e-6)


@pytest.mark.usefixtures("either_route")
def test_validation_errors_are_scikit_learns():
    x, y, folds = regression(47, 60, 0.4, responses=1)
    grid = np.geomspace(1, 0.05, 20)
    (curve,) = Lassos(x, y).cross_validate(folds, [grid], stop_early=False)
    oracle = LassoCV(alphas=grid, cv=PredefinedSplit(folds), tol=1e-13, max_iter=10**6)
    pooled = oracle.fit(x, y[:, 0]).mse_path_ @ np.bincount(folds) / len(x)
    np.testing.assert_allclose(curve.errors, pooled, rtol=1e-7)


@pytest.mark.usefixtures("either_route")
def test_stopping_early_picks_the_full_searchs_penalty():
    x, y, folds = regression(100, 450, responses=6)
    lassos = Lassos(x, y)
    early, full = lassos.cross_validate(folds), lassos.cross_validate(folds, stop_early=False)
    assert [curve.alpha for curve in early] == [curve.alpha for curve in full]
    assert [len(curve.errors) for curve in full] == [100] * 6
    assert np.median([len(curve.errors) for curve in early]) < 80


@pytest.mark.usefixtures("either_route")
def test_zero_at_the_largest_penalty_and_not_below_it():
    lassos = Lassos(*regression(30, 50)[:2])
    assert not lassos.solve(lassos.alpha_max)[1].any()
    assert lassos.solve(0.999 * lassos.alpha_max)[1].any(axis=1).all()


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("seed", range(25))
def test_optimal_on_degenerate_designs(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(4, 30), rng.integers(6, 80)
    x = rng.integers(0, 2, (n, p)).astype(float) if seed % 2 else rng.normal(size=(n, p))
    x[:, 1], x[:, 2], x[:, 3] = x[:, 0], 1.0, x[:, 4] + x[:, 5]
    x[-1] = x[0]
    y = rng.normal(size=(n, 1))
    lassos = Lassos(x, y)
    alphas = lassos.alpha_max * 10 ** rng.uniform(-4, -0.5)
    intercepts, coefficients = lassos.solve(alphas)
    assert lassos.converged
    assert_optimal(x, y[:, 0], alphas[0], intercepts[0], coefficients[0])


def test_reports_when_it_runs_out_of_sweeps(monkeypatch):
    x, y, _ = regression(30, 20)
    gram, target = descent.Grams.of((x.T @ x)[None]), y[None, :, 0] @ x
    monkeypatch.setattr(walk, "_walk", walk._walk.py_func)

    def converges():
        state = descent.WarmStart.at_zero(target, 20)
        return walk.follow_penalties(np.ones(1), gram, target, state, 1.0)[1]

    assert converges()
    monkeypatch.setattr(descent, "MAX_SWEEPS", 1)
    assert not converges()


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_screening_in_single_precision_leaves_the_answer_exact_in_any_units(scale):
    x, y, _ = regression(40, 90, 0.8, responses=1)
    x *= scale * np.geomspace(1, 1e3, 90)
    lassos = Lassos(x, y)
    intercepts, coefficients = lassos.solve(1e-3 * lassos.alpha_max)
    assert_optimal(x, y[:, 0], 1e-3 * lassos.alpha_max[0], intercepts[0], coefficients[0])


def test_free_columns_are_partialled_out_and_then_fitted():
    x, y, _ = regression(50, 70, 0.5, responses=1)
    (intercept,), (coefficients,) = Lassos(x, y, free=np.array([5, 9])).solve(np.array([0.1]))
    residual = y[:, 0] - intercept - x @ coefficients
    np.testing.assert_allclose(residual @ x[:, [5, 9]], 0, atol=1e-9)
    rest = np.delete(np.arange(70), [5, 9])
    left = y[:, 0] - x[:, [5, 9]] @ coefficients[[5, 9]]
    assert_optimal(x[:, rest], left, 0.1, intercept, coefficients[rest])
