"""The common model of the errors, against dense matrices, quadrature and known parameters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import vcm_bridge as vcm
from vcm_bridge.evaluation.common_errors import RandomIntercept, SerialErrors, common_log_density
from vcm_bridge.model.bases import Basis


def panel_of(time, response, **more):
    subject = np.repeat(np.arange(len(time)), time.shape[1])
    return vcm.Panel.from_arrays(subject, time.ravel(), response.ravel(), **more)


def test_the_gaussian_density_is_the_multivariate_normal_with_weights_and_repeated_times():
    rng = np.random.default_rng(0)
    time = rng.integers(0, 9, 60).astype(float)
    weights = rng.uniform(0.5, 2, time.size)
    subject = np.repeat(np.arange(12), [1, 9, *[5] * 10])
    more = {"weights": weights, "time_range": (0, 8)}
    panel = vcm.Panel.from_arrays(subject, time, rng.normal(size=60), **more)
    assert panel.repeated.any()
    model = SerialErrors(noise=0.4, intercept=2.0, serial=1.5, reach=0.25)
    expected = []
    for own in np.split(np.arange(panel.n_visits), panel.starts[1:-1]):
        lags = np.abs(panel.time[own, None] - panel.time[own])
        shape = 2 + 1.5 * np.exp(-lags / 2) + np.diag(panel.weights.mean() / panel.weights[own])
        expected.append(stats.multivariate_normal(cov=0.4 * shape).logpdf(panel.response[own] - 1))
    np.testing.assert_allclose(model.log_density(panel, np.ones(panel.n_visits)), expected, 1e-5)


def test_the_gaussian_parameters_are_recovered_in_any_units():
    grid = np.linspace(0, 1, 10)
    covariance = 1 + 2 * np.exp(-np.abs(grid[:, None] - grid) / 0.2) + 0.5 * np.eye(10)
    response = np.random.default_rng(1).multivariate_normal(np.zeros(10), covariance, 1500)
    panel = panel_of(np.tile(365 * grid, (1500, 1)), 1e4 * response, time_range=(0, 365))
    model = SerialErrors.fitted(panel, np.zeros(panel.n_visits))
    found = model.noise * np.array([1, model.intercept, model.serial]) / 1e8
    np.testing.assert_allclose([*found, model.reach], [0.5, 1, 2, 0.2], rtol=0.2)


@pytest.mark.parametrize(
    ("family", "level", "mass"),
    [
        ("binomial", -1, lambda y, eta: stats.bernoulli.pmf(y, special.expit(eta))),
        ("poisson", 5, lambda y, eta: stats.poisson.pmf(y, np.exp(eta))),
        ("negative-binomial", 2, lambda y, eta: stats.nbinom.pmf(y, 4, 4 / (4 + np.exp(eta)))),
    ],
)
def test_the_other_families_densities_are_integrals_over_the_intercept(family, level, mass):
    rng = np.random.default_rng(2)
    eta = level + rng.normal(0, 1.5, (6, 1)) + np.zeros(4)
    response = rng.binomial(1, special.expit(eta)) if level < 0 else rng.poisson(np.exp(eta))
    panel = panel_of(np.tile(np.arange(4.0), (6, 1)), response, family=family)
    nodes = np.linspace(-12, 12, 24001)
    masses = mass(panel.response.reshape(6, 4, 1), level + nodes).prod(axis=1)
    expected = np.log(integrate.trapezoid(masses * stats.norm.pdf(nodes, 0, 1.5), nodes))
    found = RandomIntercept(1.5, 0, 0.25).log_density(panel, np.full(24, float(level)))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_population_averages_score_as_the_same_curves_given_the_subject_do():
    rng = np.random.default_rng(3)
    response = rng.poisson(np.exp(1 + rng.normal(size=(400, 1)) + np.zeros(4)))
    panel = panel_of(np.tile(np.arange(4.0), (400, 1)), response, family="poisson")
    given, averaged, wrong = (
        common_log_density(vcm.Fit("m", panel, vcm.Curves(Basis(False, 1), [[level]])), panel).sum()
        for level in (1.0, 1.5, 2.5)
    )
    assert abs(given - averaged) < 2
    assert wrong < given - 20


def test_the_score_is_that_of_the_true_errors_however_the_training_data_were_fitted():
    rng, grid = np.random.default_rng(4), np.linspace(0, 1, 6)
    law = stats.multivariate_normal(cov=1 + np.exp(-np.abs(grid[:, None] - grid) / 0.3) + np.eye(6))
    interpolated = panel_of(np.tile(grid, (10, 1)), rng.normal(0, 1e-6, (10, 6)))
    fit, gaps = vcm.Fit("m", interpolated, vcm.Curves(Basis(False, 1), [[0.0]])), []
    for _ in range(20):
        unseen = panel_of(np.tile(grid, (40, 1)), response := law.rvs(40, rng))
        gaps.append(common_log_density(fit, unseen).sum() - law.logpdf(response).sum())
    assert abs(np.mean(gaps)) < 0.8  # it would be 2 without the allowance for the parameters


def test_withholding_draws_changes_nothing_and_forfeits_the_own_elpd():
    class Sampler:
        name = "sampler"

        def fit(self, panel, *, seed=0):
            fit = vcm.fit(panel, "ridge")
            draws = vcm.CurveDraws(fit.expansion.basis, fit.expansion.coefficients[None, None])
            return replace(fit, posterior=vcm.Posterior(draws, vcm.ErrorDraws([[1.0]])))

    design = {"n_subjects": 30, "n_times": 6, "n_invariant": 3, "n_active": 1}
    methods = [Sampler(), "ridge"]
    comparison = vcm.compare(vcm.Design(**design).generate(0), methods, folds=2)
    drawn, withheld, _ = comparison.scores.itertuples()
    assert withheld.elpd > drawn.elpd == drawn.elpd_own
    assert np.isnan(withheld.elpd_own)
    assert withheld.elpd_common == pytest.approx(drawn.elpd_common)
    assert list(comparison.elpd_own_ranking.method) == ["sampler"]
    assert comparison.elpd_common_ranking.method.iloc[-1] == "mean-curve"
