"""Age at each visit, typos, drop-out and confounded trends."""

import warnings

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from comparisons.ordinary_data import TIMES, aged, leaving, panel_of, typo, visits
from comparisons.replicates import covers
from vcm_bridge.model.wild import is_wild

pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning"),
    pytest.mark.usefixtures("short_chains"),
]


@pytest.mark.parametrize("method", ["joint", "gee"])
@pytest.mark.parametrize(
    ("record", "jitter"), [("exact", 0), ("exact", 0.1), ("whole years", 0.3), ("drifting", 0.1)]
)
def test_a_slow_confounder_is_adjusted_for_between_subjects(method, record, jitter):
    """Unadjusted, the drug's effect is 1.2."""
    with pytest.warns(vcm.VcmWarning, match="'age': .* judged between subjects"):
        fit = vcm.fit(panel_of(aged(0, record, jitter)), method)
    table = fit.effects()
    assert table.lower["drug"] < 0 < table.upper["drug"] < 1
    assert 0.04 < table.lower["age"] < 0.1 < table.upper["age"] < 0.16
    assert table.compares["age"] == "between subjects"
    assert fit.curves()["age"].mean() == pytest.approx(0.1, abs=0.04)


def test_the_papers_estimator_says_that_it_cannot_adjust_for_age():
    with pytest.warns(vcm.VcmWarning, match="'age': .* not adjusted for it"):
        vcm.fit(panel_of(aged(0, "whole years", 0.3)), "two-stage")


@pytest.mark.parametrize("method", ["joint", "gee"])
@pytest.mark.parametrize("part", ["level", "trend"])
def test_the_default_guards_against_a_confounded_level_or_trend(method, part):
    rng = np.random.default_rng(0)
    rows = visits(rng, 0.1, 200)
    own = rng.normal(size=200)[rows.id] * (1 if part == "level" else (rows.year - 2.5) / 2)
    rows["z"] = own + 0.6 * rng.normal(size=len(rows))
    panel = panel_of(rows.assign(y=rows.y + own + rows.z))
    guarded, plain = (vcm.fit(panel, method, within=one) for one in ("auto", "none"))
    assert covers(guarded.band("z", TIMES), 1)
    assert not covers(plain.band("z", TIMES), 1)


@pytest.mark.parametrize("method", ["joint", "gee"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_typo_that_is_left_out_moves_nothing_and_is_named(method, seed):
    found = typo(method, seed)
    assert found["named"]
    assert found["move"] < 0.25


def test_wild_values_are_named_and_their_subjects_lead_in_influence():
    rng = np.random.default_rng(0)
    rows = visits(rng, 0).assign(z=rng.normal(size=600))
    rows["y"] += rows.z
    for column, value, fate in (("y", 999, "keeps such visits"), ("z", 99, "keeps such values")):
        wrong = rows.assign(**{column: rows[column].mask(rows.index == 45, value)})
        with pytest.warns(
            vcm.VcmWarning, match=f"'{column}' is {value} for subject 7 at year 3.*{fate}"
        ):
            fit = vcm.fit(panel_of(wrong))
        assert fit.diagnostics().influence.subject[0] == 7
    panel, times = panel_of(rows.assign(y=rows.y.mask(rows.index == 45, 999))), np.arange(6)
    assert np.abs(vcm.fit(panel, keep_wild=False).predict_subjects().prediction).max() < 10
    for method in ("joint", "ridge", "gee"):
        tame, kept = (vcm.fit(panel, method, keep_wild=keep) for keep in (False, True))
        assert np.abs(tame.curves(times)["(Intercept)"]).max() < 0.5
        if method != "joint":  # whose noise grows to meet the value
            assert np.abs(kept.curves(times)["(Intercept)"]).max() > 1
    with pytest.warns(vcm.VcmWarning, match="'y' is 999 .* The fit keeps such visits"):
        vcm.fit(panel, "two-stage")


def test_honest_skew_and_rare_indicators_are_not_wild():
    rng = np.random.default_rng(0)
    size = (1000, 100)
    for values in (rng.lognormal(size=size), rng.poisson(0.1, size), rng.random(size) < 0.02):
        assert is_wild(values * 1.0).any(axis=0).mean() <= 0.02


@pytest.mark.parametrize("method", ["joint", "mean-curve"])
def test_under_drop_out_curves_are_the_populations_and_predictions_those_of_the_visits(method):
    frames = [leaving(seed, 1.0) for seed in range(4)]
    rows = pd.concat(frame.assign(id=frame.id + 1000 * k) for k, frame in enumerate(frames))
    fit, last = vcm.fit(panel_of(rows), method), rows[rows.year == 5]
    assert last.y.mean() < 0.3
    assert fit.predict(last).mean() == pytest.approx(1.5, abs=0.25)
    assert covers(fit.band("(Intercept)", TIMES, at_means=True), 0.3 * TIMES)
    assert fit.predict_unseen(last).mean() == pytest.approx(last.y.mean(), abs=0.15)
    new = last.assign(id=last.id + 10_000)
    np.testing.assert_allclose(fit.predict_subjects(new).prediction, fit.predict_unseen(new))


@pytest.mark.parametrize("method", ["projection", "ridge", "gee"])
def test_methods_that_describe_those_who_stay_say_so(method):
    rows = leaving(0, 1.0)
    with pytest.warns(vcm.VcmWarning, match="leave after high responses"):
        vcm.fit(panel_of(rows), method)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Subjects tend to leave")
        rows = leaving(0, np.inf)
        vcm.fit(panel_of(rows[rows.year <= rows.id % 7]), method)


@pytest.mark.parametrize("method", ["joint", "gee", "ridge", "two-stage"])
def test_a_covariate_far_from_zero_keeps_its_curve(method):
    rng = np.random.default_rng(0)
    rows = visits(rng, 0.1)
    rows = rows.assign(x=rng.normal(size=100)[rows.id], z=rng.normal(size=600))
    rows["y"] += rows.x + rows.z
    near, far = (
        vcm.fit(panel_of(rows.assign(x=rows.x + shift, z=rows.z + shift)), method).curves()
        for shift in (0, 1e9)
    )
    np.testing.assert_allclose(far[["x", "z"]], near[["x", "z"]], atol=0.02)
