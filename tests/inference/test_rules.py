"""What each of the inference's rules is for. A test fails if its rule is turned off."""

import json
from dataclasses import replace

import numpy as np
import pytest

import vcm_bridge as vcm
from comparisons.study_designs import errors, long, panel_of, rare
from tests.inference.analyses import under
from tests.results.saved.make_third_release import FITS, FOLDER, answers
from tests.results.saved.rounding import ROUNDING
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.inference.clustered.planning import InferencePlan
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")


def test_leverage_is_discounted_only_where_errors_grow_with_it():
    rng, ratios = np.random.default_rng(0), {0: [], 1: []}
    for _ in range(10):
        a = rng.lognormal(size=(40, 1)) * rng.lognormal(0, 0.5, (40, 6))
        for power, found in ratios.items():
            chosen = under(long(errors(rng, 40, 6) * a**power, a=a), within="levels")
            always = replace(chosen.specification, discount_all=True)
            both = chosen, type(chosen)(chosen.panel, chosen.working, always)
            found.append(np.divide(*(one.average(1, 0.95)[0].se for one in both)))
    assert np.median(ratios[0]) < 0.95 and np.median(ratios[1]) == pytest.approx(1)


def test_averages_keep_what_a_baseline_of_little_variance_says():
    """Fixed effects would spend that visit on the subject's level."""
    rng, time = np.random.default_rng(0), np.arange(6)
    a = rng.normal(size=(80, 1)) + rng.normal(size=(80, 6))
    noise = 1e-4 + (time > 0)
    y = 0.01 * rng.normal(size=(80, 1)) + np.sqrt(noise) * rng.normal(size=(80, 6))
    chosen = under(long(100 * y, a=a), 1e4 * noise)
    fixed = under(long(100 * y, a=a), 1e4 * noise, within="levels")
    assert chosen.compares(1) == "within subjects"
    first = [one.band(1, one.panel.unit_time[:1], 0.95, "pointwise") for one in (chosen, fixed)]
    assert first[0].upper - first[0].lower < 0.5 * (first[1].upper - first[1].lower)


def test_a_large_panels_mean_curve_takes_shocks_that_a_covariate_shares():
    rng = np.random.default_rng(0)
    shocks, y = rng.normal(size=30), errors(rng, 40, 30)
    a = shocks + rng.normal(size=(40, 30))
    plain, shocked = (under(long(y + size * shocks, a=a), within="levels") for size in (0, 0.05))
    assert shocked.average(1, 0.95)[0].estimate == pytest.approx(plain.average(1, 0.95)[0].estimate)
    assert not shocked.regressions.rough


def test_among_few_clusters_the_tests_that_cannot_reject_do_not_hide_an_effect():
    rng, a = np.random.default_rng(0), np.arange(8) % 2
    y = np.outer(a, np.linspace(-2, 2, 12)) + errors(rng, 8, 12)
    assert under(long(y, a=a)).p_value(1) < 0.05


@pytest.mark.parametrize("name", FITS)
def test_a_fit_of_the_third_release_keeps_its_very_bands_and_tests(name):
    """This holds each rule of the regressions, the smoothing and the tests to its figures."""
    expected = json.loads((FOLDER / "answers.json").read_text())[name]
    fit = vcm.Fit.load(FOLDER / f"{name}.vcm")
    found = answers(fit)
    for key in ("band", "effects"):
        np.testing.assert_allclose(found[key], np.array(expected[key]), atol=ROUNDING)


def test_long_series_afford_adjusting_for_every_changing_covariate():
    """None is named as likely, and twenty subjects by themselves would afford five."""
    rng = np.random.default_rng(0)
    z = {f"z{j}": rng.normal(size=(20, 12)) for j in range(8)}
    assert len(under(long(errors(rng, 20, 12), **z)).specification.controls) == 8


def test_a_balanced_crossover_is_judged_within_subjects():
    a = (np.arange(40)[:, None] + np.arange(4)) % 2
    assert (
        under(long(errors(np.random.default_rng(0), 40, 4), a=a)).compares(1) == "within subjects"
    )


