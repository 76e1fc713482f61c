"""The designs have the moments that they state."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kurtosis

from vcm_bridge import Design, OptionError
from vcm_bridge.basis import FourierBasis

MIDPOINTS = (np.arange(2000) + 0.5) / 2000
SMALL = Design(n_subjects=2000, n_times=10, n_invariant=4, n_varying=4, n_active=2, times="random")


def signal_of(panel):
    curves = panel.truth(panel.time)
    return sum(panel.column(term) * curves[term].to_numpy() for term in curves)


def residual_of(panel):
    return panel.response - signal_of(panel)


@pytest.mark.parametrize("curves", ["trigonometric", "spline", "smooth"])
def test_signal_and_random_effects_have_the_stated_size(curves):
    panel = replace(SMALL, curves=curves, effect_variance=2, noise_variance=0).generate(1)
    truth = panel.truth(MIDPOINTS)
    assert list(truth) == ["x1", "x2", "z1", "z2"]
    assert (truth**2).mean().sum() == pytest.approx(4, rel=1e-5)
    assert np.mean(residual_of(panel) ** 2) == pytest.approx(2, rel=0.06)


def test_trigonometric_coefficients_fill_the_papers_envelope():
    panel = Design(n_subjects=3, n_invariant=500, n_active=500).generate(0)
    coefficients = FourierBasis(33)(MIDPOINTS).T @ panel.truth(MIDPOINTS).to_numpy() / 2000
    envelope = np.abs(coefficients).max(axis=1)
    printed = [((k + 1) / 2 if k % 2 else (k + 2) / 2) ** -2.1 for k in range(1, 31)]
    np.testing.assert_allclose(envelope[:30] / envelope[0], printed, rtol=0.02)
    assert envelope[30:].max() < 1e-12


def test_correlated_covariates_keep_the_signal():
    panel = replace(SMALL, correlation=0.7).generate(2)
    for columns in (panel.x, panel.z):
        np.testing.assert_allclose(np.cov(columns.T)[0], 0.7 ** np.arange(4), atol=0.08)
    assert np.mean(signal_of(panel) ** 2) == pytest.approx(4, rel=0.08)


def test_confounding_is_the_correlation_with_the_random_effect():
    panel = replace(SMALL, confounding=0.6, noise_variance=0, effect_variance=3).generate(3)
    correlations = np.corrcoef(residual_of(panel), panel.z.T)[0, 1:]
    np.testing.assert_allclose(correlations, [0.6, 0, 0, 0], atol=0.03)
    np.testing.assert_allclose(panel.z.var(axis=0), 1, atol=0.05)


def test_heavy_tails_keep_the_variance():
    noise = residual_of(replace(SMALL, noise_df=5, effect_variance=0).generate(4))
    assert noise.var() == pytest.approx(1, rel=0.06)
    assert kurtosis(noise) > 2


def test_schedules():
    common = replace(SMALL, times="common")
    np.testing.assert_allclose(common.generate().common_times, np.arange(1, 11) / 10)
    assert SMALL.generate().time.mean() == pytest.approx(1 / 2, abs=0.01)
    assert replace(SMALL, times="skewed").generate().time.mean() == pytest.approx(1 / 3, abs=0.01)
    unequal = replace(common, unequal_visits=0.8).generate()
    assert unequal.n_subjects == 2000
    assert unequal.n_visits / 2000 == pytest.approx(6, abs=0.2)
    assert np.sum(replace(common, dropout=0.3).generate().time == 1) == pytest.approx(1400, abs=60)


@pytest.mark.parametrize("options", [{"signal": 0}, {"n_active": 0}])
def test_no_signal_has_an_empty_truth(options):
    assert replace(SMALL, **options).generate().truth(MIDPOINTS).shape == (2000, 0)


def test_the_seed_fixes_the_panel_and_the_truth_pickles():
    panel = SMALL.generate(5)
    assert panel.digest == SMALL.generate(5).digest != SMALL.generate(6).digest
    assert pickle.loads(pickle.dumps(panel.truth))(MIDPOINTS).equals(panel.truth(MIDPOINTS))


@pytest.mark.parametrize(
    "options",
    [
        {"n_subjects": 2.5},
        {"n_times": True},
        {"n_active": 5},
        {"curves": "wavelet"},
        {"times": ["common"]},
        {"noise_df": 2},
        {"dropout": float("nan")},
        {"confounding": 0.5, "effect_variance": 0},
    ],
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        replace(SMALL, **options)


def large(**options):
    """Many subjects, and a response that is the one ingredient under test."""
    quiet = {"signal": 0, "effect_variance": 0, "noise_variance": 0}
    sizes = {"n_subjects": 4000, "n_times": 10, "n_invariant": 2, "n_varying": 1, "n_active": 1}
    return Design(**{**quiet, **sizes, **options}).generate(0)


def test_the_defaults_draw_the_numbers_of_the_first_release():
    design = Design(n_subjects=3, n_times=2, n_invariant=2, n_varying=2, n_active=1)
    np.testing.assert_allclose(
        design.generate(3).response,
        [-3.658740627, -1.892522608, -0.626884365, 0.520758494, -0.388055862, -0.001287024],
        rtol=0,
        atol=1e-9,
    )


def test_skewed_and_binary_covariates_keep_mean_0_and_variance_1():
    skewed, binary = large(covariates="skewed").z, large(covariates="binary", prevalence=0.1).z
    for values in (skewed, binary):
        assert (values.mean(), values.std()) == pytest.approx((0, 1), abs=0.06)
    assert np.median(skewed) == pytest.approx((np.exp(-0.5) - 1) / np.sqrt(np.e - 1), abs=0.02)
    assert len(np.unique(binary)) == 2
    assert (binary > 0).mean() == pytest.approx(0.1, abs=0.01)


def test_clusters_share_covariates_and_random_effects():
    panel = large(cluster_size=2, cluster_correlation=0.8, cluster_effect=0.3, effect_variance=1)
    pairs = np.argsort(panel.clusters, kind="stable").reshape(-1, 2).T
    effects = panel.response.reshape(-1, 10)
    assert np.corrcoef(panel.x[pairs, 0])[0, 1] == pytest.approx(0.8, abs=0.03)
    assert np.mean(effects[pairs[0]] * effects[pairs[1]]) == pytest.approx(0.3, abs=0.06)


def test_rough_effects_have_their_exponential_covariance():
    effects = large(roughness=1, effect_variance=1).response.reshape(-1, 10)
    lags = np.abs(np.arange(10)[:, None] - np.arange(10))
    np.testing.assert_allclose(np.cov(effects.T), np.exp(-lags), atol=0.07)


def test_noise_grows_at_the_same_average_variance():
    panel = large(noise_growth=4, noise_variance=2, times="random")
    early, late = (panel.response[np.abs(panel.time - t) < 0.05].std() for t in (0.25, 0.75))
    assert (late / early, panel.response.var()) == pytest.approx((2, 2), rel=0.06)
