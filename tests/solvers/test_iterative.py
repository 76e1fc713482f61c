"""Gradient steps on the tiled design, against the exact solver and the explicit design."""

import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.estimators.paper import varying_stage
from vcm_bridge.estimators.paper.differences import Differences
from vcm_bridge.estimators.paper.pairs import Pairs
from vcm_bridge.estimators.paper.tiled import TiledMatrix
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.solvers import iterative
from vcm_bridge.solvers.cross_validation import fold_paths, fold_problems, validation_curve
from vcm_bridge.solvers.path import LassoPath
from vcm_bridge.solvers.selection import penalty_grid


def panel_of(**changes):
    sizes = {"n_subjects": 70, "n_times": 12, "n_invariant": 0, "n_varying": 21, "n_active": 3}
    return vcm.Design(**sizes, times="random", **changes).generate(0)


def differences(panel):
    return Differences(panel, Pairs.of(panel), Scaling.of(panel.z), 7, intercept=True)


def test_products_are_those_of_the_explicit_design():
    data, rng = differences(panel_of()), np.random.default_rng(0)
    tiled = TiledMatrix.of(data, np.float64).resized(3)
    explicit = data.problem(3).design.take(np.arange(63))
    vectors = rng.normal(size=(2, len(explicit)))
    for share in (0.0, 0.3, 1.0):
        chosen = rng.random((2, 63)) < share
        values = rng.normal(size=chosen.shape) * chosen
        np.testing.assert_allclose(tiled.multiply(values), values @ explicit.T, atol=1e-10)
        expected = vectors @ explicit * chosen
        np.testing.assert_allclose(tiled.correlate(vectors, chosen), expected, atol=1e-10)


@pytest.mark.parametrize("margin", [iterative.MARGIN, 0.999])  # the second misses columns
def test_the_validation_curve_is_the_exact_one(margin, monkeypatch):
    monkeypatch.setattr(iterative, "MARGIN", margin)
    data = differences(panel_of(correlation=-0.6))
    problem, folds = data.problem(5), data.panel.subject_index[data.pairs.later] % 4
    grid = penalty_grid(LassoPath(problem, data.response).alpha_max, problem.design.shape)
    paths = fold_paths(fold_problems(problem, folds), data.response)
    exact = validation_curve(paths, grid, stop_early=True)
    tiled = TiledMatrix.of(data, np.float32).resized(5)
    found = iterative.iterated_curve(problem, tiled, data.response, folds, grid)
    np.testing.assert_allclose(found.errors, exact.errors, rtol=1e-4)


@pytest.mark.parametrize(
    ("most_steps", "options"), [(100, {}), (100, {"unpenalized": ["z9"]}), (2, {})]
)
def test_the_fit_is_the_same_by_either_solver(most_steps, options, monkeypatch):
    panel = panel_of()
    exact = vcm.fit(panel, "differencing", **options)
    monkeypatch.setattr(varying_stage, "_is_large", lambda data: True)
    monkeypatch.setattr(iterative, "MOST_STEPS", most_steps)
    if most_steps > 2:  # with fewer, the exact solver must take over
        monkeypatch.setattr(LassoPath, "_attempt", None)
    found = vcm.fit(panel, "differencing", **options)
    np.testing.assert_allclose(found.curves(), exact.curves(), atol=1e-7)
    assert found.selected == exact.selected
