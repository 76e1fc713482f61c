"""vcbart, fosr, spikeslabgam, fosr-vs and mboost: against the packages, and without them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.r.rivals import RIVALS, SHORT
from vcm_bridge.r import calling
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.r.installation import install_packages
from vcm_bridge.r.method import r_data

SCRIPTS = Path(__file__).parent / "scripts"


def design(**changes):
    settings = {"n_subjects": 15, "n_times": 6, "n_invariant": 3, "n_active": 1}
    return vcm.Design(**{**settings, **changes}).generate(1)


def suited(name):
    """The hardest panel that the method takes, in units that show a wrong way back to them."""
    if name.startswith("fosr"):
        panel = design(unequal_visits=0.5 if name == "fosr" else 0)
    else:
        panel = design(n_invariant=2, n_varying=1, times="random")
    return replace(panel, x=10 + 100 * panel.x, z=panel.z / 50 - 1, response=7 * panel.response + 5)


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize("name", RIVALS)
def test_a_rival_is_its_package(r_package, name):
    package, options = RIVALS[name]
    r_package(package)
    panel, function = suited(name), f"by_{name.replace('-', '_')}"
    data = r_data(panel, seed=2)
    expected = calling.call_r(SCRIPTS / "rivals_by_hand.R", function, data, seed=2).value
    fit = r_method(name, options).fit(panel, seed=2)
    # VCBART's curves have corners, which the grid of 501 times rounds off.
    tolerance = (0.02 if name == "vcbart" else 1e-3) * panel.response.std()
    np.testing.assert_allclose(fit.predict()[panel.rows], expected["fitted"], atol=tolerance)
    if "upper" in expected:
        band = fit.band("x1", panel.time, level=0.8, kind="pointwise")
        np.testing.assert_allclose(band.upper, expected["upper"], atol=tolerance / 30)
    if "n_steps" in expected:
        assert fit.details["n_steps"] == expected["n_steps"]


def test_vcbarts_draws_are_the_same_from_saved_trees(r_package):
    r_package("VCBART")
    method, panel = r_method("vcbart", {**SHORT, "n_trees": 2, "thin": 2}), suited("vcbart")
    fit = method.fit(panel)
    np.testing.assert_allclose(fit.band("x1", level=0.5).estimate, fit.curves().x1, atol=1e-10)
    np.testing.assert_allclose(method.curves_only().fit(panel).curves(), fit.curves())


def mocked(name, panel, **options):
    script = str(r_method(name).script)
    return r_method(str(SCRIPTS / "rival_mocks.R"), {"script": script, **options}).fit(panel)


@pytest.mark.parametrize("name", RIVALS)
def test_our_side_returns_known_curves_in_the_users_units(name):
    panel = suited(name)
    panel = replace(panel, x=np.column_stack([np.full(15, 7.0), panel.x]))
    panel = replace(panel, x_names=("constant", *panel.x_names))
    lines = np.array([[3, 0, 0.02, -0.01, 0.5], [-2, 0, 0.03, 0, 0.25]])
    columns = np.column_stack([panel.column(term) for term in panel.terms])
    response = ((lines[0] + np.outer(panel.time, lines[1])) * columns).sum(axis=1)
    fit, times = mocked(name, replace(panel, response=response)), np.array([0.3, 0.55, 0.8])
    truth = lines[0] + np.outer(times, lines[1])
    np.testing.assert_allclose(fit.curves(times), truth, atol=1e-4)
    assert fit.warnings == ()
    measure, values = {
        "vcbart": ("sign_probability", [1]),
        "fosr": ("global_p_value", [0.2, 0.3, 0.4]),
        "spikeslabgam": ("inclusion_probability", [1, 0, 0]),
        "mboost": ("step_share", [1 / 300] * 3),
    }.get(name, (None, None))
    if measure:
        np.testing.assert_allclose(fit.statistics[measure][2 : 2 + len(values)], values)
    if RIVALS[name][1] is SHORT:
        band = fit.band("x1", times)
        np.testing.assert_allclose(band.estimate, truth[:, 2], atol=1e-4)
        assert (band.lower < band.estimate).all()
        assert fit.details["largest_r_hat"] < 1.05
        # The stand-ins' variances are 1 in standard units, but VCBART's 1 holds the noise too.
        errors = fit.posterior.errors
        share = 0.5 if name == "vcbart" else 1
        assert errors.noise.mean() == pytest.approx(share * response.var(ddof=1), rel=1e-3)
        at_zero = np.sum((errors.basis(np.zeros(1)) @ errors.roots) ** 2, axis=(2, 3))
        assert at_zero.mean() == pytest.approx(share * response.var(ddof=1), rel=1e-3)


@pytest.mark.parametrize("name", ["vcbart", "fosr", "spikeslabgam"])
def test_a_drifting_chain_draws_a_warning(name):
    (warning,) = mocked(name, suited(name), trend=True).warnings
    assert "mixed poorly for '(Intercept)', 'x1'" in warning


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("fosr", {"n_varying": 1}, "time-invariant covariates, unlike 'z1'"),
        ("fosr", {"times": "random"}, "common grid"),
        ("fosr-vs", {"unequal_visits": 0.5}, "complete"),
        ("fosr-vs", {"n_invariant": 14}, "15 subjects and 15 terms"),
        ("spikeslabgam", {"n_times": 3}, "4 distinct times"),
        ("mboost", {"n_times": 4}, "5 distinct times"),
        ("vcbart", {"n_invariant": 0, "n_active": 0}, "a covariate that varies"),
        ("mgcv", {"n_invariant": 31}, "up to 30"),
        ("nvcssl", {"n_times": 3}, "4 distinct times"),
    ],
)
def test_a_refusal_needs_no_package(name, changes, reason):
    assert reason in r_method(name).unsuitable(design(**changes))
    assert r_method(name).unsuitable(design()) is None


def test_draws_too_large_for_memory_are_refused(monkeypatch):
    monkeypatch.setattr(calling, "available_memory", lambda: 10**6)
    assert "Lower n_draws" in r_method("vcbart").unsuitable(design())
    assert r_method("vcbart", {"bands": False}).unsuitable(design()) is None


def test_a_missing_rival_names_the_command_that_installs_it(tmp_path, monkeypatch):
    for variable in ("R_LIBS", "R_LIBS_USER", "R_LIBS_SITE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / ".Rprofile").write_text(".libPaths(character(), include.site = FALSE)\n")
    monkeypatch.chdir(tmp_path)
    # R's own library cannot be hidden, and under conda it holds every package.
    left = calling.r_versions()
    for name, (package, _) in RIVALS.items():
        expected = None if package in left else install_packages([package])
        assert r_method(name).unavailable() == expected
    assert install_packages(["VCBART"]).endswith('install.packages("VCBART")')
    assert 'remotes::install_github("drkowal/fosr")' in install_packages(["fosr"])
