"""The solver and the sampler, against dense algebra and known distributions."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import vcm_bridge as vcm
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.method import r_data
from vcm_bridge.resources import shipped

DESIGNS = {
    "common": {"times": "common"},
    "common, both kinds": {"times": "common", "n_varying": 2},
    "irregular, time-invariant": {"times": "random"},
    "irregular": {"times": "random", "n_varying": 2, "unequal_visits": 0.5},
}


def check(function, *arguments):
    script = Path(__file__).with_name("checks.R")
    return call_r(script, function, str(shipped("r_scripts")), *arguments, seed=1).value


def data(design, **changes):
    settings = {"n_subjects": 8, "n_times": 7, "n_invariant": 10, "n_active": 2, "correlation": 0.6}
    return r_data(vcm.Design(**{**settings, **DESIGNS[design], **changes}).generate(0))


@pytest.mark.parametrize("engine", ["newton", "gradient"])
@pytest.mark.parametrize(
    ("design", "errors", "block_norm", "weight"),
    [
        ("common", "ar1", "fitted", 2),
        ("common", "ar1", "fitted", 0.02),
        ("common", "compound-symmetric", "fitted", 2),
        ("common", "ar1", "coefficients", 0.5),
        ("common, both kinds", "compound-symmetric", "fitted", 2),
        ("irregular, time-invariant", "ar1", "fitted", 2),
        ("irregular", "ar1", "fitted", 2),
        ("irregular", "compound-symmetric", "fitted", 2),
    ],
)
def test_the_m_step_is_optimal(design, errors, block_norm, weight, engine):
    found = check("optimality", data(design), errors, block_norm, engine, weight)
    assert found["gap"] < 1e-4
    assert found["n_active"] > 1
    assert found["log_dets"][0] == pytest.approx(found["log_dets"][1])


@pytest.mark.parametrize("design", ["common, both kinds", "irregular, time-invariant", "irregular"])
@pytest.mark.parametrize("weight", [0.2, 2])
def test_splitting_solves_the_m_step(design, weight):
    found = check("optimality", data(design), "ar1", "fitted", "splitting", weight)
    assert found["converged"]
    assert found["gap"] < 1e-4
    assert found["n_active"] > 1


def test_extrapolation_spares_the_splitting_most_of_its_steps():
    panel = data("irregular, time-invariant")  # without it, this takes over 120
    assert check("optimality", panel, "ar1", "fitted", "splitting", 0.2, 60)["converged"]


@pytest.mark.parametrize(
    ("design", "route"),
    [
        ("common", "separable"),
        ("common, both kinds", "by_coefficient"),
        ("irregular", "by_coefficient"),
        ("irregular", "by_visit"),
    ],
)
def test_curves_are_drawn_from_their_known_posterior(design, route):
    n_draws = 600
    found = check("known_posterior", data(design), route, n_draws)
    np.testing.assert_allclose(found["mean"], found["exact_mean"], atol=1e-9)
    np.testing.assert_allclose(found["deviance"], found["exact_deviance"])
    normal = found["standardised"]
    assert stats.kstest(normal.ravel(), "norm").pvalue > 1e-3
    assert np.abs(normal.mean(axis=1)).max() < 4.5 / np.sqrt(n_draws)
    assert np.abs(np.cov(normal) - np.eye(len(normal))).max() < 6 / np.sqrt(n_draws)


def test_the_sampler_is_calibrated():
    ranks = check("calibration_ranks", data("common", n_subjects=4, n_invariant=2), 200)
    for quantity in ranks.astype(int):
        assert stats.chisquare(np.bincount(quantity // 4, minlength=5)).pvalue > 1e-3
