"""ns(), bs(), poly() and cut() beside R, and the margins of s(), since() and until()."""

import io
import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_smoothing_spline

import vcm_bridge as vcm
from tests.reading.samples import build, visits

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")
FRAME = visits(40)
NEW = FRAME[:8].assign(dose=[-500, 0, 1, 10, 1500, 2999, 3000, 4000], age=[10] * 4 + [95] * 4)
FORMULAS = [
    "ns(dose)",
    "ns(age, 3)",
    "splines::ns(log(dose + 600), df = 5)",
    "ns(dose, knots = c(2000, 500), Boundary.knots = c(100, 2500))",
    "ns(dose, 3, Boundary.knots = c(100, 2500))",
    "bs(dose)",
    "bs(age, df = 6)",
    "bs(dose, knots = 1000, degree = 1)",
    "poly(dose, 3)",
    "poly(age, degree = 2, raw = T)",
    "site * ns(dose, 2)",
    "site:poly(dose, 2)",
    "cut(age, c(0, 40, 60.5, Inf))",
    "cut(dose, c(-500, 100, 1500, 4000), include.lowest = TRUE)",
    "cut(dose, c(-500, 100, 1500, 4000), right = FALSE, include.lowest = TRUE)",
    "cut(age, c(-Inf, 50, Inf), labels = c('young', 'old')):dose",
]


