"""Feedback, lagged effects and confounded trends are told apart."""

import re

import numpy as np
import pytest
from scipy.special import expit

import vcm_bridge as vcm
from comparisons import study_designs as designs
from comparisons.study_designs import coins, errors, irregular, long, panel_of
from tests.inference.analyses import analysed
from vcm_bridge.inference.clustered.lead_lag import LeadLag
from vcm_bridge.model.design import TermDesign

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")


def p_values(rows):
    panel = panel_of(rows)
    design = TermDesign.standardised(panel, panel.response)
    return LeadLag(design, design.less_trends(panel.response[None])[0]).p_values


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize(
    ("design", "cause", "remedy"),
    [
        (designs.feedback, "feedback", "within='none'"),
        (designs.delayed, "lag", "Add lag(a)"),
        (designs.building, "lag", "since(a)"),
    ],
)
def test_dynamics_are_named_and_no_trend_is_removed(design, cause, remedy, regular):
    rng = np.random.default_rng(0)
    rows = design(rng) if regular else irregular(rng, design(rng))
    fit, table, said = analysed(panel_of(rows))
    assert "confounding_p_value" not in fit.details
    assert list(said) == [cause] and remedy in said[cause]
    assert table.compares["a"] == "within subjects"


def test_the_remedies_are_right_and_draw_no_warning():
    rng = np.random.default_rng(1)
    _, table, said = analysed(panel_of(designs.feedback(rng)), within="none")
    assert abs(table.estimate["a"]) < 2.5 * table.se["a"] and not said
    _, table, said = analysed(panel_of(designs.delayed(rng), formula="a + lag(a)"))
    assert (abs(table.estimate[1:] - [0, 1]) < 2.5 * table.se[1:]).all() and not said


def test_feedback_biases_independence_too_and_is_found_in_a_binary_response():
    rng = np.random.default_rng(0)
    rows = designs.feedback(rng)
    assert "feedback" in analysed(panel_of(rows), "gee", working="independence", within="none")[2]
    binary = panel_of(rows.assign(y=1 * (rows.y > 0)), family="binomial")
    assert list(analysed(binary)[2]) == ["feedback"]


def test_three_visits_and_a_delay_of_two_are_enough():
    rng = np.random.default_rng(0)
    assert p_values(designs.feedback(rng, 3)) < 1e-3
    assert p_values(designs.delayed(rng, 2)) < 1e-3


@pytest.mark.parametrize("link", ["whole curve", "adoption", "repeated times"])
def test_the_test_of_dynamics_holds_its_level_under_confounding(link):
    """Of 100 covariates, 5 should be rejected at 5% (s.d. 2.2)."""
    rng, n, m = np.random.default_rng(0), 150, 8
    slopes, time = rng.normal(size=(n, 1)), np.arange(m)
    own = slopes * time / 2 if link == "adoption" else np.cumsum(rng.normal(size=(n, m)), axis=1)

    def covariate():
        if link == "adoption":  # subjects who rise adopt it, early on
            return coins(rng, expit(3 * slopes)) * (time >= rng.integers(1, 3, (n, 1)))
        return 0.3 * own + rng.normal(size=(n, m))

    rows = long(own + errors(rng, n, m), **{f"z{j}": covariate() for j in range(100)})
    if link != "adoption":
        rows = irregular(rng, rows) if link == "whole curve" else rows.assign(t=rows.t // 2)
    assert np.sum(p_values(rows) < 0.05) <= 15


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("made", ["previous", "total"])
def test_a_covariate_made_of_earlier_responses_is_feedback(family, made):
    y = coins(np.random.default_rng(0), np.full((60, 6), 0.4))
    a = y[:, :-1] if made == "previous" else 10 * np.cumsum(y, axis=1)[:, :-1]
    _, table, said = analysed(panel_of(long(y[:, 1:], a=a), family=family), "gee")
    assert "earlier responses, which is feedback" in said["feedback"]
    assert abs(table.estimate["a"]) < 3 * table.se["a"]


def test_removed_trends_are_announced_with_both_estimates():
    panel = panel_of(designs.confounded_trends(np.random.default_rng(0)))
    fit, table, said = analysed(panel)
    row = table.loc["a"]
    assert list(said) == ["trends"] and row.lower < 0 < row.upper
    stated = [float(number) for number in re.findall(r"(-?[\d.]+) \(s\.e\.", said["trends"])]
    assert stated == pytest.approx([row.estimate, row.estimate_levels], abs=0.006)
    assert fit.checks().message.tolist() == [said["trends"]]
    _, table, said = analysed(panel, within="levels")
    assert table.lower["a"] > 0.5 and "within=1 removes them" in said["trends"]


def test_a_degree_is_that_polynomial_for_each_subject_whatever_the_data():
    rows = designs.sound(np.random.default_rng(0))
    panel, subjects = panel_of(rows), np.eye(100)[rows.id]
    for degree in (0, 3):
        own = [subjects * rows.t.to_numpy()[:, None] ** k for k in range(degree + 1)]
        design = np.column_stack([rows.a, np.eye(6)[rows.t], *own])
        fit = vcm.fit(panel, "gee", working="independence", constant="all", within=degree)
        assert fit.effects().estimate["a"] == pytest.approx(np.linalg.lstsq(design, rows.y)[0][0])
    _, table, said = analysed(panel, within=3)
    assert table.compares["a"].endswith("degree 3") and not said
    for wrong in (5, -1, 1.5, True):
        with pytest.raises(vcm.OptionError, match="within"):
            vcm.fit(panel, "gee", within=wrong)


def test_the_checks_allow_for_their_number_and_survive_saving(tmp_path):
    rng = np.random.default_rng(0)
    rows = designs.delayed(rng)
    rows = rows.assign(**{f"z{j}": rng.normal(size=len(rows)) for j in range(90)})
    fit = vcm.fit(panel_of(rows), "gee", constant="all")
    assert fit.checks()[["cause", "terms"]].to_numpy().tolist() == [["lag", "a"]]
    saved = vcm.Fit.load(fit.save(tmp_path / "fit.vcm"))
    assert saved.checks().equals(fit.checks())
    for ask in (saved.diagnostics, saved.discoveries, lambda: saved.test("a")):
        with pytest.warns(vcm.VcmWarning, match="act with a lag"):
            ask()
