"""Rivals get smooths and groups in their own form, and their fits are told in the panel's terms."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from vcm_bridge.r.calling import call_r

BY_HAND = Path(__file__).parent / "scripts" / "terms_by_hand.R"
SMALL = vcm.Design(
    n_subjects=40, n_times=7, n_invariant=1, n_varying=1, n_active=1, curves="smooth",
    effect_variance=0.3, noise_variance=0.2, random_intercept=True,
)  # fmt: skip
GROUPED = replace(SMALL, n_sites=8, n_raters=6, group_curves=True)
GROUPS = "(time | site) + (1 | rater)"
pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning")


def read(frame, formula, **options):
    roles = {"subject": "subject", "time": "time", "response": "response"}
    return vcm.Panel.from_frame(frame, formula=f"response ~ {formula}", **roles, **options)


def table(design):
    """The raw variables, with x1 in units that show a wrong way back to them."""
    panel = design.generate(3)
    frame = panel.to_frame().filter(["subject", "time", "response", "x1", "z1", "site", "rater"])
    if design.switching:
        frame["law"] = panel.as_given(panel.column("since(law)[on]")).round()
    return frame.assign(x1=50 + 10 * frame.x1, response=3 * frame.response + 7)


def for_r(frame, panel):
    columns = {"y": frame.response, "u": panel.time_map.to_unit(frame.time.to_numpy())}
    columns |= {"id": frame.subject, **frame.filter(["x1", "z1", "site", "rater"])}
    if "law" in frame:
        start = frame.time.where(frame.law > 0).groupby(frame.subject).transform("min")
        elapsed = frame.time - start
        columns |= {"elapsed": elapsed.fillna(-1), "ahead": elapsed.fillna(0)}
    return {name: np.asarray(values, float) for name, values in columns.items()}


def with_groups(fit):
    """(draws, N) of the curves and the groups' effects together, at the rows as they were given."""
    panel, total = fit.panel, 0
    times, place = np.unique(panel.time, return_inverse=True)
    for term, curve in zip(panel.terms, np.moveaxis(fit.draws(times), -1, 0), strict=True):
        total = total + curve[..., place] * panel.column(term)
    for grouping, drawn in zip(panel.groupings, fit.posterior.groups, strict=True):
        total += np.vecdot(drawn.effects[:, :, grouping.index], drawn.basis(panel.unit_time))
    return panel.as_given(total.reshape(-1, panel.n_visits))


def test_mgcv_fits_its_own_smooths_and_predicts_as_it_would_itself():
    frame = table(replace(GROUPED, n_smooth=1, switching=0.7))
    formula = f"z1 + x1 + s(x1) + since(law, k = 4) + until(law, k = 3) + {GROUPS}"
    panel = read(frame, formula, standardize=True)
    fit = vcm.fit(panel, "mgcv", n_basis=4, subject_basis=1)
    names = ("x1", "since", "before")
    knots = {k: np.array(one.knots) for k, one in zip(names, panel.margins.values(), strict=True)}
    beyond = frame.assign(x1=1.5 * frame.x1 - 25)
    both = for_r(pd.concat([frame, beyond], ignore_index=True), panel)
    theirs = call_r(BY_HAND, "by_mgcv", for_r(frame, panel), both, knots).value
    np.testing.assert_allclose(fit.predict(beyond), theirs["population"][len(frame) :], atol=0.02)
    draws = with_groups(fit)
    np.testing.assert_allclose(draws.mean(axis=0), theirs["fit"][: len(frame)], atol=0.02)
    # Ours are widened for the choice of smoothness.
    assert 1 < np.median(draws.std(axis=0) / theirs["se.fit"][: len(frame)]) < 1.2


def test_glmers_groups_have_lmers_effects_errors_and_variances(tmp_path):
    frame = table(GROUPED)
    panel = read(frame, f"z1 + {GROUPS}")
    fit = vcm.fit(panel, "glmer", mean_basis=2)
    theirs = call_r(BY_HAND, "by_lmer", for_r(frame, panel)).value
    draws = with_groups(fit)
    np.testing.assert_allclose(draws.mean(axis=0), theirs["fit"], atol=2e-3)
    np.testing.assert_allclose(draws.std(axis=0), theirs["se.fit"], rtol=0.12)
    times = np.array([0.0, 1.0])
    lines = np.vander(times, 2, increasing=True)
    site, rater = (one.basis(times) @ one.roots[0, 0] for one in fit.posterior.groups)
    np.testing.assert_allclose(site @ site.T, lines @ theirs["site"] @ lines.T, rtol=0.01)
    np.testing.assert_allclose(rater @ rater.T, theirs["rater"][0], rtol=0.01)
    fit.save(tmp_path / "fit.vcm")
    predicted = vcm.Fit.load(tmp_path / "fit.vcm").predict_unseen(frame)
    np.testing.assert_allclose(predicted, theirs["fit"], atol=2e-3)


