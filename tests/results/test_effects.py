from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control
from scipy.stats import t as student

import vcm_bridge as vcm
from tests.results.test_findings import Plain

pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning"),
    pytest.mark.usefixtures("short_chains"),
]
ROLES = {"subject": "id", "time": "day", "response": "y"}


@pytest.fixture(scope="module")
def rows():
    """Dose rises to day 10 and falls again. Marker acts at 0.5 within subjects, 2.5 between."""
    rng = np.random.default_rng(0)
    ids, day = np.repeat(np.arange(90), 9), np.tile(np.linspace(0, 20, 9), 90)
    dose, level = rng.normal(size=(2, 90))[:, ids]
    arm, marker = np.array(["a", "b", "c_%"])[ids % 3], level + 0.5 * rng.normal(size=810)
    y = dose * day * (20 - day) / 50 + 3 * (arm == "b") + 0.5 * marker + 2 * level
    columns = {"id": ids, "day": day, "arm": arm, "dose": dose, "marker": marker}
    return pd.DataFrame(columns | {"y": y + 0.4 * rng.normal(size=810)})


@pytest.fixture(scope="module")
def panel(rows):
    return vcm.Panel.from_frame(rows, **ROLES)


@pytest.fixture(scope="module")
def joint(panel):
    return vcm.fit(panel)


@pytest.fixture(scope="module", params=["joint", "gee", "two-stage", "draws"])
def fit(request, panel, joint):
    if request.param == "two-stage":
        return vcm.fit(panel, "two-stage", basis="non-periodic")
    if request.param == "draws":
        return replace(joint, inference=None, posterior=joint.posterior.drawn)
    return joint if request.param == "joint" else vcm.fit(panel, "gee")


@pytest.mark.parametrize("between", [None, (5, 10)])
def test_an_effect_is_the_mean_of_its_bands_centre_over_the_visits(fit, rows, between):
    days = rows.day[rows.day.between(*between or (0, 20))]
    row = fit.effects(0.9, between).loc["dose"]
    assert row.estimate == pytest.approx(fit.band("dose", days).estimate.mean())
    assert abs(row.estimate - np.mean(days * (20 - days) / 50)) < 3 * row.se
    assert row.upper - row.lower == pytest.approx(2 * student.ppf(0.95, row.df) * row.se, rel=0.15)


def test_a_slope_is_the_derivative_and_says_where_the_effect_grows_and_falls(fit):
    slope, near = fit.slope("dose", [4]), fit.band("dose", [3.99, 4.01]).estimate
    assert slope.estimate[0] == pytest.approx((near[1] - near[0]) / 0.02, rel=1e-4)
    assert slope.lower[0] < 12 / 50 < slope.upper[0]
    assert any(start < 4 < end < 10 for start, end in slope.attrs["grows"])
    assert any(10 < start < 16 < end for start, end in slope.attrs["falls"])


def test_the_table_agrees_with_the_tests_and_the_discoveries(joint):
    table = joint.effects()
    assert list(table.index) == ["(Intercept)", "arm", "arm[b]", "arm[c_%]", "dose", "marker"]
    terms = table.drop(["(Intercept)", "arm"])
    np.testing.assert_allclose(
        terms.p_value, 2 * student.sf(abs(terms.estimate) / terms.se, terms.df)
    )
    np.testing.assert_allclose(terms.q_value, false_discovery_control(terms.p_value))
    assert table.p_value["arm"] == joint.test("arm").p_value
    assert set(table.index[table.curve_q_value <= 0.1]) == set(joint.discoveries(0.1))
    contrast = joint.contrast({"arm[b]": 1, "arm[c_%]": -1}).estimate
    difference = joint.band("arm[b]").estimate - joint.band("arm[c_%]").estimate
    np.testing.assert_allclose(contrast, difference, atol=1e-9)


def test_a_time_varying_effect_says_what_it_compares_beside_the_weaker_estimates(joint, panel):
    row = joint.effects().loc["marker"]
    assert row.compares.startswith("within subjects")
    assert row.lower < 0.5 < row.upper < row.estimate_none + row.se_none
    assert row.estimate_between == pytest.approx(2.5, abs=0.15)
    pooled = vcm.fit(panel, exogenous=True).effects()
    assert pooled.compares["marker"] == "between and within subjects"
    pd.testing.assert_frame_equal(pooled, vcm.fit(panel, within="none").effects())
    with pytest.raises(vcm.OptionError, match="contradicts"):
        vcm.fit(panel, exogenous=True, within="levels")


@pytest.mark.parametrize("method", ["joint", "gee"])
def test_a_constant_term_gets_one_number(panel, method):
    fit = vcm.fit(panel, method, constant=["arm", "marker"])
    for values in (fit.curves()["arm[b]"], fit.band("arm[b]").upper, fit.band("marker").estimate):
        assert np.ptp(values) < 1e-9 < abs(values.mean())
    assert np.ptp(fit.curves()["dose"]) > 1
    assert fit.test("marker").p_value == pytest.approx(fit.effects().p_value["marker"], rel=1e-6)
    with pytest.raises(vcm.InferenceError, match="fitted as constant"):
        fit.test("arm", "constant")
    assert np.ptp(vcm.fit(panel, method, constant="all").curves()["dose"]) < 1e-9


def test_a_discovery_must_pass_the_adjustment(joint):
    class Given(Plain):
        def p_value(self, term):
            return [1, 0.9, 0.9, 0.08, 0.001][term]

    assert replace(joint, inference=Given()).discoveries(0.1) == ["marker"]


def test_a_method_with_finished_bands_alone_keeps_its_tests_and_says_what_is_missing(joint):
    row = replace(joint, inference=Plain()).effects().loc["dose"]
    assert np.isnan(row.se)
    assert row.curve_p_value == 0.03
    assert "no covariance" in row.note


@pytest.mark.parametrize("between", [(30, 40), (10, 5), 5])
def test_a_window_without_visits_is_refused(joint, between):
    with pytest.raises(vcm.OptionError, match="between"):
        joint.effects(between=between)


def test_latex_keeps_names_as_text(joint):
    source = vcm.effects_latex(joint.effects())
    assert r"arm{[}c\_\%]" in source
    assert f"& {joint.effects().estimate['dose']:.2f} &" in source


def test_inclusion_probabilities_do_not_stand_beside_clustered_tests(rows, joint):
    clustered = vcm.Panel.from_frame(rows.assign(site=rows.id // 5), **ROLES, cluster="site")
    assert vcm.fit(clustered).summary().inclusion_probability.isna().all()
    assert joint.summary().inclusion_probability[1:].notna().all()
