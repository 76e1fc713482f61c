"""Binary and count responses against known truths."""

import numpy as np
import pytest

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


def test_new_subjects_get_their_mean_response(fit):
    new = design(fit.panel.family, n_subjects=4000).generate(1, fresh=True)
    predicted = fit.predict_unseen(new)[new.rows]
    low = predicted < np.median(predicted)
    for half in (low, ~low):
        assert predicted[half].mean() == pytest.approx(new.response[half].mean(), rel=0.12)


def test_a_saved_fit_predicts_as_it_did(fit, tmp_path):
    rows = fit.panel.to_frame().head(30)
    loaded = vcm.Fit.load(fit.save(tmp_path / "model.vcm"))
    assert repr(loaded) == repr(fit)
    np.testing.assert_allclose(loaded.predict_subjects(rows), fit.predict_subjects(rows))
