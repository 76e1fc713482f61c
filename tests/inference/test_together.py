"""Covariates that are tested together get what each gets alone."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from comparisons.study_designs import errors, long
from tests.inference.analyses import under
from vcm_bridge.inference.clustered import regressions, rows, sandwich
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.regressions import Regressions

pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning"),
    pytest.mark.usefixtures("short_chains"),
]
DESIGN = vcm.Design(n_subjects=60, n_times=6, n_invariant=40, n_active=2, curves="smooth")


def both_ways(fit, monkeypatch):
    """The tables of effects, and the terms that were tested together."""
    alone = replace(fit, inference=copy.deepcopy(fit.inference))
    together = fit.effects()
    monkeypatch.setattr(ClusteredInference, "test_together", lambda *_: None)
    monkeypatch.setattr(regressions, "_MOST_NUMBERS", 1)  # so the weaker estimates come singly
    expected = alone.effects()
    assert not alone.inference._averages
    pd.testing.assert_frame_equal(together, expected, rtol=1e-6, atol=1e-9)
    return together, {fit.terms[j] for j in fit.inference._averages}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"times": "random", "unequal_visits": 0.5, "correlation": 0.7},  # so they have partners
        {"n_varying": 35, "times": "random"},  # the x inherit the errors of the z
        {"n_invariant": 0, "n_varying": 35, "family": "poisson"},
        {"n_times": 40, "times": "random"},  # a subject has more rows than a curve has functions
    ],
    ids=str,
)
def test_every_figure_is_the_same(changes, monkeypatch):
    fit = vcm.fit(replace(DESIGN, **changes).generate(0))
    assert len(both_ways(fit, monkeypatch)[1]) >= 30


def test_awkward_covariates_keep_their_warnings_and_refusals(monkeypatch):
    frame = DESIGN.generate(0).to_frame()
    order = pd.factorize(frame["subject"])[0]
    frame = frame.assign(
        twin=frame["x1"], lone=1.0 * (order == 0), rare=1.0 * (order > 54), site=order // 2
    )
    frame["skewed"] = 1e-6 * np.exp(2 * frame["x30"])
    roles = {"subject": "subject", "time": "time", "response": "response", "cluster": "site"}
    fit = vcm.fit(vcm.Panel.from_frame(frame, **roles), unpenalized=["x1"], constant=["x20"])
    table, together = both_ways(fit, monkeypatch)
    assert "repeats" in table.loc["twin", "note"] and "single" in table.loc["lone", "note"]
    assert not together & {"twin", "lone"} and "x39" in together


@pytest.mark.parametrize("method", ["joint", "gee"])
def test_columns_that_are_made_anew_in_small_pieces_give_the_same_figures(method, monkeypatch):
    design = replace(DESIGN, n_invariant=20, n_varying=2, times="random", unequal_visits=0.5)
    frame = design.generate(0).to_frame()
    frame["site"] = pd.factorize(frame["subject"])[0] % 25
    roles = {"subject": "subject", "time": "time", "response": "response", "cluster": "site"}
    options = {"n_draws": 10} if method == "joint" else {"n_basis": 2}
    fit = vcm.fit(vcm.Panel.from_frame(frame, **roles), method, within="levels", **options)
    pieces = replace(fit, inference=copy.deepcopy(fit.inference))
    expected = fit.effects()
    monkeypatch.setattr(rows, "_PIECE", 100)
    monkeypatch.setattr(regressions, "_SMALL", 0)
    monkeypatch.setattr(regressions, "_MANY_TERMS", np.inf)
    pd.testing.assert_frame_equal(pieces.effects(), expected, rtol=1e-6, atol=1e-9)
    assert len(pieces.inference.regressions.rows.pieces) > 2


def test_among_many_clusters_one_combination_gives_the_tests_their_freedom(monkeypatch):
    """But for a covariate that rests on few of them, whose test keeps Hotelling's."""
    rng = np.random.default_rng(0)
    x = {f"x{j}": rng.normal(size=1200) for j in range(8)} | {"rare": 1.0 * (np.arange(1200) < 12)}
    quick = under(long(errors(rng, 1200, 8), **x))
    found = [quick.p_value(term) for term in range(1, 10)]
    monkeypatch.setattr(sandwich, "AMPLE_FREEDOM", np.inf)
    expected = [replace(quick).p_value(term) for term in range(1, 10)]
    assert found[:8] == pytest.approx(expected[:8], rel=0.02) and found[:8] != expected[:8]
    assert found[8] == expected[8]


def test_the_tests_are_made_once(monkeypatch):
    fit = vcm.fit(DESIGN.generate(0))
    p_values = fit.summary().set_index("term")["p_value"]
    monkeypatch.delattr(Regressions, "contrasts")
    assert fit.discoveries(0.01) == list(p_values[["x1", "x2"]].sort_values().index)


def test_a_model_of_some_terms_is_not_adjusted_for_the_others():
    """Its errors are those of a panel without them, which is what predictions rest on."""
    ratios = []
    for seed in range(8):  # one standard error, on 15 degrees of freedom, is too noisy to compare
        panel = replace(DESIGN, n_invariant=12, correlation=0.8).generate(seed)
        whole = vcm.fit(panel).inference
        x = panel.x[:, :2]
        few = vcm.Panel.from_arrays(panel.subject_index, panel.time, panel.response, x=x)
        specification = replace(whole.specification, controls=few.x_names)
        expected = type(whole)(few, whole.working, specification).average(2, 0.95)[0]
        assert whole.given([1, 2]).average(2, 0.95)[0] == pytest.approx(expected)
        ratios.append(whole.average(2, 0.95)[0].se / expected.se)
    assert np.mean(ratios) > 1.1
