"""Designs with smooths, lags, a switch and groups."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm

EXACT = vcm.Design(
    n_subjects=150, n_times=7, n_invariant=2, n_varying=2, n_active=1, curves="smooth",
    effect_variance=0, noise_variance=0,
)  # fmt: skip


def unexplained(panel):
    curves = panel.truth(panel.time)
    return panel.response - sum(panel.column(term) * curves[term].to_numpy() for term in curves)


@pytest.mark.parametrize("shape", ["wave", "bowl", "plateau"])
def test_a_bend_has_its_variance_and_no_line(shape):
    values = np.random.default_rng(0).standard_normal(400_000)
    bend = replace(EXACT, shape=shape, curvature=2).bend(values)
    moments = [bend.mean(), np.mean(bend * values), bend.var()]
    np.testing.assert_allclose(moments, [0, 0, 2], atol=0.04)


def test_smooths_add_their_bends_to_the_plain_design():
    design = replace(EXACT, n_smooth=1, shape="plateau")
    panel, plain = design.generate(1), EXACT.generate(1)
    assert list(panel.margins) == ["s(x1)", "s(z1)"]
    bends = design.bend(panel.column("x1")) + design.bend(panel.column("z1"))
    np.testing.assert_allclose(
        panel.as_given(panel.response - bends), plain.as_given(plain.response), atol=1e-12
    )
    assert unexplained(panel).var() < 0.01 * bends.var()
    assert list(replace(design, curvature=0).generate(1).truth([0.5])) == ["x1", "z1"]


@pytest.mark.parametrize("times", ["common", "random"])
def test_the_truth_of_lags_and_a_switch_explains_the_response(times):
    changes = {"n_lagged": 2, "switching": 0.6, "switch_effect": 3, "unequal_visits": 0.3}
    panel = replace(EXACT, times=times, **changes).generate(2)
    assert {"lag(z1)", "lag(z2)", "since(law)"} < set(panel.units)
    truth = panel.truth([0.3])
    np.testing.assert_allclose(truth["lag(z1)"], truth["z1"] / 2)
    assert 1.5 < truth["since(law)[on]"].item() < 3 and "lag(z2)" not in truth
    assert np.abs(unexplained(panel)).max() < 0.02


@pytest.mark.parametrize("name", ["site", "rater"])
def test_fresh_subjects_share_the_groups_effects(name):
    design = replace(EXACT, n_subjects=400, group_variance=4, **{f"n_{name}s": 100})
    effects = []
    for panel in (design.generate(0), design.generate(0, fresh=True)):
        (grouping,) = panel.groupings
        by_group = pd.Series(unexplained(panel)).groupby(np.array(grouping.ids)[grouping.index])
        assert by_group.std().max() < 1e-9
        assert panel.cluster_name == ("site" if name == "site" else None)
        effects.append(by_group.mean())
    np.testing.assert_allclose(*effects)
    assert effects[0].var() == pytest.approx(4, rel=0.35)


def test_a_study_scores_a_design_with_these_terms(tmp_path):
    design = {"n_subjects": 40, "n_times": 6, "n_invariant": 2, "n_varying": 1, "n_active": 1}
    design |= {"n_smooth": 1, "n_lagged": 1, "switching": 0.5}
    methods = ["ridge", {"method": "ridge", "label": "oracle"}]
    spec = {"methods": methods, "oracle": ["oracle"], "design": design, "replicates": 1}
    found = vcm.study(spec, out=tmp_path).replicates
    assert (found.status == "ok").all() and np.isfinite(found[["ise", "test_mse"]]).all(axis=None)


@pytest.mark.parametrize(
    "changes", [{"n_smooth": 3}, {"n_lagged": 3}, {"n_smooth": 1, "covariates": "binary"}]
)
def test_terms_without_a_covariate_are_refused(changes):
    with pytest.raises(vcm.OptionError, match="n_smooth"):
        replace(EXACT, **changes)
