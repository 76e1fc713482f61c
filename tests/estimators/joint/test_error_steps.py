"""The steps that move the factors and the noise leave their posteriors as they are."""

import numpy as np
from scipy import stats
from scipy.special import softmax

from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.factors import recombine
from vcm_bridge.estimators.joint.noise import NOISE_SPREADS, Noise
from vcm_bridge.model.bases import Basis


def test_recombined_factors_keep_their_prior():
    rng, spreads = np.random.default_rng(0), np.array([[1.0, 0.5, 0.1], [0.3, 0.3, 0.3]])
    precisions, classes = (np.eye(3) / spreads[:, None] ** 2)[:, None], np.arange(2)
    before = spreads * rng.standard_normal((4000, 2, 3))
    after = before.copy()
    for factors in after:
        recombine(factors, classes, 0 * classes, precisions, rng.standard_normal((2, 4)), rng)
    assert np.mean(after != before) > 0.9
    np.testing.assert_allclose(after.std(axis=0), spreads, rtol=0.04)
    assert stats.kstest((after / spreads).ravel(), "norm").pvalue > 0.01


def test_the_noises_draws_follow_its_posterior_on_a_grid():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 12)
    noise, squares = Noise(Basis(False, 2), times, np.arange(12)), np.exp(2.5 * times)
    level, slope = np.meshgrid(np.linspace(-3, 5, 161), np.linspace(-3, 3, 3001))
    logs = level[..., None] + slope[..., None] * noise.curves(times)[:, 1]
    density = -np.sum(logs + squares / np.exp(logs), axis=2) / 2
    density -= settings.NOISE_DEGREES * (level + np.exp(-level)) / 2
    density += np.log(sum(stats.norm.pdf(slope, 0, spread) for spread in NOISE_SPREADS))
    masses, draws = softmax(density), [np.zeros(2)]
    for _ in range(10_000):
        draws.append(noise.redrawn(draws[-1], squares, 1.0, rng, climb=False))
    for grid, drawn in zip((level, slope), np.transpose(draws), strict=True):
        for power in (1, 2):
            np.testing.assert_allclose(np.mean(drawn**power), np.sum(masses * grid**power), 0.08)
