"""Binary and count responses against known truths."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

import vcm_bridge as vcm

TIMES = np.arange(1, 7) / 6
SPREADS = {"binomial": 1.8, "poisson": 0.7, "negative-binomial": 0.7}


def design(family, **options):
    settings = {"n_subjects": 400, "n_times": 6, "n_invariant": 4, "n_varying": 2, "n_active": 1}
    settings |= {"curves": "spline", "random_intercept": True, "family": family}
    settings |= {"effect_variance": SPREADS[family] ** 2, "signal": SPREADS[family] ** 2}
    if family != "binomial":
        settings |= {"intercept": 1.0, "exposure_spread": 0.5}
    return vcm.Design(**settings | options)


@pytest.fixture(scope="module", params=SPREADS)
def fit(request):
    return vcm.fit(design(request.param).generate(1))


def test_curves_and_variances_are_not_attenuated(fit):
    truth = fit.panel.truth(TIMES)[["x1", "z1"]].to_numpy()
    slope = np.sum(fit.curves(TIMES)[["x1", "z1"]].to_numpy() * truth) / np.sum(truth**2)
    assert slope == pytest.approx(1, abs=0.1)
    spread = np.sqrt(fit.covariance(TIMES).to_numpy().mean())
    assert spread == pytest.approx(SPREADS[fit.panel.family], rel=0.15)
    if fit.panel.family == "negative-binomial":
        assert fit.errors.dispersion == pytest.approx(0.5, rel=0.2)


def test_a_new_subject_gets_its_mean_with_the_random_effect_integrated_out(fit):
    row = fit.panel.to_frame().head(1).assign(subject=-1)
    link, spread = fit.predict(row)[0], np.sqrt(fit.covariance(row["time"]).iloc[0, 0])
    inverse = expit if fit.panel.family == "binomial" else np.exp
    expected = quad(lambda u: inverse(link + spread * u) * norm.pdf(u), -9, 9)[0]
    assert fit.predict_subjects(row)["prediction"].iloc[0] == pytest.approx(expected, rel=0.02)


def test_mean_counts_hold_where_the_random_effects_are_far_from_normal():
    rng = np.random.default_rng(0)
    subject, time = np.repeat(np.arange(300), 4), np.tile(np.arange(4), 300)
    x, carrier = rng.normal(size=(300, 1)), rng.random(300) < 0.7
    means = np.exp(0.3 * x[:, 0] + np.where(carrier, 5, 0))[subject]
    panel = vcm.Panel.from_arrays(subject, time, rng.poisson(means), x=x, family="poisson")
    fit = vcm.fit(panel)
    normal = np.exp(fit.predict() + np.diag(fit.covariance(time)) / 2)
    assert normal.mean() > 3 * means.mean()
    assert fit.predict_unseen(panel).mean() == pytest.approx(means.mean(), rel=0.05)


def test_a_saved_fit_predicts_as_it_did(fit, tmp_path):
    rows = fit.panel.to_frame().head(30)
    loaded = vcm.Fit.load(fit.save(tmp_path / "model.vcm"))
    assert repr(loaded) == repr(fit)
    np.testing.assert_allclose(loaded.predict_subjects(rows), fit.predict_subjects(rows))


@pytest.mark.parametrize("seed", [3, 4])
def test_rare_events_do_not_inflate_the_random_curves(seed):
    rng = np.random.default_rng(seed)
    subject, time = np.repeat(np.arange(300), 6), np.tile(np.arange(6), 300)
    events = rng.random(1800) < expit(rng.normal(-4, 1, 300))[subject]
    panel = vcm.Panel.from_arrays(subject, time, events * 1.0, family="binomial")
    fit = vcm.fit(panel, n_draws=100)
    assert np.diag(fit.covariance()).max() < 5
    np.testing.assert_allclose(fit.curves()["(Intercept)"], -4, atol=1.2)
    with pytest.raises(vcm.OptionError, match="cannot draw the covariance of a binomial"):
        vcm.fit(panel, covariance="drawn")
