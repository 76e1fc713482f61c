import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from vcm_bridge.basis import FourierBasis
from vcm_bridge.errors import (
    MethodFailedError,
    MethodUnavailableError,
    OptionError,
    UnsuitableMethodError,
    VcmWarning,
)
from vcm_bridge.model.folds import make_folds
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.catalogue import BASELINES, r_method
from vcm_bridge.r.grid import UNIT_GRID, interpolate, spline_basis

ZEROS = "matrix(0, length(data$grid), length(data$terms))"


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    return Panel.from_arrays(
        np.repeat(np.arange(8), 4),
        np.tile([10.0, 20, 30, 40], 8),
        rng.normal(size=32),
        x=rng.normal(size=(8, 1)),
        z=rng.normal(size=(32, 1)),
        x_names=["`größe` + 1"],
        subjects=[2**40 + i for i in range(8)],
    )


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    """Rewrites one file, which a worker must therefore read anew each time."""
    path = tmp_path_factory.mktemp("baseline") / "my baseline.R"

    def write(body, top="", **options):
        path.write_text(f"{top}\nfit_vcm <- function(data, options) {{ {body} }}\n", "utf-8")
        return r_method(str(path), options)

    return write


def test_r_sees_the_shared_folds_recoded_subjects_and_names(baseline, panel):
    seen = "c(data[c('folds', 'subject')], list(x = colnames(data$x), v = c(a = NA, b = 1)))"
    fit = baseline(f"list(curves = {ZEROS}, details = {seen})").fit(panel, seed=3)
    assert fit.details["folds"] == list(make_folds(panel, 5, 3) + 1)
    assert fit.details["subject"] == list(panel.subject_index + 1)
    assert fit.details["x"] == "`größe` + 1"
    assert fit.details["v"] == {"a": None, "b": 1}
    assert (fit.method, fit.selected) == ("my baseline", [])
    json.dumps(dict(fit.details), allow_nan=False)


def test_the_digest_follows_the_folds(baseline, panel):
    method = baseline(f"list(curves = {ZEROS})")
    digests = [method.fit(panel, seed=seed).details["input_digest"] for seed in (0, 0, 1)]
    assert digests[0] == digests[1] != digests[2]


def test_named_columns_are_matched_and_times_are_the_users(baseline, panel):
    body = "list(curves = setNames(data.frame(data$grid^2, 0, 1), rev(data$terms)))"
    fit = pickle.loads(pickle.dumps(baseline(body).fit(panel)))
    np.testing.assert_allclose(fit.curves([12.345]), [[1, 0, 12.345**2]], atol=1e-9)
    assert fit.selected == ["z1"]


def test_interpolation_reproduces_thirty_fourier_functions():
    basis, times = FourierBasis(30), np.linspace(0, 1, 3001)
    curves = spline_basis(times) @ interpolate(basis(UNIT_GRID))
    np.testing.assert_allclose(curves, basis(times), atol=1e-6)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("NULL", r"must return list\(curves = <501 x 3 matrix>\), and returned NULL"),
        (ZEROS, "returned a 501 x 3 numeric matrix"),
        ("list(beta = 1, fit = lm(1 ~ 1))", "returned a list of 'beta', 'fit'"),
        (f"list(curves = t({ZEROS}))", "expected a 501 x 3 numeric matrix .* got a 3 x 501"),
        ("list(curves = 'a')", "got text"),
        ("list(curves = cbind(data$grid, 0, NaN))", "NaN.*'z1'"),
        (f"list(curves = {ZEROS}, statistics = list(a = 1))", r"statistics\$a.*length 3"),
        (f"list(curves = {ZEROS}, details = 1:2)", "details: expected a named list"),
        (f"list(curves = {ZEROS}, draws = list(basis = {ZEROS}))", "3 x 3 x any numeric array"),
        ("solve(matrix(0))", "R error in solve.default.*singular"),
        ("stop(simpleCondition('no error class'))", "no error class"),
        (f"list(curves = {ZEROS}, statistics = list(size = 1:3))", "its own 'size'"),
        ("} }", "unexpected '}'"),
    ],
)
def test_a_wrong_result_says_what_was_expected(baseline, panel, body, message):
    with pytest.raises(MethodFailedError, match=message):
        baseline(body).fit(panel)


