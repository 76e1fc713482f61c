"""Each part of the model, on data that need it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.estimators.known_curves import largest_error, panel_of, visits, wave
from vcm_bridge.estimators.joint import Joint
from vcm_bridge.evaluation.scoring import squared_errors

pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning"),
    pytest.mark.usefixtures("short_chains"),
]


def probabilities(fit):
    return fit.statistics["inclusion_probability"][1:]


@pytest.mark.parametrize("times", ["common", "random"])
def test_many_small_effects_are_found_together_though_none_is_alone(times):
    rng = np.random.default_rng(0)
    subject, t = visits(times, 400, 5, rng)
    x = rng.normal(size=(400, 8)) @ rng.normal(size=(8, 150)) + rng.normal(size=(400, 150))
    signal = x @ rng.normal(size=150) / 30
    y = (signal + 0.5 * rng.normal(size=400))[subject] + 0.3 * rng.normal(size=len(t))
    panel = panel_of(subject, t, y, x=x)
    training, test = panel.split(np.array(panel.subjects)[panel.subject_index] >= 150)
    fit = vcm.fit(training)
    assert fit.details["dense"]
    ridge = squared_errors(vcm.fit(training, "ridge"), test).mean()
    assert squared_errors(fit, test).mean() < 1.1 * ridge < 0.8 * y.var()


def test_subjects_averages_predict_new_subjects_and_leave_gamma_alone():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 240, 3, rng)
    level = rng.normal(size=240)
    z = level[subject] + 0.3 * rng.normal(size=len(t))
    y = z + (2 * level + 0.3 * rng.normal(size=240))[subject] + 0.1 * rng.normal(size=len(t))
    panel = panel_of(subject, t, y, z=z[:, None])
    training, test = panel.split(panel.subject_index % 2 == 0)
    fit = vcm.fit(training)
    assert largest_error(fit, "z1", np.ones_like) < 0.15
    assert fit.details["confounding_p_value"] < 1e-6
    assert squared_errors(fit, test).mean() < 0.4
    np.testing.assert_allclose(
        fit.predict(test)[test.rows],
        np.sum(fit.curves(test.time).to_numpy() * np.c_[np.ones(test.n_visits), test.z], axis=1),
    )
    responses = training.z[:, 0] + rng.normal(size=(9, training.n_visits))
    fits = (vcm.fit(replace(training, response=response), n_draws=10) for response in responses)
    assert np.median([one.details["confounding_p_value"] for one in fits]) > 0.2


def test_a_treatment_that_moves_a_confounded_covariate_keeps_its_own_curve():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 300, 4, rng)
    treated, effect = rng.integers(2, size=300), rng.normal(size=300)
    z = (2 * treated + effect)[subject] + 0.5 * rng.normal(size=len(t))
    y = (treated + effect)[subject] + z + 0.2 * rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=treated[:, None], z=z[:, None]))
    assert largest_error(fit, "x1", np.ones_like) < 0.35  # adjusting for z̄ would give −1


def test_rough_random_curves_do_not_pass_for_effects():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 60, 70, rng)
    kernel = np.exp(-((np.subtract.outer(t[:70], t[:70]) / 0.03) ** 2))
    effects = rng.multivariate_normal(np.zeros(70), kernel, 60, method="eigh").ravel()
    x = rng.normal(size=(60, 41))
    y = x[subject, 0] * np.sin(24 * t) + effects + 0.02 * rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=x))
    assert probabilities(fit)[0] > 0.99
    assert np.sum(probabilities(fit)[1:] > 0.5) <= 2


def test_variances_that_grow_with_time_are_found():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 150, 12, rng)
    y = np.exp(4 * t) * rng.normal(size=150)[subject] + 0.2 * np.exp(2 * t) * rng.normal(
        size=len(t)
    )
    errors, ends = (
        vcm.fit(panel_of(subject, t, y)).errors,
        np.array([1 / 12, 0.5, 1]),
    )
    np.testing.assert_allclose(np.linalg.norm(errors.factors(ends), axis=1), np.exp(4 * ends), 0.2)
    np.testing.assert_allclose(
        np.exp(errors.log_noise(ends)[:, 0] / 2), 0.2 * np.exp(2 * ends), 0.35
    )


def test_early_detail_is_resolved_where_the_visits_crowd():
    rng = np.random.default_rng(0)
    hours = np.array([0, 0.1, 0.25, 0.5, 1, 2, 4, 8, 24, 48, 96])
    subject, t = np.repeat(np.arange(30), 11), np.tile(hours, 30)
    dose, shape = rng.normal(size=30), np.exp(-t / 10) - np.exp(-4 * t)
    y = (5 + dose[subject]) * shape + 0.05 * rng.normal(size=len(t))
    curves = vcm.fit(vcm.Panel.from_arrays(subject, t, y, x=dose[:, None])).curves(hours)
    np.testing.assert_allclose(curves["x1"], shape[:11], atol=0.06)


def diets(seed=0):
    rng = np.random.default_rng(seed)
    subject, t = visits("dropout", 60, 8, rng)
    diet, age = np.arange(60) % 4, rng.normal(size=60)
    y = (np.array([0, 0.1, 2, 1])[diet] * (1 + age / 2))[subject] * t + rng.normal(size=len(t)) / 2
    columns = {"id": subject, "t": t, "y": y, "diet": np.array([*"abcd"])[diet[subject]]}
    return pd.DataFrame({**columns, "age": age[subject], "idle": rng.normal(size=60)[subject]})


@pytest.mark.parametrize("formula", ["diet + age + idle", "diet * age"])
def test_a_factor_is_selected_whole_and_no_reference_level_changes_the_fit(formula):
    roles = {"subject": "id", "time": "t", "response": "y", "formula": formula}
    fits = [vcm.fit(vcm.Panel.from_frame(diets(), factors={"diet": k}, **roles)) for k in "acd"]
    assert {"diet[b]", "diet[c]", "diet[d]"} <= set(fits[0].selected)
    assert len(set(probabilities(fits[0])[:3])) == len(set(fits[0].statistics["rank"][1:4])) == 1
    for fit in fits[1:]:
        np.testing.assert_allclose(fit.predict(), fits[0].predict(), atol=1e-6)


def test_an_unpenalized_term_is_kept_and_not_shrunk():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 80, 6, rng)
    x = rng.normal(size=(80, 30))
    level = 0.15 * x[:, 0] + rng.normal(size=80)
    panel = panel_of(subject, t, level[subject] + 0.1 * rng.normal(size=len(t)), x=x)
    slope = np.polyfit(x[:, 0], level, 1)[0]
    assert abs(vcm.fit(panel).curves()["x1"].mean()) < abs(slope) / 2
    fit = vcm.fit(panel, unpenalized=["x1"])
    assert fit.curves()["x1"].mean() == pytest.approx(slope, abs=0.02)
    assert probabilities(fit)[0] == 1
    with pytest.raises(vcm.DataError, match="Unknown term 'y1'"):
        vcm.fit(panel, unpenalized=["y1"])


def test_visits_with_little_weight_count_for_little():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 60, 10, rng)
    x, noisy = rng.normal(size=(60, 1)), rng.random(len(t)) < 0.7
    y = x[subject, 0] * wave(t) + np.where(noisy, 3, 0.05) * rng.normal(size=len(t))
    panel = panel_of(subject, t, y, x=x)
    weighted = Joint().fit(panel, weights=np.where(noisy, 1 / 3, 1 / 0.05) ** 2)
    assert largest_error(weighted, "x1", wave) < 0.04 < largest_error(vcm.fit(panel), "x1", wave)
    with pytest.raises(vcm.DataError, match="600 positive numbers"):
        Joint().fit(panel, weights=[1, 2])


def test_chains_that_disagree_are_reported_and_more_draws_settle_them():
    design = vcm.Design(n_subjects=40, n_times=6, n_invariant=20, n_active=6, correlation=0.9)
    panel = design.generate(0)
    with pytest.warns(vcm.VcmWarning, match="mixed poorly"):
        short = vcm.fit(panel, n_chains=4, n_draws=20)
    long = vcm.fit(panel, n_chains=4, n_draws=1500)
    assert long.converged and not short.converged
    assert long.details["monte_carlo_error"] < short.details["monte_carlo_error"] / 2
    assert Joint(n_chains=3, n_draws=1).fit(panel).details["chains"] == 3
    with pytest.raises(vcm.OptionError, match="n_chains"):
        Joint(n_chains=1)


def test_a_large_effect_among_a_dozen_subjects_is_not_taken_for_their_random_curves():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 12, 10, rng)
    x = np.eye(3)[np.arange(12) % 3, 1:]
    curves = rng.normal(size=(12, 3)) @ np.array([t[:10] ** 0, t[:10], np.sin(6 * t[:10])])
    y = (x @ [20, 24])[subject] + curves.ravel() + 0.1 * rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=x))
    np.testing.assert_allclose(fit.curves().iloc[:, 1:].mean(), [20, 24], atol=3)


def test_an_effect_that_resembles_rough_random_curves_keeps_most_of_its_size():
    """Least squares gives exactly 0.45 for its level, which is five standard errors."""
    levels = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        subject, t = visits("common", 120, 70, rng)
        kernel = np.exp(-((np.subtract.outer(t[:70], t[:70]) / 0.03) ** 2))
        rough = rng.multivariate_normal(np.zeros(70), kernel, 120, method="eigh").ravel()
        x, own = rng.normal(size=(2, 120))
        sizes = 0.45 * x + own - x * (x @ own) / (x @ x)
        y = sizes[subject] * (1 + 0.3 * np.sin(45 * t)) + 0.3 * rough
        panel = panel_of(subject, t, y + 0.02 * rng.normal(size=len(t)), x=x[:, None])
        levels.append(vcm.fit(panel, n_draws=40).curves()["x1"].mean())
    assert min(levels) > 0.45 / 2


def test_averages_far_outside_the_data_predict_no_larger_random_effect():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 60, 4, rng)
    level = rng.uniform(-1, 1, 60)[subject]
    z = level + 0.05 * rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, level + 0.01 * rng.normal(size=len(t)), z=z[:, None]))
    new = pd.DataFrame({"subject": [0, 1, 2], "time": 0.5, "z1": [1.0, 10, 100]})
    expected = fit.predict_unseen(new) - fit.predict(new)
    np.testing.assert_allclose(expected, [1, 1.5, 1.5], atol=0.15)
