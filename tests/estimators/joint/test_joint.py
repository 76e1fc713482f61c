from dataclasses import replace

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.estimators.known_curves import GRID, largest_error, mean, panel_of, visits, wave
from vcm_bridge.evaluation.scoring import integrated_errors, ise


def trend(t):
    return 3 * t**2 - 1


def two_curves(kind, curve, seed=0, n=120):
    """x1 and z1 have the curve, among idle covariates, a mean curve and random slopes."""
    rng = np.random.default_rng(seed)
    subject, t = visits(kind, n, 12, rng)
    x, z = rng.normal(2, 3, size=(n, 20)), rng.normal(-1, 2, size=(len(t), 4))
    effects = rng.normal(size=n)[subject] + rng.normal(size=n)[subject] * t
    y = mean(t) + (x[subject, 0] + z[:, 0]) * curve(t) + 0.5 * (effects + rng.normal(size=len(t)))
    return panel_of(subject, t, y, x=x, z=z)


@pytest.mark.parametrize("kind", ["common", "random", "skewed", "dropout"])
@pytest.mark.parametrize("curve", [wave, trend])
def test_recovers_known_curves_and_selects_them_alone(kind, curve):
    fit = vcm.fit(two_curves(kind, curve))
    assert fit.method == "joint"
    assert fit.selected == ["x1", "z1"]
    assert largest_error(fit, "x1", curve) < 0.15
    assert largest_error(fit, "z1", curve) < 0.15
    seen = GRID[fit.panel.time.min() <= GRID]  # before the first visit, the prior alone speaks
    assert np.abs(fit.curves(seen)["(Intercept)"] - mean(seen)).max() < 0.4


def test_periodic_curves_gain_by_the_periodic_shape_and_can_be_demanded():
    design = vcm.Design(n_subjects=100, n_invariant=20, n_active=15, effect_variance=0)
    panels = [design.generate(seed) for seed in range(2)]
    losses = [
        sum(ise(vcm.fit(panel, basis=basis, n_draws=60)) for panel in panels)
        for basis in ("auto", "non-periodic")
    ]
    assert losses[0] < 0.95 * losses[1]
    ends = vcm.fit(two_curves("random", trend), basis="periodic", n_draws=20).curves([0, 1])
    np.testing.assert_allclose(ends.iloc[0], ends.iloc[1], atol=1e-9)


@pytest.mark.parametrize(("n_active", "seed"), [(20, 103), (4, 103)])
def test_curves_that_end_elsewhere_lose_nothing_by_the_periodic_shape(n_active, seed):
    """On these panels Fourier functions have more evidence than splines."""
    design = vcm.Design(
        n_subjects=80,
        n_times=10,
        n_invariant=20,
        n_active=n_active,
        curves="smooth",
        times="random",
    )
    auto, free = (vcm.fit(design.generate(seed), basis=b) for b in ("auto", "non-periodic"))
    assert ise(auto) < 1.15 * ise(free)


def test_it_has_a_fraction_of_the_lassos_loss_and_ranks_the_true_covariates_first():
    panel = vcm.Design(n_subjects=100, n_invariant=300, n_active=5).generate(0)
    fit = vcm.fit(panel)
    assert ise(fit) < 0.4 * ise(vcm.fit(panel, "projection"))
    found = fit.summary(panel.terms[:6]).iloc[1:]
    # By chance x199 has a smaller p-value than x5, and the draws cannot order those two.
    assert set(found["rank"]) | {fit.statistics["rank"][199]} == {1, 2, 3, 4, 5, 6}
    assert found["inclusion_probability"].min() > 0.95


def test_a_random_effect_that_follows_z_biases_it_only_if_declared_exogenous():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 300, 10, rng)
    effects = rng.normal(size=300)[subject] + rng.normal(size=300)[subject] * (2 * t - 1)
    z = effects + 0.5 * rng.normal(size=len(t))
    panel = panel_of(
        subject, t, z * wave(t) + effects + 0.5 * rng.normal(size=len(t)), z=z[:, None]
    )

    def bias(**options):
        times = np.linspace(0.1, 1, 10)
        return np.mean(vcm.fit(panel, **options).curves(times)["z1"] - wave(times))

    assert bias(exogenous=True) > 0.4
    assert abs(bias()) < 0.05 < bias(method="differencing")


@pytest.mark.parametrize("seed", range(3))
def test_without_signal_the_curves_are_all_but_zero(seed):
    panel = vcm.Design(n_subjects=80, n_invariant=100, n_varying=5, n_active=0).generate(seed)
    assert integrated_errors(vcm.fit(panel))[1:].sum() < 0.02


def test_wild_visits_that_are_left_out_hardly_move_the_curves():
    panel = two_curves("common", wave)
    response = panel.response.copy()
    response[::211] += 500
    times = panel.common_times
    curves = vcm.fit(replace(panel, response=response), keep_wild=False).curves(times)
    assert curves[["x1", "z1"]].sub(wave(times), axis=0).abs().max(axis=None) < 0.1


def test_leaving_early_may_depend_on_a_covariate():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 200, 12, rng)
    x = rng.normal(size=(200, 3))
    stays = t <= 0.6 + 0.4 * x[subject, 0].clip(-1, 1)
    y = x[subject, 0] * wave(t) + 0.3 * rng.normal(size=len(t))
    assert (
        largest_error(vcm.fit(panel_of(subject[stays], t[stays], y[stays], x=x)), "x1", wave) < 0.1
    )


def test_a_constant_covariate_is_named():
    panel = two_curves("common", wave)
    with pytest.warns(vcm.VcmWarning, match="'x3': constant"):
        fit = vcm.fit(replace(panel, x=panel.x * (np.arange(20) != 2)))
    with pytest.raises(vcm.InferenceError, match="'x3' has no band"):
        fit.band("x3")
