"""Our NVC-SSL against the package: from stored outputs, from reference curves, and live."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata

import vcm_bridge as vcm
from vcm_bridge.r.calling import call_r, r_versions
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.r.method import r_data

STORED = Path(__file__).with_name("stored")
ERRORS = {"AR1": "ar1", "CS": "compound-symmetric", "ind": "independent"}


def stored_panel(name):
    return vcm.read_panel(STORED / f"{name}.csv", subject="id", time="t", response="y")


def stored_output(release, panel, errors):
    table = pd.read_csv(STORED / f"release-{release}.csv")
    return table[(table["panel"] == panel) & (table["errors"] == errors)].set_index("time")


def distance(fit, expected, terms=None):
    """The relative L2 distance from the expected curves, at their times."""
    terms = list(terms or fit.terms)
    difference = fit.curves(expected.index)[terms].to_numpy() - expected[terms].to_numpy()
    return np.linalg.norm(difference) / np.linalg.norm(expected[terms])


def selected(curves, terms):
    return [term for term in terms[1:] if term in curves and curves[term].any()]


@pytest.fixture
def reference(shared_file):
    def read(name):
        table = pd.read_csv(shared_file(f"../reference/{name}.csv"))
        return table.pivot_table(index="time", columns="term", values="estimate")

    return read


@pytest.fixture
def yeast(shared_file):
    shared_file("yeast47.RData")
    return vcm.load_dataset("yeast")


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("name", ["common", "irregular"])
def test_correlated_errors_match_the_first_release(name, errors):
    # Off an even grid, the package counts lags in the units of the time column.
    options = {"errors": ERRORS[errors], "lag_unit": 1 if name == "irregular" else None}
    fit = r_method("nvcssl-ar1", options).fit(stored_panel(name))
    expected = stored_output("1.0", name, errors)
    assert fit.selected == selected(expected, fit.terms)
    assert distance(fit, expected) < 0.01


@pytest.mark.parametrize("name", ["common", "irregular"])
def test_random_effects_match_the_third_release(name):
    fit = r_method("nvcssl", {"algorithm": "published", "bands": False}).fit(stored_panel(name))
    expected = stored_output("3.0", name, "effects")
    assert fit.selected == selected(expected, fit.terms)
    assert fit.details["spike"] == expected["spike"].iloc[0]
    assert fit.details["bic"] == pytest.approx(expected["bic"].iloc[0], abs=0.2)
    assert distance(fit, expected) < 0.01


@pytest.mark.parametrize("name", ["common", "irregular"])
def test_the_posterior_matches_the_third_releases(name):
    """The package returns no draws, but the mean and 95% interval of each spline coefficient."""
    panel, expected = stored_panel(name), pd.read_csv(STORED / "posterior-3.0.csv")
    expected = expected[expected["panel"] == name]
    options = {"n_basis": 5, "spikes": 20, "n_chains": 1, "n_draws": 2000}
    result = call_r("nvcssl.R", "fit_vcm", r_data(panel), options).value["draws"]
    draws = result["coefficients"][..., 0].transpose(1, 0, 2).reshape(len(expected), -1)
    ours = np.column_stack([draws.mean(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)])
    errors = (ours - expected[["mean", "lower", "upper"]]) / draws.std(axis=1)[:, None]
    # In posterior standard deviations. Monte Carlo errors are about 0.03, and 0.08 in the tails.
    assert errors["mean"].abs().max() < 0.2
    assert errors[["lower", "upper"]].abs().max(axis=None) < 0.35
    widths = (ours[:, 2] - ours[:, 1]) / (expected["upper"] - expected["lower"])
    assert widths.mean() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(result["inclusion"][1:], expected["inclusion"][5::5], atol=0.03)


def test_ar1_on_yeast(yeast, reference):
    fit, expected = r_method("nvcssl-ar1").fit(yeast), reference("nvcssl-1.0-yeast47")
    theirs = sum(yeast.column(term) * expected.loc[yeast.time, term] for term in expected)
    assert {"ABF1", "MAC1"} <= set(fit.selected)
    assert np.corrcoef(fit.predict()[yeast.rows], theirs)[0, 1] > 0.95


def test_random_effects_on_yeast(yeast, reference):
    fit, expected = r_method("nvcssl").curves_only().fit(yeast), reference("nvcssl-3.0-yeast47")
    assert {"ABF1", "MAC1"} <= set(fit.selected)
    assert fit.selected == selected(expected, fit.terms)
    assert distance(fit, expected, expected.columns.tolist()) < 0.05


def test_random_effects_on_the_packages_simulated_data(shared_file, reference):
    frame = rdata.read_rda(shared_file("nvcssl_simulated.RData"))["SimulatedData"]
    panel = vcm.Panel.from_frame(frame.rename(columns=str), subject="id", time="t", response="y")
    fit, expected = r_method("nvcssl").curves_only().fit(panel), reference("nvcssl-3.0-simulated")
    true = [f"x{j}" for j in range(1, 7)]
    assert set(true) <= set(fit.selected)
    assert len(fit.selected) <= 8
    assert max(distance(fit, expected, [term]) for term in true) < 0.1


@pytest.fixture
def first_release(r_package):
    r_package("NVCSSL")
    return r_versions()["NVCSSL"].startswith("1.")


def test_the_adapter_returns_the_packages_curves(first_release):
    panel = stored_panel("irregular")
    if first_release:
        fit = r_method("nvcssl-package", {"errors": "independent"}).fit(panel)
        assert distance(fit, stored_output("1.0", "irregular", "ind")) < 1e-3
    else:
        options = {"spikes": [60, 40], "n_basis": 6}
        fit = r_method("nvcssl-package", options).fit(panel)
        ours = r_method("nvcssl", {**options, "algorithm": "published", "bands": False}).fit(panel)
        assert fit.selected == ours.selected != []
        assert distance(fit, ours.curves()) < 0.01


def test_the_adapter_standardises_as_ours_do(first_release):
    panel = stored_panel("irregular")
    panel = replace(panel, response=170 + 50 * panel.response, z=3 + panel.z / 100)
    options = {"spikes": [60, 40], "n_basis": 6, "standardize": True}
    if first_release:
        options |= {"errors": "independent", "spikes": [20, 40]}
    ours = r_method("nvcssl-ar1" if first_release else "nvcssl", options).curves_only().fit(panel)
    theirs = r_method("nvcssl-package", options).fit(panel)
    assert theirs.selected == ours.selected != []
    assert np.std(theirs.predict() - ours.predict()) < 0.02 * panel.response.std()


def test_the_adapter_refuses_what_the_package_fails_on(first_release):
    frame = pd.read_csv(STORED / "common.csv")
    frame, cause = (
        (frame.iloc[:, :4], "single covariate") if first_release else (frame[9:], "one visit")
    )
    panel = vcm.Panel.from_frame(frame, subject="id", time="t", response="y")
    with pytest.raises(vcm.UnsuitableMethodError, match=cause):
        r_method("nvcssl-package").fit(panel)
