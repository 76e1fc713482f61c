"""gee against R's own analyses of the same rows."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm

ROLES = {"subject": "id", "time": "t", "response": "y"}


@pytest.fixture(scope="module")
def rows():
    """Unbalanced, heteroscedastic and clustered, with a dose that follows levels and trends."""
    rng = np.random.default_rng(0)
    ids, t = np.repeat(np.arange(36), 5), np.tile([0.0, 1, 2, 4, 8], 36)
    own = rng.normal(size=36)[ids] + rng.normal(size=36)[ids] * t / 8
    age, dose = rng.lognormal(size=36)[ids], own + rng.normal(size=180)
    arm = np.array(list("aabc"))[ids % 4]
    y = own + dose * (1 + t / 8) + (arm == "b") + np.sqrt(age) * rng.normal(size=180) + np.sin(t)
    columns = {"id": ids, "site": ids // 3, "t": t, "y": y, "age": age, "arm": arm, "dose": dose}
    return pd.DataFrame(columns)[rng.random(180) < 0.9]


def in_r(rows, code):
    """The code leaves a matrix in `out`."""
    script = f"d <- read.csv(file('stdin')); {code}; write.table(format(out, digits = 15), "
    script += "quote = FALSE, row.names = FALSE, col.names = FALSE)"
    text = subprocess.check_output(["Rscript", "-e", script], input=rows.to_csv(), text=True)
    return np.loadtxt(io.StringIO(text), ndmin=2)


def fit(rows, cluster=None, **options):
    panel = vcm.Panel.from_frame(rows, **ROLES, covariates=["age", "arm", "dose"], cluster=cluster)
    return vcm.fit(panel, "gee", **{"working": "independence", "n_basis": 5} | options)


@pytest.mark.parametrize("cluster", [None, "site"])
def test_constant_effects_are_clubsandwichs_under_each_kind_of_fixed_effects(
    rows, r_package, cluster
):
    r_package("clubSandwich")
    code = f"""library(clubSandwich)
    test <- function(right, names) {{
      m <- lm(reformulate(c('dose', 'factor(t)', right), 'y'), d)
      r <- coef_test(m, 'CR2', cluster = d${cluster or "id"}, coefs = names)
      cbind(r$beta, r$SE, r$df_Satt, r$p_Satt)
    }}
    m <- lm(y ~ arm + age + dose + factor(t), d)
    joint <- Wald_test(m, constrain_zero(2:3), 'CR2', cluster = d${cluster or "id"}, test = 'HTZ')
    out <- rbind(
      test(c('age', 'arm'), c('dose', 'age', 'armb', 'armc')), test('factor(id)', 'dose'),
      test(c('factor(id)', 'factor(id):t'), 'dose'), joint$p_val
    )"""
    expected, columns = in_r(rows, code), ["estimate", "se", "df", "p_value"]
    pooled, levels, trends = (
        fit(rows, cluster, constant="all", within=within).effects()
        for within in ("none", "levels", "trends")
    )
    found = [*pooled.loc[["dose", "age", "arm[b]", "arm[c]"], columns].to_numpy()]
    found += [levels.loc["dose", columns], trends.loc["dose", columns]]
    np.testing.assert_allclose(np.array(found, float), expected[:-1], rtol=1e-6)
    assert pooled.p_value["arm"] == pytest.approx(expected[-1, 0], rel=1e-6)
    beside = trends.loc["dose", ["estimate_none", "se_none", "estimate_levels", "se_levels"]]
    np.testing.assert_allclose(beside.to_numpy(float), expected[[0, 4], :2].ravel(), rtol=1e-6)
    assert trends.compares["dose"] == "within subjects, less their own lines"


def test_a_curve_with_a_value_at_each_time_has_clubsandwichs_intervals(rows, r_package):
    r_package("clubSandwich")
    code = """m <- lm(y ~ 0 + factor(t) + factor(t):(dose + age + arm), d)
    names <- grep('dose', names(coef(m)), value = TRUE)
    r <- clubSandwich::conf_int(m, 'CR2', cluster = d$id, coefs = names, level = 0.9)
    out <- cbind(r$beta, r$CI_L, r$CI_U)"""
    band = fit(rows, within="none").band("dose", [0, 1, 2, 4, 8], 0.9, "pointwise")
    np.testing.assert_allclose(band.iloc[:, 1:], in_r(rows, code), rtol=1e-6)


def test_exchangeable_estimates_are_geepacks(rows, r_package):
    r_package("geepack")
    code = """m <- geepack::geese(y ~ age + dose + factor(t) + arm, id = id, data = d,
      corstr = 'exchangeable', control = geepack::geese.control(epsilon = 1e-12, maxit = 100))
    out <- c(m$beta[2:3], m$alpha)"""
    found = fit(rows, working="exchangeable", constant="all", within="none")
    ours = [*found.effects().estimate[["age", "dose"]], found.details["correlation"]]
    np.testing.assert_allclose(ours, in_r(rows, code)[:, 0], rtol=1e-6)


@pytest.mark.parametrize("working", ["independence", "exchangeable", "functional"])
def test_its_curves_are_the_centres_of_its_bands(rows, working):
    found = fit(rows, working=working, n_basis=3)
    for term in found.terms:
        np.testing.assert_allclose(found.curves()[term], found.band(term).estimate, atol=1e-7)


def test_a_functional_covariance_gains_on_random_slopes():
    rng = np.random.default_rng(0)
    ids, t, z = np.repeat(np.arange(80), 8), np.tile(np.arange(8.0), 80), rng.normal(size=640)
    y = z + rng.normal(size=80)[ids] * t + 0.3 * rng.normal(size=640)
    panel = vcm.Panel.from_arrays(ids, t, y, z=z[:, None])
    errors = [
        vcm.fit(panel, "gee", working=working, within="none").effects().se["z1"]
        for working in ("functional", "exchangeable", "independence")
    ]
    assert 4 * errors[0] < errors[1] < errors[2]


def test_too_many_covariates_and_an_open_curve_are_refused(rows):
    with pytest.raises(vcm.UnsuitableMethodError, match="Use joint"):
        vcm.fit(vcm.Design(n_subjects=20, n_invariant=30, n_active=1).generate(0), "gee")
    started = fit(rows.assign(dose=rows.dose * (rows.t > 0)))
    with pytest.raises(vcm.InferenceError, match="Lower n_basis"):
        started.band("dose")
