"""Binary and count responses, against geepack, lme4 and glm."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import vcm_bridge as vcm
from vcm_bridge.families.observations import Observations
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.r.method import r_data

SCRIPT = Path(__file__).parent / "scripts" / "families_by_hand.R"
SIZES = {"binomial": {"trials": 3}, "poisson": {"exposure_spread": 0.5}}
pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")


def panel_of(family, **changes):
    """With constant effects and a random intercept, so that every model here is right."""
    settings = {"n_subjects": 80, "n_times": 5, "n_invariant": 1, "n_varying": 1, "n_active": 1}
    spread = changes.pop("spread", 0.7)
    panel = vcm.Design(**settings | SIZES[family] | changes, family=family).generate(3)
    rng, given = np.random.default_rng(0), Observations.of(panel)
    effects = 0.5 * panel.x[:, 0] + rng.normal(0, spread, panel.n_subjects)
    link = 0.5 + effects[panel.subject_index] - 0.4 * panel.z[:, 0] + given.offset
    return replace(panel, response=given.family.draw(given.trials, link, rng), truth=None)


def in_r(function, panel, *arguments):
    return call_r(SCRIPT, function, r_data(panel), *arguments).value


@pytest.mark.parametrize("working", ["independence", "exchangeable"])
@pytest.mark.parametrize("family", SIZES)
def test_gee_is_geepacks(family, working):
    panel = panel_of(family, unequal_visits=0.4)
    if working == "independence":  # geepack's correlation weighs the residuals in another way
        panel = replace(panel, weights=1.0 + np.arange(panel.n_visits) % 2)
    expected = in_r("by_geepack", panel, working)
    fit = vcm.fit(panel, "gee", working=working, n_basis=2, within="none")
    np.testing.assert_allclose(fit.predict()[panel.rows], expected["link"], atol=1e-6)
    if working == "exchangeable":
        assert fit.details["correlation"] == pytest.approx(expected["correlation"][0], abs=1e-6)
    # geepack's sandwich lacks the correction for leverage, which can only add a little.
    curve = fit.inference.curve({1: 1.0})
    assert 1 < curve.interval(curve.basis(np.zeros(1))[0], 0.95).se / expected["se"][0] < 1.2


@pytest.mark.parametrize(
    ("family", "changes"),
    [("binomial", {"trials": 1, "spread": 2.2, "n_subjects": 200}), ("poisson", {})],
)
def test_constant_effects_are_those_of_adaptive_quadrature(family, changes):
    panel = panel_of(family, **changes)
    expected = in_r("by_glmer", panel)
    own = vcm.fit(panel, constant="all", within="none").effects().iloc[1:]
    assert (np.abs(own["estimate"] - expected["estimate"]) < expected["se"] / 2).all()
    np.testing.assert_allclose(own["se"], expected["se"], rtol=0.3)
    if family == "poisson":
        rival = vcm.fit(panel, "glmer", n_basis=1).effects().iloc[1:]
        np.testing.assert_allclose(rival["estimate"], expected["estimate"], atol=1e-3)
        np.testing.assert_allclose(rival["se"], expected["se"], rtol=0.05)
        np.testing.assert_allclose(rival["rate_ratio"], np.exp(expected["estimate"]), rtol=1e-3)


RIVALS = {
    "glmnet-pooled": ("glmnet", {"basis": "spline", "n_basis": [2]}),
    "mgcv": ("mgcv", {"n_basis": 3, "subject_basis": 1, "bands": False}),
    "mboost": ("mboost", {"max_steps": 60, "step_length": 0.2, "subject_effects": False}),
}


@pytest.mark.parametrize("family", SIZES)
@pytest.mark.parametrize("name", RIVALS)
def test_a_rival_is_given_the_trials_and_the_exposure(r_package, name, family):
    r_package(RIVALS[name][0])
    sizes = {"trials": 10} if family == "binomial" else {}
    panel = panel_of(family, spread=0, n_subjects=40, **sizes)
    fit = vcm.fit(panel, name, **RIVALS[name][1])
    assert np.std(fit.predict()[panel.rows] - in_r("by_glm", panel)["link"]) < 0.2
    assert fit.predict_unseen(panel).mean() == pytest.approx(panel.response.mean(), rel=0.05)


def test_grpreg_refuses_an_exposure_that_its_package_would_ignore(r_package):
    r_package("grpreg")
    with pytest.raises(vcm.UnsuitableMethodError, match="takes no exposure"):
        vcm.fit(panel_of("poisson"), "grpreg")


def test_weights_are_repeated_subjects_who_share_their_folds():
    panel = panel_of("binomial", n_subjects=30)
    counts = 1 + np.arange(30) % 3
    weighted = replace(panel, weights=counts[panel.subject_index] / 7)
    data = r_data(weighted)
    rows = np.arange(panel.n_visits).repeat(counts[panel.subject_index])
    by_visit = ("y", "trials", "exposure", "u", "subject", "z", "folds")
    repeated = (
        data | {name: data[name][rows] for name in by_visit} | {"weights": np.ones(len(rows))}
    )
    ours, expected, unweighted = (
        call_r("glmnet_pooled.R", "fit_vcm", one, {"n_basis": 3}).value["curves"]
        for one in (data, repeated, r_data(panel))
    )
    np.testing.assert_allclose(ours, expected, atol=2e-3)
    assert np.abs(ours - unweighted).max() > 0.02


def test_what_a_package_would_get_wrong_is_refused():
    panel = replace(panel_of("poisson"), family="negative-binomial")
    weights = 1.0 + np.arange(panel.n_visits) % 2
    assert "takes no weights" in r_method("glmer").unsuitable(replace(panel, weights=weights))
    assert r_method("glmer").unsuitable(replace(panel, weights=0 * weights + 2)) is None


def test_mboost_shortens_steps_that_turn_out_to_overshoot(r_package):
    """Counts of up to thousands, which only look overdispersed until their trend is fitted."""
    r_package("mboost")
    rng, time = np.random.default_rng(0), np.tile(np.linspace(0, 1, 6), 30)
    subject, link = np.arange(30).repeat(6), 5 + 3 * np.sin(3 * time)
    counts, x = rng.poisson(np.exp(link)), rng.normal(size=(30, 1))
    panel = vcm.Panel.from_arrays(subject, time, counts, x=x, family="negative-binomial")
    fit = vcm.fit(panel, "mboost", max_steps=200, n_folds=2, subject_effects=False)
    assert fit.details["nu"] < 0.05
    assert np.sqrt(np.mean((fit.predict() - link) ** 2)) < 0.1


def test_mgcvs_random_smooths_leave_the_dispersion_to_the_noise():
    """With few visits they could absorb it all: `bam` gives about 0.03."""
    rng = np.random.default_rng(0)
    subject, time = np.arange(60).repeat(4), np.tile(np.arange(1, 5) / 4, 60)
    x, level, slope = rng.normal(size=(3, 60))
    link = 3 + 0.5 * x[subject] * time + 0.6 * level[subject] + slope[subject] * (time - 0.6)
    counts = rng.poisson(np.exp(link) * rng.gamma(4, 0.25, 240))
    panel = vcm.Panel.from_arrays(subject, time, counts, x=x[:, None], family="negative-binomial")
    fit = vcm.fit(panel, "mgcv", n_basis=3, subject_basis=3, bands=False)
    assert fit.details["dispersion"] == pytest.approx(0.25, abs=0.1)


@pytest.mark.parametrize("name", RIVALS)
def test_a_rival_is_given_a_binary_responses_offset(r_package, name):
    r_package(RIVALS[name][0])
    rng, subject = np.random.default_rng(0), np.arange(30).repeat(5)
    x, offset = rng.normal(size=30)[subject], rng.normal(3, 1, 150)
    link = offset - 3 + 0.7 * x
    columns = {"id": subject, "t": np.tile(np.arange(5), 30), "x": x, "o": offset, "n": 20}
    frame = pd.DataFrame(columns | {"y": rng.binomial(20, expit(link))})
    roles = {"subject": "id", "time": "t", "response": "y", "trials": "n", "offset": "o"}
    panel = vcm.Panel.from_frame(frame, family="binomial", **roles)
    fit = vcm.fit(panel, name, n_folds=3, timeout=300, **RIVALS[name][1])
    assert np.sqrt(np.mean((fit.predict() - link) ** 2)) < 0.25