def test_the_columns_are_rs_for_fitted_and_new_rows():
    code = f"""library(splines)
        d <- read.csv(text = '{FRAME.replace("Zürich", "Zug").to_csv()}')
        new <- read.csv(text = '{NEW.to_csv()}')
        for (f in c({", ".join(f"y ~ {one}" for one in FORMULAS)}, y ~ cut(dose, 4))) {{
          m <- lm(f, d)
          rows <- if (grepl("4)$", deparse1(f))) d else new
          more <- model.matrix(terms(m), model.frame(terms(m), rows, xlev = m$xlevels))
          write.csv(rbind(model.matrix(m), more)[, -1, drop = FALSE], row.names = FALSE)
          cat("@")
        }}"""
    done = subprocess.run(["Rscript", "-"], input=code, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    for formula, text in zip([*FORMULAS, "cut(dose, 4)"], done.stdout.split("@")[:-1], strict=True):
        theirs, frame = pd.read_csv(io.StringIO(text)), FRAME.replace("Zürich", "Zug")
        panel = build(frame, formula=formula)
        state = panel.to_state()
        state["preparation"] = json.loads(json.dumps(state["preparation"], allow_nan=False))
        new = vcm.Panel.from_state(state).prepare(frame if formula.endswith("4)") else NEW)
        ours = pd.concat([panel.to_frame(), new.to_frame()]).iloc[:, 3:]
        if "site" in formula:
            ours, theirs = (one[one.sum().sort_values().index] for one in (ours, theirs))
        np.testing.assert_allclose(ours, theirs, 1e-8, 1e-9, err_msg=formula)
        if formula.startswith("cut") and ":" not in formula:
            levels = [name.removeprefix(formula)[1:-1] for name in ours]
            assert all(map(str.endswith, theirs, levels)), (levels, list(theirs))


def test_a_block_is_one_unit_with_the_same_knots_in_every_fold():
    panel = build(FRAME, formula="ns(dose, 3) + site + scale(age)")
    assert [len(own) for own in panel.units.values()] == [2, 1, 3]
    assert list(panel.margins) == ["ns(dose, 3)"]
    held_out = panel.subject_index < 10
    np.testing.assert_array_equal(panel.split(held_out)[1].z, panel.z[held_out])
    np.testing.assert_array_equal(panel.prepare(panel.to_frame()).to_frame(), panel.to_frame())


def test_a_normal_prior_with_the_spreads_gives_the_smoothing_spline():
    frame = FRAME.assign(dose=np.resize([0, 1, 2, 4, 7, 8, 10, 15], 160))
    panel = build(frame, formula="s(dose, k = 8)")
    margin, design = panel.margins["s(dose, k = 8)"], panel.to_frame().iloc[:, 3:].to_numpy()
    np.testing.assert_allclose(np.cov(design.T, ddof=0)[1:], np.eye(7)[1:], atol=1e-9)
    penalties = np.r_[0, 1 / margin.spreads[1:] ** 2] * margin.roughness[0] / 15**3
    slopes = np.linalg.solve(design.T @ design + 9 * np.diag(penalties), design.T @ frame["y"])
    means = frame.groupby("dose")["y"].mean()
    spline, grid = make_smoothing_spline(means.index, means, lam=9 / 20), np.linspace(0, 15, 31)
    np.testing.assert_allclose(frame["y"].mean() + margin(grid) @ slopes, spline(grid), atol=1e-9)


def test_a_smooth_goes_on_linearly_with_a_warning():
    panel = build(FRAME, formula="s(dose)")
    with pytest.warns(vcm.VcmWarning, match="Beyond the data it goes on linearly"):
        far = panel.prepare(FRAME[:4].assign(dose=FRAME["dose"].max() + 500 * np.arange(4)))
    np.testing.assert_allclose(np.diff(far.z, 2, axis=0), 0, atol=1e-8)
    assert np.diff(far.z, axis=0).all()


def test_a_smooth_depends_neither_on_units_nor_on_the_order_of_rows():
    panel = build(FRAME, formula="s(dose)")
    other = build(FRAME.assign(dose=FRAME["dose"] * 1e-6 + 3)[::-1], formula="s(dose)")
    np.testing.assert_allclose(other.z * np.r_[1e6, np.ones(7)], panel.z, atol=1e-6)


def test_beside_its_covariate_a_smooth_has_only_its_bends():
    assert build(FRAME, formula="age + s(age)").terms[1:] == ("age", "s(age)[1]", "s(age)[2]")


STARTS = np.repeat(np.resize([7, 14, 28, 99], 40), 4)
POLICY = FRAME.assign(law=(FRAME["t"] >= STARTS) * 1)
ELAPSED = (FRAME["t"] - STARTS).to_numpy()


def elapsed(panel, name):
    return panel.variables.per_visit(panel.variables.values[name])[np.argsort(panel.rows)]


@pytest.mark.parametrize(
    "law", [POLICY["law"], POLICY["law"] == 1, POLICY["law"].map({0: "off", 1: "on"})]
)
def test_event_time_counts_from_the_first_visit_that_is_on(law):
    panel = build(POLICY.assign(law=law), formula="since(law) + until(law)")
    np.testing.assert_array_equal(elapsed(panel, "since(law)"), np.maximum(ELAPSED, -1))
    before = np.where(STARTS < 99, np.minimum(ELAPSED, 0), 0)
    np.testing.assert_array_equal(elapsed(panel, "until(law)"), before)
    assert panel.constant_units == ("since(law)", "until(law)")
    columns = panel.to_frame()
    assert not columns.filter(like="since")[ELAPSED < 0].any(axis=None)
    assert not columns.filter(like="until")[before >= -7].any(axis=None)


def test_a_switch_is_remembered_for_dropped_rows_and_from_the_history():
    gappy = POLICY.assign(y=POLICY["y"].mask(ELAPSED == 0))
    panel = build(gappy, formula="since(law)", missing="drop")
    np.testing.assert_array_equal(elapsed(panel, "since(law)"), ELAPSED[ELAPSED != 0].clip(-1))
    new = pd.DataFrame({"id": ["s0", "s1", "s3"], "t": 30, "law": [1, 0, 1]})
    assert elapsed(panel.prepare(new), "since(law)").tolist() == [23, -1, 0]


def test_a_switch_that_was_not_seen_earns_a_warning():
    with pytest.warns(vcm.VcmWarning, match="on at the first visit of 's0'"):
        build(POLICY[1:], formula="since(law)")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("since(dose > 1500)", r"switches back.*lag\("),
        ("since(dose)", "needs a column of 0 and 1"),
        ("since(law > 1)", "needs a visit at which"),
        ("until(t > 0)", "two visits or more before"),
        ("s(law)", "three distinct values"),
        ("s(site)", "which is a factor"),
        ("s(age, dose)", "must have one covariate"),
        ("s(age, by = site)", r"g \* s\(x\)"),
        ("s(age, bs = 'cc')", "cannot have 'bs'"),
        ("ns(age, 2.5)", "whole number"),
        ("ns(age, 3, intercept = TRUE)", "cannot have 'intercept'"),
        ("ns(age, knots = 5)", "strictly between"),
        ("ns(log(law), 2)", "needs a covariate that varies"),
        ("s(log(dose - 100))", "is not finite"),
        ("poly(law, 2)", "more distinct values"),
        ("cut(age, c(30, 50, 90))", "has no interval for"),
        ("cut(age)", "needs its breaks"),
        ("I(2 * ns(age, 2))", "can only be a term"),
    ],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises(vcm.VcmError, match=message):
        build(POLICY, formula=formula)


def test_a_smooths_knots_reach_into_a_tail_but_keep_values_between_them():
    doses = np.exp(np.random.default_rng(0).normal(size=160))
    for own in (doses, np.r_[doses[1:], 1e4]):
        knots = build(FRAME.assign(dose=own), formula="s(dose)").margins["s(dose)"].knots
        assert len(knots) == 9 and (knots[0], knots[-1]) == (own.min(), own.max())
        assert knots[-2] > np.quantile(own, 0.95)
        assert np.histogram(own, knots)[0].min() >= 3