def test_glmer_holds_the_effect_of_a_switch_constant_in_time():
    panel = read(table(replace(SMALL, switching=0.7, switch_effect=2)), "z1 + since(law, k = 3)")
    fit = vcm.fit(panel, "glmer", n_basis=3)
    spans = np.ptp(fit.curves(), axis=0)
    assert [term for term, span in zip(panel.terms, spans, strict=True) if span > 1e-8] == [
        "(Intercept)",
        "z1",
    ]
    assert fit.shape("since(law, k = 3)", [0.5]).estimate[0] == pytest.approx(3 * 1.86, rel=0.2)


@pytest.mark.parametrize(
    ("name", "package", "options"),
    [
        ("mgcv", "mgcv", {"n_basis": 5, "subject_basis": 3}),
        ("spikeslabgam", "spikeSlabGAM", {"n_chains": 1, "n_draws": 150, "thin": 1}),
        pytest.param(
            "brms",
            "brms",
            {"n_basis": 5, "subject_basis": 2, "n_chains": 2, "n_warmup": 100, "n_draws": 50},
            marks=pytest.mark.skipif(
                not os.environ.get("VCM_BRIDGE_TEST_STAN"), reason="compiles a Stan program"
            ),
        ),
    ],
)
def test_curved_effects_and_the_groups_lines_are_recovered(name, package, options, r_package):
    r_package(package)
    design = replace(SMALL, n_sites=8, n_raters=6, n_smooth=1, shape="bowl", effect_variance=0.01)
    frame, exact = table(design), table(replace(design, noise_variance=0))
    slopes = 6 * (frame.site.astype(int) % 3 - 1) * frame.time
    panel = read(frame.assign(response=frame.response + slopes), f"s(x1) + s(z1) + {GROUPS}")
    fit = vcm.fit(panel, name, **options)
    errors = with_groups(fit).mean(axis=0) - exact.response - slopes
    assert np.mean(errors**2) < 3**2 * design.noise_variance / 2
    bend = 3 * np.diff(design.bend([-1, 0, 1]), 2)
    for term, values in (("s(x1)", [40, 50, 60]), ("s(z1)", [-1, 0, 1])):
        assert np.diff(fit.shape(term, values).estimate, 2) == pytest.approx(bend, rel=0.3)
    raters = fit.posterior.groups[1]
    spread = raters.effects.mean(axis=(0, 1)).var()
    assert 0.7 * spread < np.median(raters.roots**2) < 3 * spread


def test_spikeslabgam_says_when_the_knots_cannot_hold_its_smooth(r_package):
    r_package("spikeSlabGAM")
    frame = table(replace(SMALL, n_smooth=1, curvature=4))
    for knots, warns in ((3, True), (12, False)):
        panel = read(frame, f"s(z1, k = {knots})")
        fit = vcm.fit(panel, "spikeslabgam", n_chains=1, n_draws=100, thin=1, bands=False)
        assert any("Raise k" in text for text in fit.warnings) == warns


def test_a_rival_without_random_effects_refuses_groups():
    with pytest.raises(vcm.UnsuitableMethodError, match=r"cannot fit \(time \| site\)"):
        vcm.fit(GROUPED.generate(0), "glmnet-pooled")


def test_a_script_that_takes_groups_must_return_their_draws(tmp_path):
    (script := tmp_path / "mine.R").write_text("""takes_groups <- TRUE
fit_vcm <- function(data) {
  draws <- list(basis = matrix(1, 501), coefficients = array(0, c(1, 3, 10)))
  list(curves = matrix(0, 501, 3), draws = draws)
}""")
    with pytest.raises(vcm.MethodFailedError, match=r"draws\$groups.*each of the 2"):
        vcm.fit(GROUPED.generate(0), str(script))
