"""Densities and simulations against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import vcm_bridge as vcm
from tests.inference.posterior import known_posterior as known
from vcm_bridge.basis import FourierBasis
from vcm_bridge.inference.posterior import predictive
from vcm_bridge.model.effects import ErrorModel

TRAINING, NEW = known.visits(), known.visits(9, seed=1)


def by_subject(density):
    return [density(own) for _, own in NEW.groupby("id", sort=False)]


@pytest.mark.parametrize("batch", [4_000_000, 5000])
def test_the_density_integrates_out_random_curves_and_coefficients(batch, monkeypatch):
    monkeypatch.setattr(predictive, "_MOST_NUMBERS", batch)
    found = known.known_fit(TRAINING).log_density(NEW)
    expected = by_subject(
        lambda own: stats.multivariate_normal(*known.predictive(TRAINING, own)).logpdf(own.y)
    )
    np.testing.assert_allclose(found, expected, atol=0.03)
    assert list(found.index) == list(NEW.id.unique()) and found.attrs["kind"] == "posterior"


def test_each_draw_has_its_own_variances_and_heavy_tails():
    rng = np.random.default_rng(0)
    noise, roots = rng.uniform(0.1, 1, (4, 2)), rng.normal(size=(4, 2, 2, 2))
    scales, trend = rng.uniform(0.2, 3, (4, 2, 3, 2)), vcm.Curves(known.line, [[0.0], [2]])
    fit = known.known_fit(
        TRAINING, 2, errors=vcm.ErrorDraws(noise, known.line, roots, scales, trend)
    )

    def density(own):
        t, each = own.t.to_numpy(), []
        for place in np.ndindex(4, 2, 3):
            factors = known.line(t) @ roots[place[:2]] * scales[place]
            mean = known.design(own) @ fit.posterior.curves.coefficients[place[:2]].ravel()
            around = factors @ factors.T + np.diag(noise[place[:2]] * np.exp(2 * t))
            each.append(stats.multivariate_normal(mean, around).logpdf(own.y))
        return logsumexp(each) - np.log(24)

    np.testing.assert_allclose(fit.log_density(NEW), by_subject(density), rtol=1e-10)
    rows = NEW[NEW.t == 1].iloc[:1]
    values = fit.simulate(rows, 20000)[:, 0]
    grid = np.linspace(-1, 1, 41)
    points = rows.iloc[[0] * 41].assign(y=grid, id=range(41))
    inside = np.exp(fit.log_density(points)).mean() * 2
    assert np.mean(np.abs(values) < 1) == pytest.approx(inside, abs=0.012)


def test_degrees_of_freedom_make_a_multivariate_t_of_the_same_covariance():
    errors = vcm.ErrorDraws([[known.NOISE]], known.line, known.ROOT[None, None], df=5)
    mean = known.exact(TRAINING)[0]
    curves = vcm.CurveDraws(known.line, mean.reshape(1, 1, 2, 2))
    fit = replace(known.known_fit(TRAINING, 2), posterior=vcm.Posterior(curves, errors))
    expected = by_subject(
        lambda own: stats.multivariate_t(
            known.design(own) @ mean, 0.6 * known.covariance(own), 5
        ).logpdf(own.y)
    )
    np.testing.assert_allclose(fit.log_density(NEW), expected, rtol=1e-10)
    row = NEW.iloc[:1]
    law = stats.t(5, known.design(row)[0] @ mean, np.sqrt(0.6 * known.covariance(row)[0, 0]))
    assert stats.kstest(fit.simulate(row, 20000)[:, 0], law.cdf).pvalue > 0.01


def test_without_a_posterior_or_at_a_mode_the_estimates_are_plugged_in():
    log_noise = vcm.Curves(known.line, [[np.log(known.NOISE)], [0]])
    errors = ErrorModel(vcm.Curves(known.line, known.ROOT), log_noise)
    mode = replace(known.known_fit(TRAINING, 10, estimate="mode"), errors=errors)
    mean = known.exact(TRAINING)[0]
    expected = by_subject(
        lambda own: stats.multivariate_normal(
            known.design(own) @ mean, known.covariance(own)
        ).logpdf(own.y)
    )
    for fit in (mode, vcm.Fit("plain", mode.panel, mode.expansion, errors=errors)):
        np.testing.assert_allclose(found := fit.log_density(NEW), expected, rtol=1e-10)
        assert found.attrs["kind"] == "plug-in"
    assert mode.alternatives["posterior mean"].log_density(NEW).attrs["kind"] == "posterior"


def test_simulations_have_the_predictive_mean_and_covariance_in_the_rows_order():
    fit = known.known_fit(TRAINING)
    values = fit.simulate(NEW.drop(columns="y"), n=20000, seed=1)
    mean, around = known.predictive(TRAINING, NEW)
    np.testing.assert_allclose(values.mean(axis=0), mean, atol=0.04)
    np.testing.assert_allclose(np.cov(values.T), around, atol=0.06)
    np.testing.assert_array_equal(fit.simulate(NEW, 3, seed=1), fit.simulate(NEW, 3, seed=1))


def test_a_missing_response_is_integrated_out():
    fit = known.known_fit(TRAINING, 10)
    found = fit.log_density(NEW.assign(y=NEW.y.where(NEW.t > 0)))
    expected = fit.log_density(NEW[NEW.t > 0])
    np.testing.assert_allclose(found[expected.index], expected)
    assert found.drop(expected.index).isna().all() and len(found) == 9
    with pytest.raises(vcm.DataError, match="needs the response"):
        fit.log_density(NEW.drop(columns="y"))


@pytest.mark.parametrize("n_times", [3, 40])  # many visits at each time, and few
def test_draws_at_the_visits_are_the_columns_times_their_curves(n_times):
    rng = np.random.default_rng(0)
    basis, chosen = FourierBasis(3), np.array([7, 0, 7])
    draws = vcm.CurveDraws(basis, rng.normal(size=(2, 5, 3, 2)), rng.normal(size=(2, 4)))
    times, columns = rng.integers(n_times, size=40) / n_times, rng.normal(size=(40, 4))
    curves = basis(times) @ draws.coefficients.reshape(10, 3, 2)[chosen] @ draws.loadings
    found = draws._at_visits(columns, times, chosen)
    np.testing.assert_allclose(found, np.sum(curves * columns, axis=2), atol=1e-12)
