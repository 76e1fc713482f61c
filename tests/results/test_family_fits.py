"""What a fit to a binary or count response answers, and what it warns of."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import trapezoid
from scipy.special import expit

import vcm_bridge as vcm
from vcm_bridge.basis import SmoothBasis

SETTINGS = {"n_subjects": 150, "n_times": 5, "n_invariant": 2, "n_active": 1, "signal": 0.5}
SETTINGS |= {"curves": "spline", "random_intercept": True}
COUNTS = vcm.Design(**SETTINGS, family="negative-binomial", intercept=2, exposure_spread=0.5)
BINARY = vcm.Design(**SETTINGS, family="binomial", effect_variance=3)


@pytest.fixture(scope="module")
def counts():
    return vcm.fit(COUNTS.generate(0))


def test_predictions_are_proportional_to_the_exposure(counts):
    rows = counts.panel.to_frame().head(10)
    double = rows.assign(exposure=2 * rows["exposure"])
    np.testing.assert_allclose(counts.predict(double) - counts.predict(rows), np.log(2))
    np.testing.assert_allclose(counts.predict(rows, "response"), np.exp(counts.predict(rows)))
    once, twice = (counts.predict_subjects(one)["prediction"] for one in (rows, double))
    np.testing.assert_allclose(twice, 2 * once)


def test_a_history_sharpens_predictions_whose_intervals_cover(counts):
    new = COUNTS.generate(0, fresh=True).to_frame()
    new["subject"] += 1000
    last = new[new["time"] == 1]
    told, untold = (counts.predict_subjects(last, past) for past in (new[new["time"] < 1], None))
    covered = (told["lower"] <= last["response"]) & (last["response"] <= told["upper"])
    assert 0.92 <= covered.mean() < 1
    errors = [
        np.mean(np.log((last["response"] + 1) / (one["prediction"] + 1)) ** 2)
        for one in (told, untold)
    ]
    assert errors[0] < 0.6 * errors[1]


def test_residuals_are_standard_normal_and_simulations_have_the_predicted_mean(counts):
    assert stats.kstest(counts.diagnostics().visits["standardised"], "norm").pvalue > 0.01
    assert counts.simulate(n=300).mean() == pytest.approx(
        counts.predict_unseen(counts.panel).mean(), rel=0.1
    )


def test_a_density_is_the_integral_over_the_random_effect_and_the_draws():
    panel = BINARY.generate(0).take(np.arange(750) < 50)
    draws = np.random.default_rng(0).normal(0.3, 0.2, (2, 40, 1, 3))
    errors = vcm.ErrorDraws(np.ones((1, 1)), SmoothBasis(1), np.full((1, 1, 1, 1), 1.7))
    posterior = vcm.Posterior(vcm.CurveDraws(SmoothBasis(1), draws), errors)
    fit = vcm.Fit("own", panel, vcm.Curves(SmoothBasis(1), draws.mean((0, 1))), posterior=posterior)
    u = np.linspace(-7, 7, 400)
    links = draws.reshape(80, 3) @ np.column_stack([np.ones(10), panel.x]).T
    chances, hits = expit(links[..., None] + 1.7 * u), panel.response.reshape(10, 5).sum(1)[:, None]
    expected = trapezoid(chances**hits * (1 - chances) ** (5 - hits) * stats.norm.pdf(u), u).mean(0)
    np.testing.assert_allclose(fit.log_density()[list(panel.subjects)], np.log(expected), atol=0.03)


def test_population_averages_are_predicted_as_they_are_and_still_give_subjects_curves(tmp_path):
    fit = vcm.fit(BINARY.generate(0), "gee")
    assert "population averages" in repr(fit)
    np.testing.assert_allclose(fit.predict_unseen(fit.panel), expit(fit.predict()))
    mixed = vcm.fit(fit.panel).covariance().to_numpy().mean()
    assert fit.covariance().to_numpy().mean() == pytest.approx(mixed, rel=0.15)
    np.testing.assert_allclose(fit.simulate(n=2000).mean(0), expit(fit.predict()), atol=0.08)
    loaded = vcm.Fit.load(fit.save(tmp_path / "model.vcm"))
    np.testing.assert_allclose(loaded.log_density(), fit.log_density())


def test_ridge_minimises_the_penalised_deviance():
    panel = replace(COUNTS.generate(1), family="poisson")
    fit = vcm.fit(panel, "ridge", n_basis=1, penalty=0.2, decay=0)
    spreads, slopes = panel.x.std(axis=0), fit.curves([0.5]).to_numpy()[0, 1:]
    columns = ((panel.x - panel.x.mean(axis=0)) / spreads)[panel.subject_index]
    score = (panel.response - fit.predict(scale="response")[panel.rows]) @ columns
    np.testing.assert_allclose(
        score, 0.2 * panel.response.sum() * slopes * spreads, atol=0.05 * abs(score).max()
    )


@pytest.mark.parametrize("method", ["joint", "gee", "ridge"])
def test_separation_and_empty_times_give_finite_curves_and_a_warning(method):
    frame = vcm.Design(**SETTINGS | {"n_subjects": 40}, family="binomial").generate(0).to_frame()
    frame["cured"] = frame["subject"] < 10
    frame.loc[frame["cured"] | (frame["time"] == 1), "response"] = 0
    roles = {"subject": "subject", "time": "time", "response": "response"}
    with pytest.warns(vcm.VcmWarning) as caught:
        fit = vcm.fit(vcm.Panel.from_frame(frame, **roles, family="binomial"), method)
    said = " ".join(str(one.message) for one in caught)
    assert "visits, by 'cured'" in said
    assert "Every response is zero at time 1," in said
    assert np.abs(fit.curves()).max().max() < 40
    assert fit.curves()["cured"].mean() < 0


def test_a_bold_predictor_does_not_pass_for_variance_between_subjects():
    panel = BINARY.generate(0)
    panel = replace(panel, response=1.0 * (panel.column("x1") > 0))
    bold = vcm.Fit("own", panel, vcm.Curves(SmoothBasis(1), np.array([[0.0, 30, 0]])))
    assert bold.covariance().to_numpy().max() < 10


@pytest.mark.parametrize("method", ["joint", "ridge", "mean-curve"])
def test_weights_set_noisy_visits_aside(method):
    frame = vcm.Design(**SETTINGS, effect_variance=0.1, noise_variance=0.1).generate(0).to_frame()
    rng = np.random.default_rng(0)
    spread = np.where(rng.random(len(frame)) < 0.5, 30, 1)
    noisy = frame.assign(response=frame["response"] + rng.normal(0, 0.3 * spread), w=7 / spread**2)
    roles = {"subject": "subject", "time": "time", "response": "response"}
    clean, weighted, plain = (
        vcm.fit(vcm.Panel.from_frame(one, **roles, **options), method)
        for one, options in ((frame, {}), (noisy, {"weights": "w"}), (noisy, {"exclude": "w"}))
    )
    gaps = [np.std(one.predict() - clean.predict()) for one in (weighted, plain)]
    assert gaps[0] < gaps[1] / 2
    width = weighted.predict_subjects(noisy).eval("upper - lower").groupby(pd.Series(spread)).mean()
    assert width[30] > 5 * width[1]
    assert weighted.diagnostics().visits["standardised"].std() == pytest.approx(1, abs=0.15)
