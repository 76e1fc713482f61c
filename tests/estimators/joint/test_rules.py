"""Panels on which `joint` needs one of its rules. The others have theirs in `test_model_parts`."""

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.estimators.known_curves import panel_of, visits, wave
from vcm_bridge.evaluation.scoring import integrated_errors

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")


def test_many_idle_covariates_do_not_stand_in_for_the_random_curves():
    design = vcm.Design(n_subjects=80, n_times=8, n_invariant=400, n_active=0)
    fits = [vcm.fit(design.generate(seed), n_draws=50) for seed in range(3)]
    assert np.median([integrated_errors(fit)[1:].sum() for fit in fits]) < 0.03
    assert np.mean([np.diag(fit.covariance()).mean() for fit in fits]) > 0.8


@pytest.mark.parametrize(("noise", "seed"), [(0.05, 0), (0.05, 1), (0.5, 1), (0.5, 2)])
def test_columns_of_noise_do_not_take_over_random_curves_of_many_shapes(noise, seed):
    rng = np.random.default_rng(seed)
    subject, t = visits("common", 30, 12, rng)
    shapes = np.cos(np.pi * np.outer(t, np.arange(6)))
    y = np.vecdot(shapes, rng.normal(size=(30, 6))[subject]) + noise * rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=rng.normal(size=(30, 80))), n_draws=100, n_chains=2)
    assert fit.selected == [] and np.nansum(fit.posterior.inclusion) < 3
    assert np.diag(fit.covariance(t[:12])).mean() > 0.8 * y.var()


def test_columns_of_noise_do_not_borrow_the_shapes_of_the_random_curves():
    shares = []
    for seed in (1, 2):
        rng = np.random.default_rng(seed)
        subject, t = visits("common", 40, 12, rng)
        shapes = np.sin(np.pi * np.outer(t, np.arange(4) + 0.5)) / 3.0 ** np.arange(4)
        y = np.vecdot(shapes, rng.normal(size=(40, 4))[subject]) + 0.01 * rng.normal(size=480)
        panel = vcm.Panel.from_arrays(subject, t, y, x=rng.normal(size=(40, 60)))
        fit = vcm.fit(panel, n_draws=200, n_chains=2, bands="credible")
        shares.append(np.diag(fit.covariance()).mean() / y.var())
    assert np.mean(shares) > 0.85


def test_a_smooths_rough_columns_are_shrunk_the_most():
    errors = []
    for seed in range(3):
        rng, x = np.random.default_rng(seed), np.random.default_rng(seed + 9).uniform(-2, 2, 480)
        subject, t = visits("common", 80, 6, rng)
        y = x**2 / 2 + 0.7 * rng.normal(size=80)[subject] + rng.normal(size=480)
        frame = pd.DataFrame({"id": subject, "t": t, "x": x, "y": y})
        panel = vcm.Panel.from_frame(
            frame, subject="id", time="t", response="y", formula="y ~ s(x)"
        )
        fit = vcm.fit(panel, n_draws=60, n_chains=2, bands="credible")
        errors.append(np.var(fit.predict() - x**2 / 2))
    assert np.mean(errors) < 8 / 480  # less than least squares loses on 9 columns


def test_lines_that_all_matter_do_not_bring_their_nonlinear_parts_in():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 100, 5, rng)
    x = rng.normal(size=(100, 10))
    y = (x.sum(axis=1) + rng.normal(size=100))[subject] + rng.normal(size=500)
    fit = vcm.fit(panel_of(subject, t, y, x=x), nonlinear="all", n_draws=100, n_chains=2)
    inclusion = fit.posterior.inclusion
    assert inclusion[1:11].min() > 0.9 and inclusion[11:].mean() < 0.02


def test_a_baseline_that_a_covariate_fits_exactly_leaves_the_other_visits_their_noise():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 60, 8, rng)
    start, since = rng.normal(size=60), t - t[0]
    y = start[subject] + since * rng.normal(size=60)[subject]
    y += 0.3 * (since > 0) * rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=start[:, None]))
    spreads = np.exp(fit.errors.log_noise(t[:8])[:, 0] / 2)
    assert spreads[0] < 0.1 and (np.abs(np.log(spreads[2:] / 0.3)) < 0.3).all()


def test_collinear_covariates_that_explain_nearly_everything_are_found_together():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 30, 12, rng)
    x = rng.normal(size=(30, 1)) + 0.1 * rng.normal(size=(30, 8))
    y = (x @ np.resize([1, -1], 8) + 0.01 * rng.normal(size=30))[subject]
    fit = vcm.fit(panel_of(subject, t, y + 0.01 * rng.normal(size=len(t)), x=x), n_draws=30)
    assert np.std(fit.predict() - y) < 0.1 * np.std(y)


def test_a_covariate_that_drifts_with_time_mixes_and_leaves_the_intercept_right():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 60, 6, rng)
    z = 40 * t + rng.normal(size=len(t))
    y = z * wave(t) + rng.normal(size=60)[subject] + 0.1 * rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, z=z[:, None]), within="none")
    assert fit.convergence().mixed.all()
    assert np.std(fit.predict() - z * wave(t)) < 0.1


def test_many_visits_give_the_mean_curve_more_detail_than_a_subject_shows():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 250, 4, rng)
    season = np.sin(24 * np.pi * t)
    y = season + 0.3 * rng.normal(size=250)[subject] + 0.3 * rng.normal(size=len(t))
    assert np.std(vcm.fit(panel_of(subject, t, y), n_draws=20).predict() - season) < 0.15


def test_only_the_factors_that_can_be_seen_are_kept_with_one_to_spare():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 200, 24, rng)
    shapes = np.cos(np.pi * np.outer(t, np.arange(5)))
    y = np.vecdot(shapes, rng.normal(size=(200, 5))[subject]) + rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y), n_draws=20)
    assert 6 <= fit.details["random_effect_factors"] <= 7
    np.testing.assert_allclose(fit.covariance(t[:24]), shapes[:24] @ shapes[:24].T, atol=0.9)


def test_noise_that_does_not_change_is_held_level_and_the_variances_converge():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 200, 6, rng)
    y = rng.normal(size=200)[subject] + (t - 0.6) * rng.normal(size=200)[subject]
    fit = vcm.fit(panel_of(subject, t, y + rng.normal(size=len(t))))
    assert fit.converged
    assert np.ptp(fit.errors.log_noise(t[:6])) < 0.1


def test_a_covariate_that_moves_only_along_lines_keeps_its_effect():
    """Its own trend would be the covariate itself, and would take a share of the effect."""
    rng = np.random.default_rng(1)
    subject, t = visits("common", 60, 8, rng)
    z = 4 * rng.normal(size=60)[subject] * (t - t.mean()) + 0.05 * rng.normal(size=60)[subject]
    y = z + rng.normal(size=60)[subject] + 0.3 * rng.normal(size=len(t))
    draws = vcm.fit(panel_of(subject, t, y, z=z[:, None]), n_draws=60).draws([0.25, 0.9], "z1")
    assert np.sqrt(np.mean((draws - 1) ** 2)) < 0.1


def test_many_small_effects_go_to_the_dense_part_and_are_not_declared():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 200, 4, rng)
    x = rng.normal(size=(200, 8)) @ rng.normal(size=(8, 150)) / 3 + rng.normal(size=(200, 150))
    y = (x @ rng.normal(size=150) / 10 + rng.normal(size=200))[subject]
    fit = vcm.fit(panel_of(subject, t, y + 0.3 * rng.normal(size=len(t)), x=x), n_draws=60)
    assert fit.details["dense"] and len(fit.selected) < 8
