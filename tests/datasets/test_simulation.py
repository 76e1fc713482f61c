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
