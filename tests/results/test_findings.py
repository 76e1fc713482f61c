from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control, norm

import vcm_bridge as vcm
from vcm_bridge.model.band import Band
from vcm_bridge.model.curves import Curves
from vcm_bridge.r.grid import UNIT_GRID, interpolate, spline_basis
from vcm_bridge.results.findings import benjamini_hochberg, covariate_tests


@pytest.fixture(scope="module")
def fit():
    """Diet c gains on the others from day 10 on; the dose adds 1 at all times."""
    rng = np.random.default_rng(0)
    animals = pd.DataFrame({"id": range(90), "diet": list("abc") * 30, "site": list("uuvvww") * 15})
    animals["site"] = rng.permutation(animals["site"])
    animals[["dose", "noise"]] = rng.normal(size=(90, 2))
    frame = animals.merge(pd.DataFrame({"day": range(0, 21, 2)}), how="cross")
    gain = (frame.diet == "c") * np.maximum(frame.day - 10, 0) ** 2 / 20
    frame["y"] = gain + frame.dose + rng.normal(size=len(frame))
    panel = vcm.Panel.from_frame(frame, subject="id", time="day", response="y")
    return vcm.fit(panel, "projection", basis="non-periodic", unpenalized=["diet"])


class Plain:
    """A user's own inference, with none of the optional parts."""

    meaning = "confidence"

    def band(self, term, unit_time, level, kind):
        return Band(unit_time, unit_time - 0.5, unit_time + 1)

    def p_value(self, term):
        if term == 6:
            raise vcm.InferenceError("Not this one.")
        return 0.01 * term


def test_discoveries_name_a_factor_once(fit):
    assert sorted(fit.discoveries(0.05)) == ["diet", "dose"]
    assert fit.test("diet").terms == ("diet[b]", "diet[c]")
    assert fit.test("diet", "constant").p_value < 1e-6 < 0.05 < fit.test("dose", "constant").p_value
    assert list(fit.summary(["diet"]).term) == ["diet[b]", "diet[c]"]


def test_the_adjustment_is_scipys_over_the_p_values_that_exist():
    p_values = np.random.default_rng(0).random(30) ** 3
    adjusted = benjamini_hochberg(np.append(np.nan, p_values))
    np.testing.assert_allclose(adjusted, np.append(np.nan, false_discovery_control(p_values)))


def test_a_contrast_says_when_it_excludes_zero_in_the_users_units(fit):
    band = fit.contrast({"diet[b]": 1, "diet[c]": -1}, times=[2, 20])
    ((start, end, sign),) = band.attrs["excludes_zero"]
    assert (10 < start < 16, end, sign) == (True, 20, -1)
    assert band.attrs["term"] == "diet[b] − diet[c]"
    assert list(band.upper < 0) == [False, True]


def test_a_reference_level_may_be_named(fit):
    assert fit.contrast({"diet[c]": 1, "diet[a]": -1}).equals(fit.band("diet[c]"))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.discoveries(10), "fdr must be strictly"),
        (lambda fit: fit.test("diet", "flat"), "hypothesis must be"),
        (lambda fit: fit.test("Diet"), "Did you mean 'diet'"),
        (lambda fit: fit.contrast({"diet": 1}), "Give weights to its levels"),
        (lambda fit: fit.contrast({"diet[a]": 1}), "zero by definition"),
        (lambda fit: fit.contrast({"dose": np.nan}), "finite number"),
        (lambda fit: fit.contrast(["dose"]), "a weight for each term"),
        (lambda fit: replace(fit, inference=None).discoveries(), "has no tests"),
    ],
)
def test_a_wrong_question_is_named(fit, ask, message):
    with pytest.raises(vcm.VcmError, match=message):
        ask(fit)


