"""The families and their integrals, against SciPy's distributions and adaptive quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit

from vcm_bridge.covariance.propagation import Working
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.families.distributions import family_named
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.quadrature import Tilted, quantiles

SCIPY = {
    "binomial": lambda eta: stats.binom(4, expit(eta)),
    "poisson": lambda eta: stats.poisson(np.exp(eta)),
    "negative-binomial": lambda eta: stats.nbinom(2.5, 2.5 / (2.5 + np.exp(eta))),
}
ETA = np.array([-3.0, 0.2, 1.0, 2.5])
pytestmark = pytest.mark.parametrize("name", SCIPY)


def observed(name, values=(0, 1, 4, 3)):
    ones = np.ones(len(values))
    trials = ones * (4 if name == "binomial" else 1)
    return Observations(family_named(name, 0.4), np.array(values, float), trials, 0 * ones, ones)


def test_a_family_is_scipys(name):
    given, law = observed(name), SCIPY[name]
    np.testing.assert_allclose(given.kernel(ETA) + given.constant(), law(ETA).logpmf(given.values))
    np.testing.assert_allclose((given.mean(ETA), given.variance(ETA)), law(ETA).stats())
    cdf = given.family.cdf(given.values, given.trials, ETA)
    np.testing.assert_allclose(cdf, law(ETA).cdf(given.values))
    low, here, high = (law(ETA + step).logpmf(given.values) for step in (-1e-4, 0, 1e-4))
    np.testing.assert_allclose(given.score(ETA), (high - low) / 2e-4, atol=1e-6)
    np.testing.assert_allclose(given.curvature(ETA), (2 * here - low - high) / 1e-8, atol=1e-4)
    draws = given.family.draw(given.trials, np.tile(ETA, (40_000, 1)), np.random.default_rng(0))
    np.testing.assert_allclose((draws.mean(0), draws.var(0)), law(ETA).stats(), rtol=0.08)


@pytest.mark.parametrize("variance", [1e-4, 1.0, 25.0])
def test_a_working_response_gives_the_predictor_its_exact_moments(name, variance):
    given = observed(name)
    tilted = Tilted.of(given, ETA, np.full(4, variance), ETA)
    response, precision = tilted.working()
    nodes = ETA + np.sqrt(variance) * np.linspace(-7, 7, 4001)[:, None]
    masses = SCIPY[name](nodes).pmf(given.values) * stats.norm.pdf(nodes, ETA, np.sqrt(variance))
    total = np.trapezoid(masses, nodes, axis=0)
    mean = np.trapezoid(masses * nodes, nodes, axis=0) / total
    spread = np.trapezoid(masses * (nodes - mean) ** 2, nodes, axis=0) / total
    implied = 1 / (1 / variance + precision)
    np.testing.assert_allclose(tilted.log_densities(), np.log(total), atol=5e-3)
    np.testing.assert_allclose(implied, spread, rtol=0.02)
    np.testing.assert_allclose(implied * (ETA / variance + precision * response), mean, atol=0.03)


def test_a_subjects_density_is_the_integral_over_its_random_intercept(name):
    given, ones = observed(name), np.ones(4)
    schedule = Schedule(np.array([0, 4]), np.zeros(4, np.intp), np.linspace(0, 1, 4), ones)
    found = Working.start(given, schedule, ETA, 1.8 * ones[:, None]).settled().log_densities()

    def joint(u):
        return SCIPY[name](ETA + 1.8 * u).pmf(given.values).prod() * stats.norm.pdf(u)

    assert found[0] == pytest.approx(np.log(quad(joint, -4, 4, epsrel=1e-4)[0]), abs=0.01)


def test_without_a_random_effect_the_quantiles_are_scipys(name):
    for level in (0.025, 0.6, 0.975):
        found = quantiles(observed(name), ETA, 0 * ETA, level)
        np.testing.assert_array_equal(found, SCIPY[name](ETA).ppf(level))


def test_a_weight_of_two_counts_as_two_visits(name):
    twice = observed(name, (0, 1, 4, 3, 3)).with_likeliest_dispersion(ETA[[0, 1, 2, 3, 3]])
    once = replace(observed(name), weights=np.array([1.0, 1, 1, 2])).with_likeliest_dispersion(ETA)
    assert once.kernel(ETA).sum() == pytest.approx(twice.kernel(ETA[[0, 1, 2, 3, 3]]).sum())
    assert once.level() == pytest.approx(twice.level())
