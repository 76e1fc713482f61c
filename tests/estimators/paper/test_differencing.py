import numpy as np
import pytest

import vcm_bridge as vcm
from tests.estimators.known_curves import GRID, largest_error, mean, panel_of, visits, wave
from vcm_bridge.basis import FourierBasis
from vcm_bridge.evaluation.scoring import ise


@pytest.mark.parametrize("pairs", ["A", "B"])
@pytest.mark.parametrize("kind", ["common", "skewed", "dropout"])
def test_least_squares_is_exact_under_constant_random_effects(kind, pairs):
    rng = np.random.default_rng(0)
    subject, t = visits(kind, 60, 10, rng)
    effect = rng.normal(size=60)[subject]
    z = rng.normal(size=(len(t), 2)) + (effect + 5 * t)[:, None]
    panel = panel_of(subject, t, mean(t) + 3 * t + z[:, 0] * wave(t) + effect, z=z)
    fit = vcm.fit(panel, "differencing", solver="least-squares", n_basis=3, pairs=pairs)
    assert largest_error(fit, "z1", wave) < 1e-8
    assert largest_error(fit, "z2", np.zeros_like) < 1e-8


@pytest.mark.parametrize("kind", ["common", "random"])
def test_unbiased_where_z_follows_a_moving_random_effect_and_pooling_is_not(kind):
    rng = np.random.default_rng(0)
    subject, t = visits(kind, 600, 25, rng)
    effect = np.sum(FourierBasis(3)(t) * (rng.normal(size=(600, 3)) * [1, 0.4, 0.4])[subject], 1)
    z = effect + rng.normal(size=len(t))
    y = z * wave(t) + effect + 0.5 * rng.normal(size=len(t))
    estimate = vcm.fit(panel_of(subject, t, y, z=z[:, None]), "differencing").curves(GRID)["z1"]
    pooled = FourierBasis(3)(GRID) @ np.linalg.lstsq(FourierBasis(3)(t) * z[:, None], y)[0]
    assert abs(np.mean(estimate - wave(GRID))) < 0.05
    assert np.mean(pooled - wave(GRID)) > 0.4


@pytest.mark.parametrize(
    ("times", "pairs", "printed"), [("common", "A", 0.3633), ("random", "B", 0.7348)]
)
def test_loss_is_no_worse_than_the_papers(times, pairs, printed):
    fit = vcm.fit(vcm.Design(n_invariant=0, n_varying=500, times=times).generate(0), "differencing")
    assert fit.details["pairs"] == pairs
    assert ise(fit) < printed


def test_finds_a_curve_that_skips_the_low_frequencies():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 100, 20, rng)
    z = rng.normal(size=(2000, 5))
    panel = panel_of(subject, t, z[:, 0] * wave(7 * t) + 0.3 * rng.normal(size=2000), z=z)
    fit = vcm.fit(panel, "differencing")
    assert largest_error(fit, "z1", lambda t: wave(7 * t)) < 0.15
    np.testing.assert_allclose(
        fit.curves(), vcm.fit(panel, "differencing", search="full").curves(), atol=1e-8
    )


def test_one_subject_is_tuned_over_time():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 1, 800, rng)
    z = rng.normal(size=(800, 20))
    y = mean(t) + z[:, 0] * wave(t) + 0.2 * rng.normal(size=800)
    assert largest_error(vcm.fit(panel_of(subject, t, y, z=z), "differencing"), "z1", wave) < 0.15


def test_two_stages_recover_every_curve_in_the_users_units():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 1000, 20, rng)
    x, z = 100 + 50 * rng.normal(size=(1000, 2)), 0.02 + 0.01 * rng.normal(size=(20_000, 2))
    y = mean(t) + x[subject, 0] * wave(t) / 100 + z[:, 1] * 100 * wave(-t)
    fit = vcm.fit(panel_of(subject, t, y + 0.1 * rng.normal(size=20_000), x=x, z=z), "two-stage")
    assert largest_error(fit, "x1", lambda t: wave(t) / 100) < 0.0005
    assert largest_error(fit, "z2", lambda t: 100 * wave(-t)) < 2
    assert largest_error(fit, "(Intercept)", mean) < 0.1


def test_each_estimator_says_what_it_cannot_do():
    mixed = vcm.Design(n_subjects=30, n_invariant=2, n_varying=2, n_active=1).generate(0)
    with pytest.raises(vcm.UnsuitableMethodError, match=r"'z1', 'z2'.*two-stage"):
        vcm.fit(mixed, "projection")
    with pytest.warns(vcm.VcmWarning, match=r"'x1', 'x2'.*two-stage"):
        assert "x1" not in vcm.fit(mixed, "differencing").selected
    with pytest.raises(vcm.UnsuitableMethodError, match="varies within subjects"):
        vcm.fit(vcm.load_dataset("simulated"), "differencing")
