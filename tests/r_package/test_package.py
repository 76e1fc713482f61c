"""The R package as R checks it, and its answers against Python's and glm's."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vcm_bridge as vcm

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning")


@pytest.fixture(scope="module")
def session(run_r, tmp_path_factory):
    folder = tmp_path_factory.mktemp("session")
    run_r(folder, HERE / "first_session.R")
    return folder


@pytest.fixture(scope="module")
def fit(session):
    return vcm.Fit.load(session / "chicks.vcm")


def test_r_cmd_check_is_clean(checked):
    log = (checked / "00check.log").read_text()
    assert log.rstrip().endswith("Status: OK"), log
    assert "Pr(>|t|)" in (checked / "vcmbridge-Ex.Rout").read_text()  # the examples did run


def test_the_vignette_does_the_tutorial_in_r_alone(checked):
    folder = checked / "vcmbridge" / "doc"
    assert "python" not in (folder / "vcmbridge.R").read_text()
    page = re.sub("<(?!img)[^>]*>", "", (folder / "vcmbridge.html").read_text())
    assert "[1] &quot;Diet&quot;" in page and page.count("<img") == 4
    assert re.search(r"21\s+3\s+2\d\d \(\d+ to \d+\)", page)  # the table for the paper


def test_a_fit_prints_briefly_and_its_summary_as_that_of_lm(session):
    assert len((session / "fit.txt").read_text().splitlines()) < 20
    summary = (session / "summary.txt").read_text()
    assert re.search(r"Estimate Std. Error +df t value Pr\(>\|t\|\)", summary)
    assert re.search(r"\nDiet\[3\] .*\*\*", summary) and re.search(r"\nDiet +[\d<]", summary)


def test_the_effects_are_pythons(session, fit):
    expected = fit.effects(level=0.9).loc[list(fit.terms)]
    tidy, table = (pd.read_csv(session / f"{name}.csv") for name in ("effects", "table"))
    assert list(tidy.term) == list(fit.terms)
    columns = ["estimate", "std.error", "p.value", "conf.low", "conf.high"]
    assert_allclose(tidy[columns], expected[["estimate", "se", "p_value", "lower", "upper"]], 1e-6)
    expected["t"] = expected.estimate / expected.se
    order = ["estimate", "se", "df", "t", "p_value", "estimate", "lower", "upper"]
    assert_allclose(table, expected[order], 1e-6)
    assert_allclose(pd.read_csv(session / "slope.csv"), fit.slope("Diet[3]", [7]), 1e-6)


def test_predictions_follow_the_rows_and_random_effects_the_subjects(session, fit):
    visits, chicks = (pd.read_csv(session / f"{name}.csv") for name in ("visits", "chicks"))
    assert_allclose(visits["predict"], fit.predict(chicks))
    assert_allclose(visits[["fit", "lwr", "upr"]], fit.predict_subjects(chicks), 1e-6)
    assert_allclose(visits.fitted + visits.residuals, np.log(chicks.weight))
    own = pd.read_csv(session / "ranef.csv").set_index("subject").value
    day = chicks.Time == 14
    assert_allclose(own[chicks.Chick[day]], (visits.fitted - visits["predict"])[day], atol=1e-6)


def test_draws_keep_their_chains_and_loo_its_subjects(session, fit):
    draws = pd.read_csv(session / "draws.csv").pivot(index=".chain", columns=".iteration")
    assert_allclose(draws["Diet[3][1]"], fit.draws([14], ["Diet[3]"])[..., 0, 0], 1e-6)
    assert_allclose(pd.read_csv(session / "loo.csv").elpd_loo, fit.loo().pointwise.elpd, atol=0.02)


def test_families_offsets_and_weights_mean_what_they_do_in_glm(session):
    ours, theirs = pd.read_csv(session / "families.csv").to_numpy().T
    assert len(ours) == 15
    assert_allclose(ours, theirs, atol=1e-5)


def test_a_study_is_pythons(session):
    design = {"n_subjects": [20, 40], "n_times": 6, "n_invariant": 3, "n_active": 1}
    expected = vcm.study({"methods": ["ridge"], "design": design}, replicates=2).replicates
    replicates = pd.read_csv(session / "replicates.csv")
    assert set(replicates.method) == {"ridge", "few"}
    assert_allclose(replicates.query("method == 'ridge'").ise, expected.ise)


def test_bad_input_is_refused_by_name(session):
    refusals = (session / "refusals.txt").read_text().splitlines()
    causes = ["probit", "quasipoisson", "each row", "re.form", "Diet[9]", "ridge"]
    assert all(cause in text for cause, text in zip(causes, refusals, strict=True)), refusals


def test_results_survive_a_new_r_process(run_r, session):
    assert run_r(session, HERE / "later_session.R").endswith("The results are whole.")
