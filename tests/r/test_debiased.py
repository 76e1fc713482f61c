from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import zscore

import vcm_bridge as vcm
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.evaluation.validation.inference import against_hdi
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.catalogue import r_method

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def panel():
    design = vcm.Design(n_subjects=40, n_times=6, n_invariant=5, n_active=2, correlation=0.6)
    panel = design.generate(3)
    return with_x(panel, 3 + panel.x * [1, 10, 100, 0.1, 1])


def with_x(panel, x):
    return replace(panel, x=x, x_names=panel.x_names[: x.shape[1]])


def assert_native_matches(x, responses, scores, table):
    """`table` has hdi's columns, and a row per frequency and covariate."""
    wide = {name: column.to_numpy().reshape(-1, x.shape[1]).T for name, column in table.items()}
    r = {
        "scores": scores,
        "initial": wide["betahat"],
        "sigmas": wide["sigmahat"][0],
        "estimates": wide["bhat"],
        "errors": wide["se"],
    }
    found = list(against_hdi(x, responses, r))
    assert [(one.verdict, one.tolerance) for one in found] == [
        ("agrees", tolerance) for tolerance in (1e-6, 1e-6, 0.01, 0.01)
    ], found


def test_native_debiasing_matches_stored_hdi():
    rows = pd.read_csv(HERE / "stored/hdi_rows.csv")
    x, y, scores = (rows.filter(like=f"{name}.").to_numpy() for name in ("x", "y", "score"))
    table = pd.read_csv(HERE / "stored/hdi_coefficients.csv")
    assert_native_matches(zscore(x, ddof=1), zscore(y, ddof=1), scores, table)


def test_hdi_is_the_package_in_the_users_units(r_package, panel):
    r_package("hdi")
    fit = r_method("hdi", {"n_basis": 3, "delta": 0}).fit(panel, seed=4)
    omega = Frequencies(panel, 3).project(panel.response)
    first = call_r(
        "hdi.R",
        "hdi::lasso.proj",
        panel.x,
        omega[:, 0] / omega[:, 0].std(),
        betainit="scaled lasso",
        seed=4,
        **{"return.Z": True},
    ).value
    third = call_r(
        "hdi.R",
        "hdi::lasso.proj",
        panel.x,
        omega[:, 2] / omega[:, 2].std(),
        betainit="scaled lasso",
        Z=first["Z"],
    ).value
    ours = [fit.inference.intervals(term) for term in range(1, 6)]
    for k, direct in {0: first, 2: third}.items():
        scale = omega[:, k].std()
        np.testing.assert_allclose(
            [one.estimates[k] for one in ours], scale * direct["bhat"], rtol=1e-6
        )
        np.testing.assert_allclose(
            [one.standard_errors[k] for one in ours], scale * direct["se"], rtol=1e-6
        )
    assert fit.band("x1").attrs["label"] == "95% simultaneous confidence band"
    cheap = r_method("hdi", {"n_basis": 3}).curves_only().fit(panel)
    np.testing.assert_allclose(cheap.curves(), fit.curves(), atol=1e-12)


def test_hdi_does_not_depend_on_the_responses_units(r_package, panel):
    r_package("hdi")
    method = r_method("hdi", {"n_basis": 3, "bands": False})
    shrunk = method.fit(replace(panel, response=1e-6 * panel.response))
    np.testing.assert_allclose(1e6 * shrunk.curves(), method.fit(panel).curves(), atol=1e-8)


def test_hdi_names_what_it_would_fail_on(r_package, panel):
    r_package("hdi")
    with pytest.raises(vcm.UnsuitableMethodError, match="3 covariates"):
        r_method("hdi").fit(with_x(panel, panel.x[:, :2]))
    single = np.column_stack([panel.x[:, :3], np.arange(40) == 7])
    with pytest.raises(vcm.UnsuitableMethodError, match="'x4', in which all subjects but one"):
        r_method("hdi", {"n_basis": 1}).fit(with_x(panel, single))


@pytest.mark.parametrize("design", [None, {"times": "random"}, {"cluster_size": 2}])
def test_desparsified_gives_the_native_bands_and_tests(panel, design):
    if design:
        panel = vcm.Design(n_subjects=60, n_times=6, n_invariant=5, n_active=2, **design).generate(
            3
        )
    r, native = (vcm.fit(panel, name, max_basis=9) for name in ("desparsified", "projection"))
    for kind in ("simultaneous", "pointwise"):
        np.testing.assert_allclose(r.band("x2", kind=kind), native.band("x2", kind=kind), atol=1e-5)
    weights = {"x1": 2, "x3": -1}
    np.testing.assert_allclose(r.contrast(weights), native.contrast(weights), atol=1e-5)
    restored = type(r.inference).from_state(panel, r.inference.to_state())
    assert restored.test([1], "constant") == pytest.approx(
        native.test("x1", "constant").p_value, 1e-3
    )
    np.testing.assert_allclose(r.summary().p_value[1:], native.summary().p_value[1:], rtol=1e-3)
    assert {"x1", "x2"} <= set(r.selected)
    if panel.common_times is not None:
        assert abs(r.predict().mean() - panel.response.mean()) < 1e-6


def test_terms_without_a_band_say_why(panel):
    fit = r_method("desparsified").fit(with_x(panel, np.column_stack([panel.x[:, 0], np.ones(40)])))
    assert fit.selected == ["x1"]
    for term, reason in {"x2": "constant", "(Intercept)": "centres the data"}.items():
        with pytest.raises(vcm.InferenceError, match=reason):
            fit.band(term)


def test_redundant_columns_are_named(panel):
    first, second, third = panel.x[:, :3].T
    for column, names in ((2 * first, "'x1', 'x4'"), (second - third, "'x2', 'x3', 'x4'")):
        with pytest.raises(vcm.UnsuitableMethodError, match=f"^{names} duplicate"):
            r_method("desparsified").fit(with_x(panel, np.column_stack([panel.x[:, :3], column])))
    nearly = np.column_stack([first, second, first + 1e-4 * third])
    fit = r_method("desparsified", {"n_basis": 3}).fit(with_x(panel, nearly))
    assert "'x1', 'x3' are nearly collinear" in fit.warnings[0]


def test_time_varying_covariates_are_refused():
    panel = vcm.Design(n_subjects=20, n_times=4, n_invariant=3, n_varying=1, n_active=1).generate(0)
    with pytest.raises(vcm.UnsuitableMethodError, match="'z1' vary"):
        r_method("desparsified").fit(panel)


def test_accuracy_goes_through_glmnet_control_where_that_takes_it():
    seen = call_r(
        HERE / "scripts/glmnet_five.R", "thresholds", str(r_method("glmnet").script.parent)
    ).value
    assert (seen["during"], seen["after"]) == (1e-12, 1e-7)
