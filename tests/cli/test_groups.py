"""Groups from a file to the report and to predictions, beside the analysis of variance."""

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.cli.test_fit_and_predict import run
from vcm_bridge.evaluation.compare.field import choose_field
from vcm_bridge.evaluation.compare.settings import DEFAULT_METHODS, Settings
from vcm_bridge.evaluation.entrants import make_entrants

pytestmark = pytest.mark.usefixtures("short_chains")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each of 15 schools has 6 pupils, and each of those is seen once by each of 12 raters."""
    folder, rng = tmp_path_factory.mktemp("groups"), np.random.default_rng(0)
    pupil, time = np.divmod(np.arange(1080), 12)
    rows = pd.DataFrame({"id": pupil, "t": time, "school": pupil // 6})
    rows = rows.assign(rater=(pupil + time) % 12, y=rng.normal(0, 0.5, 1080))
    for name, spread in ("school", 1), ("rater", 0.7), ("id", 0.5):
        rows["y"] += rng.normal(0, spread, 90)[rows[name]]
    rows.assign(school=rows["school"].map("<b>{}".format)).to_csv(folder / "a.csv", index=False)
    data = f"{folder}/a.csv --subject id --time t --response y --formula (1|school)+(1|rater)"
    assert run(f"fit {data} --out {folder}/out") == 0
    return folder


def test_the_report_has_the_groups_effects_and_variances(folder):
    rows, effects = pd.read_csv(folder / "a.csv"), pd.read_csv(folder / "out/groups.csv")
    variances = vcm.Fit.load(folder / "out/model.vcm").variances()["variance"]
    for name, own in effects.groupby("grouping"):
        averages = rows.groupby(rows[name].astype(str))["y"].mean()[own["group"]] - rows["y"].mean()
        np.testing.assert_allclose(own["estimate"] - own["estimate"].mean(), averages, atol=0.15)
        assert variances[name] == pytest.approx(averages.var(), rel=0.25)
    report = (folder / "out/report.html").read_text()
    assert 'id="groups"' in report and f"{variances['rater']:.3f}" in report


def test_a_new_pupil_is_predicted_by_the_school_and_the_rater(folder, capsys):
    rows = pd.read_csv(folder / "a.csv")
    rows.assign(id=rows["id"] + 100).to_csv(folder / "new.csv", index=False)
    rows.assign(id=rows["id"] + 100).drop(columns="school").to_csv(folder / "b.csv", index=False)
    errors = []
    for name in ("new", "b"):
        assert run(f"predict {folder}/out {folder}/{name}.csv --out {folder}/found.csv") == 0
        errors.append(np.mean((pd.read_csv(folder / "found.csv")["prediction"] - rows["y"]) ** 2))
    assert errors[0] < 0.55 < 0.9 < errors[1]  # the pupils and the noise make 0.5
    assert "".join(capsys.readouterr()).count("name no school") == 1


def test_a_comparison_defaults_to_methods_that_take_groups(folder):
    panel = vcm.Fit.load(folder / "out/model.vcm").panel
    settings = Settings(entrants=make_entrants(DEFAULT_METHODS), default_methods=True)
    labels = [one.label for one in choose_field(panel, settings)[0]]
    assert labels == ["joint", "glmer", "mean-curve"]
