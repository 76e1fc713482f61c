from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.r import calling
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.r.method import r_data

BY_HAND = Path(__file__).parent / "scripts" / "peers_by_hand.R"


def design(**changes):
    settings = {"n_subjects": 30, "n_times": 8, "n_invariant": 3, "n_varying": 1, "n_active": 1}
    return vcm.Design(**{**settings, "times": "random", **changes}).generate(1)


@pytest.fixture(scope="module")
def panel():
    """Columns far from standard units, so that a wrong way back to them shows."""
    panel = design()
    return replace(panel, x=10 + 100 * panel.x, z=panel.z / 50 - 1, response=panel.response + 5)


def fitted(name, panel, **options):
    return r_method(name, options).fit(panel, seed=2).predict()[panel.rows]


@pytest.mark.parametrize(
    ("ours", "theirs"), [("lasso", "grLasso"), ("SCAD", "grSCAD"), ("mcp", "grMCP")]
)
def test_grpreg_is_the_package(r_package, panel, ours, theirs):
    r_package("grpreg")
    expected = calling.call_r(BY_HAND, "by_grpreg", r_data(panel, seed=2), theirs).value
    np.testing.assert_allclose(
        fitted("grpreg", panel, penalty=ours, n_basis=5), expected, atol=1e-5
    )


def test_glmnet_pooled_is_the_package(panel):
    expected = calling.call_r(BY_HAND, "by_glmnet", r_data(panel, seed=2)).value
    ours = fitted("glmnet-pooled", panel, basis="spline", n_basis=5)
    np.testing.assert_allclose(ours, expected, atol=1e-5)


def test_the_basis_grows_with_the_curve(panel):
    wiggly = replace(panel, response=panel.response + 5 * np.sin(8 * np.pi * panel.unit_time))
    method = r_method("glmnet-pooled", {"basis": "spline", "n_basis": [5, 14]})
    assert method.fit(panel).details["n_basis"] == 5
    assert method.fit(wiggly).details["n_basis"] == 14


def test_mgcv_gives_the_packages_curve_and_interval():
    panel, times = design(n_invariant=0), np.linspace(0.1, 0.9, 5)
    expected = calling.call_r(BY_HAND, "by_mgcv", r_data(panel), times).value
    fit = r_method("mgcv", {"subject_basis": 3}).fit(replace(panel, z=10 * panel.z))
    band = fit.band("z1", times, kind="pointwise")
    assert band.attrs["label"] == "95% pointwise credible intervals"
    np.testing.assert_allclose(band.estimate, fit.curves(times).z1, atol=1e-10)
    assert (np.abs(10 * band.estimate - expected["estimate"]) < 0.1 * expected["error"]).all()
    np.testing.assert_allclose(
        10 * (band.upper - band.estimate), 1.96 * expected["error"], rtol=0.05
    )


@pytest.mark.parametrize("name", ["mgcv", "glmnet-pooled"])
def test_few_times_and_a_constant_column(name):
    panel = design(n_times=4, times="common")
    panel = replace(panel, x=np.column_stack([panel.x[:, :2], np.full(30, 7.0)]))
    fit = r_method(name, {"n_basis": 10}).fit(panel)
    assert fit.details["n_basis"] == 4
    assert "x1" in fit.selected
    assert "x3" not in fit.selected


def test_mgcv_refuses_what_it_cannot_fit(panel):
    with pytest.raises(
        vcm.UnsuitableMethodError, match="up to 30 covariates, and this panel has 201"
    ):
        r_method("mgcv").fit(design(n_invariant=200))
    with pytest.raises(vcm.UnsuitableMethodError, match="cannot separate 'x3'"):
        r_method("mgcv").fit(replace(panel, x=panel.x[:, [0, 1, 1]]))


def test_a_design_too_large_for_memory_is_refused(panel, monkeypatch):
    monkeypatch.setattr(calling, "available_memory", lambda: 1000)
    with pytest.raises(vcm.UnsuitableMethodError, match="Lower n_basis"):
        r_method("glmnet-pooled").fit(panel)


@pytest.mark.parametrize("options", [{"n_basis": 2.5}, {"basis": "wavelet"}, {"path_ratio": 2}])
def test_wrong_option_values(panel, options):
    with pytest.raises(vcm.OptionError, match=next(iter(options))):
        r_method("glmnet-pooled", options).fit(panel)


def test_glmnet_loosens_a_thresh_that_it_cannot_reach():
    x = np.random.default_rng(0).normal(size=(20, 3))
    x[:, 1] = x[:, 0] + 1e-3 * x[:, 1]
    y = x[:, 0] + 1e3 * (x[:, 1] - x[:, 0])
    reply = calling.call_r("lib/paper/lasso_selection.R", "glmnet_path", x, y, [0.1, 1e-6], 1e-13)
    assert reply.value.shape == (3, 2)
    assert "looser" in reply.warnings[0]


def test_mgcv_widens_its_bands_for_clusters():
    """Each subject comes three times over, which is no more information."""
    one = design(n_subjects=10, n_invariant=1, n_varying=0, n_times=5, times="common")
    noise = np.random.default_rng(0).normal(scale=0.3, size=150)
    arrays = np.repeat(np.arange(30), 5), np.tile(one.time, 3), np.tile(one.response, 3) + noise
    widths = []
    for clusters in (None, np.tile(np.arange(10), 3)):
        panel = vcm.Panel.from_arrays(*arrays, x=np.tile(one.x, (3, 1)), cluster_index=clusters)
        band = r_method("mgcv", {"subject_basis": 2}).fit(panel).band("x1", kind="pointwise")
        widths.append((band.upper - band.lower).mean())
    assert widths[1] > 1.2 * widths[0]
