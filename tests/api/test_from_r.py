"""The R interface, through the real reticulate."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm


@pytest.fixture(scope="module")
def session(tmp_path_factory, r_package):
    r_package("reticulate")
    folder = tmp_path_factory.mktemp("from_r")
    command = ["Rscript", "--vanilla", Path(__file__).with_name("from_r.R"), folder]
    environment = {**os.environ, "RETICULATE_PYTHON": sys.executable}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder


@pytest.mark.filterwarnings("ignore:.*periodic")
def test_r_gets_pythons_numbers(session):
    chicks = pd.read_csv(session / "chicks.csv")
    roles = {"subject": "Chick", "time": "Time", "formula": "log(weight) ~ Diet"}
    panel = vcm.Panel.from_frame(chicks, response="weight", factors=["Diet"], **roles)
    fit, times = vcm.fit(panel, "projection", n_basis=3, seed=1), [2, 10.5]
    curves = pd.read_csv(session / "curves.csv").pivot(index="time", columns="term")["estimate"]
    np.testing.assert_allclose(curves[list(fit.terms)], fit.curves(times))
    band = pd.read_csv(session / "bands.csv").drop(columns="term")
    np.testing.assert_allclose(band, fit.band("Diet[3]", times))
    predictions = pd.read_csv(session / "predictions.csv").prediction
    np.testing.assert_allclose(predictions, fit.predict()[[299, 0]])


def test_an_r_function_is_a_rival(session):
    scores = pd.read_csv(session / "scores.csv").set_index("method")
    assert list(scores.status) == ["ok"] * 3
    assert scores.cv_mse["shifted"] == pytest.approx(scores.cv_mse["mean-curve"] + 2**2, abs=0.05)


def test_a_rehearsal_comes_back(session):
    replicates = pd.read_csv(session / "replicates.csv").query("method == 'projection'")
    assert set(replicates.status) == {"ok"}
    assert replicates.replicate.nunique() == 2
    assert (replicates.ise > 0).all()


def test_bad_input_is_an_r_error_with_our_message(session):
    assert "'Hen'" in (session / "refusal.txt").read_text()
