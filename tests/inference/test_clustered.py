"""The inference core, under a working covariance that is given."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

import vcm_bridge as vcm
from vcm_bridge.basis import SmoothBasis
from vcm_bridge.covariance.variance_function import with_variance_function
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.inference.clustered.blocks import Block
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.least_squares import LeastSquares
from vcm_bridge.inference.clustered.rows import Matrix, Rows
from vcm_bridge.inference.clustered.sandwich import _tail_freedom
from vcm_bridge.inference.clustered.specification import Specification
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.design import TermDesign

PANEL = vcm.Design(n_subjects=30, n_times=4, n_invariant=0, times="random").generate(0)
TIMES = PANEL.unit_time


def white(n, m, x, y):
    """The inference for independent errors of variance 1; x is (n, p) and y (n, m)."""
    times = np.tile(np.arange(1, m + 1) / m, n)
    panel = vcm.Panel.from_arrays(np.repeat(np.arange(n), m), times, y.ravel(), x=x)
    working = WorkingModel(panel.response, np.ones(m), np.zeros((m, 1)), np.ones(n))
    size = min(m, 15)
    given = Specification(Basis(False, size), size, True, panel.x_names, (), {}, None)
    return ClusteredInference(panel, working, given)


def test_whitening_inverts_the_working_covariance():
    rng = np.random.default_rng(0)
    panel = vcm.Design(n_subjects=3, n_times=5, n_invariant=0, times="random").generate(0)
    working = WorkingModel(
        panel.response, rng.random(15) + 0.1, rng.normal(size=(15, 2)), np.array([1.0, 2, 3])
    )
    same = panel.subject_index[:, None] == panel.subject_index
    covariance = same * (working.factors @ working.factors.T) + np.diag(1 / working.precisions)
    covariance *= working.scales[panel.subject_index] ** 2
    root = Whitening(panel, working)(np.eye(15))
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(covariance), atol=1e-10)


def regression(y, x, size, least):
    """Of 30 clusters of four independent rows at random times, on (d, N) x times some functions."""
    working = WorkingModel(y, np.ones(120), np.zeros((120, 1)), np.ones(30))
    rows = Rows(PANEL, working, SmoothBasis(size), False)
    return LeastSquares(["x"], Matrix(rows, [Block(x, size, least)], -2, True), y)


def test_added_columns_give_the_penalised_fit_and_its_posterior_covariance():
    """That covariance is the sampling variance plus the smoothing bias."""
    rng = np.random.default_rng(0)
    functions, x = SmoothBasis(6)(TIMES).T, rng.normal(size=(2, 120))
    x[1] += x[0]
    y = x[0] * functions[2] + x[1] * functions[1] + rng.normal(size=120)
    base = regression(y, x[:1], 6, 6)
    matrix = Matrix(base.rows, [Block(x[None, 1:], 6, 6)], -2, True)
    fit = LeastSquares(["added"], matrix, base.residual, base)
    design = np.vstack([functions * x[0], functions * x[1]])
    penalty = np.diag(1 / np.r_[base.ridge.variances, fit.ridge.variances[0]])
    inverse = np.linalg.inv(design @ design.T + penalty)
    found = fit.contrast([{"x": np.eye(2)[:, :1], "added": np.eye(2)[:, 1:]}])
    estimate = found.estimate.mapped(np.eye(12)[np.r_[0:12:2, 1:12:2]])
    np.testing.assert_allclose(estimate.values[0], inverse @ design @ y, atol=1e-9)
    np.testing.assert_allclose(estimate.modelled[0], inverse, atol=1e-9)
    bias = estimate.covariance - estimate.scores @ estimate.scores.mT
    np.testing.assert_allclose(bias[0], inverse @ penalty @ inverse, atol=1e-9)


@pytest.mark.parametrize("added", [False, True])
def test_the_sandwich_is_unbiased_however_much_leverage_a_cluster_has(added):
    """A score is linear in y, so its mean square is the sum over y = each unit vector."""
    x = np.random.default_rng(0).lognormal(0, 0.7, (3, 30))
    squares = []
    for y in np.eye(120):
        fit = regression(y, x[: 3 - added], 2, None)
        if added:
            matrix = Matrix(fit.rows, [Block(x[None, 2:], 2)], -2, True)
            fit = LeastSquares(["added"], matrix, fit.residual, fit)
        levels = fit.contrast([{"added": np.eye(1)} if added else {"x": np.eye(3)[2:]}]).scores
        squares.append(levels.scores[0, 0] ** 2)
    expected = np.sum(levels.influence[0, 0].reshape(30, 4) ** 2, axis=1)
    np.testing.assert_allclose(np.sum(squares, axis=0), expected, rtol=1e-6)


def test_bands_allow_for_what_smoothing_takes_from_a_curve():
    """The curves are drawn rough, and are weakly seen, so that much of their error is bias."""
    rng, times, covered = np.random.default_rng(0), np.arange(1, 21) / 20, []
    for _ in range(60):
        x = rng.normal(size=(50, 1))
        curve = SmoothBasis(15)(times) @ (0.2 * rng.normal(size=15) / (1 + np.arange(15) / 2))
        band = white(50, 20, x, x * curve + rng.normal(size=(50, 20))).band(
            1, times, 0.95, "pointwise"
        )
        covered.append((band.lower <= curve) & (curve <= band.upper))
    assert 0.93 < np.mean(covered) < 0.98


@pytest.mark.parametrize("penalised", [False, True])
def test_estimates_that_repeat_earlier_ones_change_no_test(penalised):
    """As a curve's further functions do, once they outnumber the times."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1, 120))
    fit = regression(x[0] * TIMES + rng.normal(size=120), x, 3, 3 if penalised else None)
    plain, repeated = (
        fit.estimate(np.vstack([np.eye(3), rng.normal(size=(more, 3))])[None]) for more in (0, 4)
    )
    np.testing.assert_allclose(repeated.wald([7]), plain.wald([3]), rtol=1e-8)


