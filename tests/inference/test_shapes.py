"""Effects estimate the mean, and shapes that the model lacks are held or reported."""

import re
from dataclasses import replace

import numpy as np
import pytest

import vcm_bridge as vcm
from comparisons.study_designs import bent, coins, errors, long, panel_of
from tests.inference.analyses import analysed, under

pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning"),
    pytest.mark.usefixtures("short_chains"),
]
ARM = 1.0 * (np.arange(200) % 2)


@pytest.mark.parametrize("m", [6, 24])
@pytest.mark.parametrize("kind", ["responders", "flare"])
def test_the_average_is_the_difference_in_means_whatever_the_working_covariance(kind, m):
    """Here it expects large errors just where ten of the treated gain."""
    shape = 1.0 * (np.arange(m) > 0 if kind == "responders" else np.arange(m) == 3)
    gains = 30 * ARM * (np.arange(200) < 20)
    y = np.outer(gains, shape) + errors(np.random.default_rng(0), 200, m)
    rows, plain = long(y, a=ARM), y[ARM == 1].mean() - y[ARM == 0].mean()
    found = under(rows, shape=7 * shape) if kind == "responders" else under(rows, 1 + 50 * shape)
    average = found.average(1, 0.95)[0]
    assert average.estimate == pytest.approx(plain, abs=0.5 * average.se)


def test_a_wild_value_is_kept_and_named_with_the_estimate_without_it():
    y = ARM[:, None] + errors(np.random.default_rng(0), 200, 6)
    y[1:40:2, 3] += 60
    panel = panel_of(long(y, a=ARM))
    fit, table, _ = analysed(panel)
    assert table.estimate["a"] == pytest.approx(y[1::2].mean() - y[::2].mean(), abs=0.1)
    named, without = fit.checks().query("cause == 'wild values'").message
    assert "gather in 'a = 1', which has 20 of the 20" in named and named in fit.warnings
    stated = float(re.search(r"'a' would be (\S+)", without)[1])
    left_out = vcm.fit(panel, keep_wild=False).effects().estimate["a"]
    assert stated == pytest.approx(left_out, abs=0.03) and left_out < table.estimate["a"] - 1.5
    y[1:20:2, 3] -= 60
    y[0:20:2, 3] += 60
    assert "not shown to gather" in vcm.fit(panel_of(long(y, a=ARM)), "gee").warnings[0]


@pytest.mark.parametrize("curve", [0.75 * (np.arange(30) == 3), 6.0 * (np.arange(30) > 11)])
def test_a_band_holds_a_spike_or_a_jump_that_the_visits_resolve(curve):
    rng, held = np.random.default_rng(0), 0
    for _ in range(10):
        inference = under(long(np.outer(ARM, curve) + errors(rng, 200, 30), a=ARM))
        band = inference.band(1, inference.panel.unit_time[:30], 0.95, "simultaneous")
        held += ((band.lower <= curve) & (curve <= band.upper)).all()
    assert held >= 8


def test_a_smooth_curve_keeps_its_smoothing_and_a_rough_one_gets_more_functions():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 30)
    noise = errors(rng, 200, 30)
    smooth, rough = (
        under(long(np.outer(ARM, curve) + noise, a=ARM)).regressions
        for curve in (np.sin(6 * time), np.sin(6 * time) + 0.6 * np.sin(36 * time))
    )
    assert not smooth.rough and rough.rough == {"a"} and not rough.sharp


@pytest.mark.parametrize(
    ("method", "m", "remedy"), [("joint", 90, "by them"), ("gee", 12, "n_basis")]
)
def test_a_curve_that_is_sharper_than_its_basis_is_reported(method, m, remedy):
    y = 3 * np.outer(ARM[:80], np.arange(m) == 7) + errors(np.random.default_rng(0), 80, m)
    said = analysed(panel_of(long(y, a=ARM[:80])), method)[2]
    assert list(said) == ["sharp"] and "near t 7" in said["sharp"] and remedy in said["sharp"]