def test_options_are_checked_and_completed(baseline, panel):
    body = f"list(curves = {ZEROS}, details = options)"
    top = "default_options <- list(size = 1, kind = 'a', bands = TRUE)"
    method = pickle.loads(pickle.dumps(baseline(body, top, size=[2, 3], timeout=60)))
    details = method.curves_only().fit(panel).details
    assert (details["size"], details["kind"], details["bands"]) == ([2, 3], "a", False)
    with pytest.raises(OptionError, match=r"Unknown option 'sise'. Choose from 'size'"):
        baseline(body, top, sise=2).warm_up()
    with pytest.raises(OptionError, match="timeout"):
        baseline(body, timeout=0)


def test_conditions_keep_their_meaning(baseline, panel):
    with pytest.raises(UnsuitableMethodError, match=r"^too wide$"):
        baseline("stop(errorCondition('too wide', class = 'vcm_unsuitable'))").fit(panel)
    for top in ("required_packages <- 'absent'", "library(absent)"):
        with pytest.raises(MethodUnavailableError, match=r'install\.packages\("absent"\)'):
            baseline("NULL", top).warm_up()
    with pytest.raises(MethodFailedError, match="must define fit_vcm"):
        r_method(str(Path(__file__).parent / "scripts" / "probes.R")).warm_up()
    with pytest.raises(OptionError, match="no R file"):
        r_method("absent.R")


def test_credible_bands_match_their_closed_form(baseline, panel):
    """For a cos(2πu) + b sin(2πu), a and b standard normal, the largest t-statistic is χ₂."""
    body = f"""
        draws <- array(rnorm(2 * 3 * 20000), c(2, 3, 20000))
        draws[, 3, ] <- 0
        basis <- cbind(cospi(2 * data$grid_u), sinpi(2 * data$grid_u))
        list(curves = {ZEROS}, draws = list(basis = basis, coefficients = draws))"""
    fit = baseline(body).fit(panel)
    pointwise = fit.band("(Intercept)", level=0.9, kind="pointwise")
    simultaneous = fit.band("(Intercept)", times=[15], level=0.9)
    np.testing.assert_allclose(pointwise.upper, stats.norm.ppf(0.95), rtol=0.03)
    np.testing.assert_allclose(-simultaneous.lower, stats.chi.ppf(0.9, 2), rtol=0.03)
    assert simultaneous.attrs["label"] == "90% simultaneous credible band"
    assert not fit.band("z1")[["lower", "upper"]].any(axis=None)
    with pytest.warns(VcmWarning, match="too few"):
        fit.band("(Intercept)", level=0.9999)


@pytest.mark.parametrize("name", BASELINES)
def test_every_listed_baseline_has_its_file(name):
    assert "fit_vcm <- function" in r_method(name).script.read_text()


def test_r_sees_each_visits_cluster(baseline, panel):
    method = baseline(f"list(curves = {ZEROS}, details = data['cluster'])")
    assert method.fit(panel).details["cluster"] == list(panel.subject_index + 1)
    clustered = replace(panel, cluster_index=np.arange(8) % 4, cluster_name="litter")
    assert method.fit(clustered).details["cluster"] == list(panel.subject_index % 4 + 1)
    assert not method.uses_clusters


def test_a_script_answers_without_fitting(baseline, panel):
    top = """
        default_options <- list(most = 1)
        check_vcm <- function(data, options) {
          if (ncol(data$z) > options$most) stop(errorCondition('no z', class = 'vcm_unsuitable'))
        }"""
    method = baseline("stop('fitted')", top)
    assert (method.unavailable(), method.unsuitable(panel)) == (None, None)
    assert method.option_names() == ["most"]
    strict = baseline("stop('fitted')", top, most=0)
    assert strict.unsuitable(panel) == "no z"
    with pytest.raises(UnsuitableMethodError, match="no z"):
        strict.fit(panel)
    assert "absent" in baseline("NULL", "required_packages <- 'absent'").unavailable()


def test_the_fingerprint_follows_sourced_files_and_the_packages_named(baseline):
    method = baseline("mgcv::gam()", "source('helper.R')")
    versions = {"R": "4.2.2", "mgcv": "1.8", "glmnet": "4.1"}
    method.script.with_name("helper.R").write_text("a <- 1")
    before = method.fingerprint(versions)
    assert method.fingerprint({**versions, "glmnet": "5.0"}) == before
    assert method.fingerprint({**versions, "mgcv": "1.9"}) != before
    method.script.with_name("helper.R").write_text("a <- 2")
    assert method.fingerprint(versions) != before