def test_the_combined_test_has_its_level_and_agrees_with_the_band():
    """Of 480 nulls, 24 should be rejected at 5% (s.d. 4.8) and 96 at 20% (s.d. 8.8)."""
    rng, times, p_values = np.random.default_rng(1), np.linspace(0.1, 1, 50), []
    for _ in range(60):
        inference = white(100, 10, rng.normal(size=(100, 8)), rng.normal(size=(100, 10)))
        p_values += [inference.p_value(term) for term in range(1, 9)]
    assert 12 <= np.sum(np.array(p_values) < 0.05) <= 36
    assert 70 <= np.sum(np.array(p_values) < 0.2) <= 122  # the least of the p-values rejects 158
    x, seen = rng.normal(size=(100, 1)), 0
    for height in np.linspace(0.3, 0.9, 25):  # a spike, which the smooth tests can miss
        y = x * height * (np.arange(10) == 4) + rng.normal(size=(100, 10))
        inference = white(100, 10, x, y)
        band = inference.band(1, times, 0.99, "simultaneous")
        if np.any((band.lower > 0) | (band.upper < 0)):
            seen += 1
            assert inference.p_value(1) <= 0.05
    assert seen > 5


@pytest.mark.parametrize("shares", [np.ones(12), np.r_[30, 10, np.ones(60)]])
def test_the_degrees_of_freedom_give_the_tail_of_the_statistic(shares):
    rng, shares = np.random.default_rng(0), shares / shares.sum()
    statistics = rng.normal(size=100_000) / np.sqrt(
        rng.chisquare(1, (100_000, len(shares))) @ shares
    )
    freedom = _tail_freedom(shares[None], np.ones(1))[0]
    assert np.mean(np.abs(statistics) > student.ppf(0.995, freedom)) == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("power", [0, 1])
def test_the_variance_function_finds_the_covariate_that_drives_the_spread(power):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(100, 5))
    panel = white(100, 10, x, x[:, 2:3] ** power * rng.normal(size=(100, 10))).panel
    working = WorkingModel(panel.response, np.ones(10), np.full((10, 2), 1e-3), np.ones(100))
    columns = TermDesign.standardised(panel, panel.response).x
    scales = with_variance_function(panel, working, columns, panel.response).scales
    assert np.std(np.log(scales / panel.x[:, 2] ** power)) < 0.25  # 1 if it is missed


def test_long_series_give_the_same_estimates_in_fewer_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 2))
    short = white(20, 40, x, x[:, :1] * np.linspace(0, 1, 40) + rng.normal(size=(20, 40)))
    found = short.curve({1: 1.0})
    z = np.tile(np.arange(40.0), 20)[
        :, None
    ]  # a function of time alone, which changes nothing else
    expected = replace(short, panel=replace(short.panel, z=z, z_names=("z",))).curve({1: 1.0})
    np.testing.assert_allclose(found.coefficients, expected.coefficients, atol=1e-9)
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-9)