@pytest.mark.parametrize("values", [1, 6], ids=["trait", "changing"])
def test_a_bent_confounder_is_reported_with_the_estimate_that_it_moves(values):
    rng = np.random.default_rng(0)
    rows = bent(rng, values).assign(other=rng.normal(size=200).repeat(6))
    fit, table, said = analysed(panel_of(rows))
    assert list(said) == ["nonlinear"] and "s(w)" in said["nonlinear"]
    stated, error = map(
        float, re.search(r"'a' would be (\S+) \(s.e. (\S+)\)", said["nonlinear"]).groups()
    )
    assert abs(stated) < 2.5 * error and table.lower["a"] > 0.3
    assert list(fit.diagnostics().covariates) == ["w", "other"]
    assert fit.plot_diagnostics().axes[4].get_xlabel() == "w"
    for formula in ("a + w + I(w^2)", "a + s(w)"):
        assert "nonlinear" not in analysed(panel_of(rows, formula=formula), "gee")[2]


def test_a_bend_is_found_among_many_covariates_and_a_slight_one_is_passed_over():
    rng = np.random.default_rng(0)
    x = {f"x{j}": rng.normal(size=200) for j in range(300)}
    noise = 0.3 * errors(rng, 200, 4)
    plain, slight = (
        analysed(panel_of(long(effect[:, None] + noise, **covariates)))[2]
        for effect, covariates in (
            (np.abs(x["x7"]), x),
            (3 * x["x7"] + 0.2 * x["x7"] ** 2, {"x7": x["x7"]}),
        )
    )
    assert plain["nonlinear"].startswith("'x7':") and not slight


@pytest.mark.parametrize("method", ["joint", "gee"])
def test_rare_events_in_a_small_arm_make_no_finding(method):
    """The arm has no event where 2.4 are expected, so its sandwich shows almost no error."""
    arm = 1.0 * (np.arange(300) < 20)
    y = coins(np.random.default_rng(0), np.full((300, 6), 0.02)) * (1 - arm[:, None])
    fit = vcm.fit(panel_of(long(y, a=arm), family="binomial"), method)
    row = fit.effects().loc["a"]
    assert row.p_value > 0.05 and row.curve_p_value > 0.05
    inference = fit.inference
    unfloored = replace(inference.specification, model_floor=False)
    assert type(inference)(fit.panel, inference.working, unfloored).p_value(1) < 0.01


@pytest.mark.parametrize("formula", ["a * sex", "a + male + both"])
def test_an_empty_cell_is_separation_however_it_is_coded(formula):
    male = 1.0 * (np.arange(200) % 4 < 2)
    y = coins(np.random.default_rng(0), np.full((200, 4), 0.4))
    rows = long(y, a=ARM, male=male, both=ARM * male, sex=np.where(male, "m", "f"))

    def said(rows):
        fit = vcm.fit(panel_of(rows, formula=formula, family="binomial"), "mean-curve")
        return " ".join(fit.checks().message)

    assert not said(rows)
    cell = "sex[f]" if "sex" in formula else "male = 0"
    assert f"in 'a = 0 with {cell}" in said(rows.assign(y=rows.y * (rows.a + rows.male > 0)))
    late = said(rows.assign(y=rows.y * ((rows.a == 0) | (rows.t < 2))))
    assert "every response is zero in 'a = 1' at t 2 to 3" in late


def test_predicting_far_outside_a_covariates_range_draws_a_warning(recwarn):
    rng = np.random.default_rng(0)
    rows = long(errors(rng, 40, 4), dose=rng.uniform(0, 10, (40, 4)))
    fit = vcm.fit(panel_of(rows), "gee")
    fit.predict(rows.assign(dose=12.0))
    assert not recwarn
    for predict, dose in ((fit.predict, 80), (fit.predict_subjects, -20)):
        with pytest.warns(vcm.VcmWarning, match=f"outside the fitted range: 'dose' is {dose},"):
            predict(rows.assign(dose=float(dose)))