def test_an_inference_without_the_optional_parts_answers_what_it_can(fit):
    own = replace(fit, inference=Plain())
    assert own.test("diet").p_value == pytest.approx(2 * 0.01 * fit.panel.position("diet[b]"))
    with pytest.warns(vcm.VcmWarning, match="could not be tested.*Not this one"):
        assert len(own.discoveries(0.5)) == 3
    assert own.contrast({"dose": -2}, times=[20]).iloc[0].tolist() == [20, -2, -4, -1]
    for ask in (
        lambda: own.test("dose", "constant"),
        lambda: own.contrast({"dose": 1, "noise": 1}),
    ):
        with pytest.raises(vcm.InferenceError, match="Use 'joint'"):
            ask()


def test_a_sure_probability_beside_a_large_p_value_is_explained(fit):
    table = replace(fit, statistics={"inclusion": np.ones(7)}).summary(["dose", "noise"])
    assert table.note[0] == ""
    assert "keeps this term" in table.note[1]


def with_draws(fit, basis, draws):
    posterior = vcm.Posterior(vcm.CurveDraws(basis, np.moveaxis(draws, 2, 0)[None]))
    return replace(fit, inference=None, posterior=posterior)


def test_posterior_draws_give_tail_probabilities_and_contrasts(fit):
    rng = np.random.default_rng(0)
    level_and_slope = Curves(spline_basis, interpolate(np.c_[UNIT_GRID**0, UNIT_GRID]))
    draws = np.zeros((2, 7, 4000))
    draws[0, 1] = 2 + rng.normal(size=4000)
    draws[:, 2] = draws[:, 1] + [[0], [9]] + 0.1 * rng.normal(size=(2, 4000))
    drawn = with_draws(fit, level_and_slope, draws)
    first, second, absent = fit.terms[1:4]
    assert drawn.test(first).p_value == pytest.approx(2 * norm.sf(2), abs=0.01)
    assert drawn.test(first, "constant").p_value == drawn.test(absent).p_value == 1
    assert covariate_tests(drawn).p_value[0] < 1e-10
    difference = drawn.contrast({second: 1, first: -1}, times=[20], kind="pointwise").iloc[0]
    assert difference.upper == pytest.approx(9 + 1.96 * 0.1 * np.sqrt(2), abs=0.02)


def test_a_chain_that_mixed_poorly_cannot_give_a_tiny_p_value(fit):
    """The same draws, shuffled and as two chains that disagree."""
    rng = np.random.default_rng(0)
    level = Curves(spline_basis, interpolate(UNIT_GRID[:, None] ** 0))
    draws = np.zeros((1, 7, 1000))
    draws[0, 1] = np.repeat([11, 13], 500) + 0.3 * rng.normal(size=1000)
    assert with_draws(fit, level, rng.permutation(draws, axis=2)).inference.p_value(1) < 1e-15
    with pytest.warns(vcm.VcmWarning, match="fewer than 100 effective"):
        assert with_draws(fit, level, draws).inference.p_value(1) > 0.05


@pytest.mark.parametrize(
    ("method", "varying", "options"),
    [("projection", False, {}), ("two-stage", True, {"solver": "least-squares"})],
)
def test_a_factors_test_is_the_same_under_every_reference_level(method, varying, options):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.repeat(range(60), 6), "t": np.tile(range(6), 60)})
    level = rng.choice(4, 360 if varying else 60, p=[0.4, 0.3, 0.2, 0.1])
    frame["diet"] = level if varying else level[frame.id]
    frame["age"] = rng.normal(size=60)[frame.id] + (frame.diet == 1) * (not varying)
    frame["y"] = 0.2 * frame.diet + frame.age + rng.normal(size=360)
    found = []
    for reference in range(4):
        roles = {"subject": "id", "time": "t", "response": "y"}
        panel = vcm.Panel.from_frame(frame, **roles, factors={"diet": reference})
        found.append(vcm.fit(panel, method, n_basis=3, **options).test("diet").p_value)
    assert found == pytest.approx([found[0]] * 4, rel=1e-3)
    assert found[0] < 0.5