def test_a_huge_working_response_of_no_weight_moves_no_estimate():
    panel = panel_of(rare(np.random.default_rng(0)), family="binomial")
    precisions = np.r_[1e-12, np.full(panel.n_visits - 1, 0.03)]
    ones, found = np.ones((panel.n_visits, 1)), []
    for first in (0, 1e7):
        response = np.r_[first, panel.response[1:] / 0.03]
        working = WorkingModel(response, precisions, ones, np.ones(panel.n_subjects))
        nothing = Curves(Basis(False, 1), np.zeros((1, 2)))
        inference = InferencePlan(panel, "auto").smoothed(working, nothing, [], 1)
        found.append(inference.average(1, 0.95)[0][:2])
    assert found[1] == pytest.approx(found[0], abs=0.01)


def test_the_average_of_a_switch_is_not_left_free_before_anyone_has_switched():
    """Its error is then near that of a constant effect."""
    rng = np.random.default_rng(0)
    a = 1.0 * (np.arange(10) >= rng.integers(2, 13, (60, 1)))
    curve = under(long(errors(rng, 60, 10), a=a), within="levels")
    flat = replace(curve, specification=replace(curve.specification, constant=("a",)))
    assert curve.average(1, 0.95)[0].se < 2 * flat.average(1, 0.95)[0].se


def test_subjects_whose_errors_grow_with_a_covariate_get_less_weight():
    rng = np.random.default_rng(0)
    a, b = rng.lognormal(size=100), rng.normal(size=100)
    weighted = under(long(errors(rng, 100, 6) * a[:, None], a=a, b=b))
    ones = np.ones(6)
    equal = WorkingModel(weighted.panel.response, ones, ones[:, None], np.ones(100))
    plain = replace(weighted, working=equal)
    assert weighted.average(2, 0.95)[0].se < 0.5 * plain.average(2, 0.95)[0].se


def test_a_slow_covariates_weak_estimate_within_subjects_is_not_handed_on():
    rng, arm = np.random.default_rng(0), np.arange(80) % 2
    age = 3 * arm[:, None] + rng.normal(size=(80, 1)) + 0.02 * rng.normal(size=(80, 6))
    inference = under(long(errors(rng, 80, 6), arm=arm, age=age), within="levels")
    assert inference.average(1, 0.95)[0].se < 1 < inference.average(2, 0.95)[0].se


def test_confounded_parabolas_are_removed_as_lines_are():
    rng = np.random.default_rng(0)
    bend = rng.normal(size=(80, 1)) * (3 * np.linspace(-1, 1, 10) ** 2 - 1)
    inference = under(long(bend + errors(rng, 80, 10), a=bend + rng.normal(size=(80, 10))))
    assert abs(inference.average(1, 0.95)[0].estimate) < 0.15  # 0.5 with the parabolas


def test_a_covariate_that_is_each_subjects_line_keeps_its_estimate_under_trends():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(40, 1)) * np.arange(6)
    panel = panel_of(long(a + errors(rng, 40, 6), a=a))
    row = vcm.fit(panel, "gee", within="trends", constant="all").effects().loc["a"]
    assert row["compares"] == "within subjects" and row["lower"] < 1 < row["upper"]


def test_among_many_covariates_several_partners_are_found_and_the_intercept_has_a_band():
    """Three covariates that no fit has named confound the first. All lie near zero."""
    rng, estimates = np.random.default_rng(0), []
    for _ in range(10):
        x = rng.normal(size=(40, 100))
        x[0] = x[1:4].sum(axis=0) + 0.7 * x[0]
        y = x[1:4].sum(axis=0)[:, None] + errors(rng, 100, 4)
        inference = under(long(y, **{f"x{j}": own for j, own in enumerate(x)}))
        estimates.append(inference.average(1, 0.95)[0].estimate)
    assert not inference.specification.controls
    assert abs(np.mean(estimates)) < 0.2  # four standard errors; 0.8 with one partner
    assert inference.p_value(0) > 0.01
