import numpy as np
import pytest

from tests.reading.samples import ROLES, assert_same, build, visits
from vcm_bridge import DataError, VcmError, load_dataset
from vcm_bridge.datasets.source import load_panel


@pytest.mark.parametrize(
    ("name", "file", "n", "p"),
    [("yeast", "yeast47.RData", 47, 96), ("yeast542", "yeast542.RData", 542, 106)],
)
def test_yeast_has_its_published_shape(shared_file, name, file, n, p):
    shared_file(file)
    panel = load_dataset(name)
    assert (panel.x.shape, panel.z_names) == ((n, p), ())
    assert panel.common_times.tolist() == list(range(0, 120, 7))


def test_dti_has_first_scans_or_all_with_the_person_as_cluster(shared_file):
    shared_file("DTI.RData")
    first, every = load_dataset("dti"), load_dataset("dti-scans")
    assert (first.n_subjects, first.n_visits, first.x[:, 0].sum()) == (142, 142 * 93 - 2, 100)
    assert (every.n_subjects, every.n_clusters, every.x_names) == (
        382,
        142,
        ("case", "sex[female]"),
    )


def test_gravitropism_has_every_marker_filled_in(shared_file):
    shared_file("grav2.zip")
    panel = load_dataset("gravitropism")
    assert (panel.x.shape, set(panel.x.ravel())) == ((162, 234), {0, 1})
    assert panel.common_times.tolist() == list(range(0, 481, 2))
    assert "1.4%" in panel.notes[0]


def test_pbc_keeps_every_visit_and_says_how():
    panel = load_dataset("pbc")
    assert (panel.n_subjects, panel.n_visits, panel.x_names) == (312, 1945, ("trt", "age", "sex"))
    assert not {"futime", "status", "bili"} & set(panel.terms)
    assert panel.to_frame()["log_bili"][0] == pytest.approx(np.log(14.5))
    assert "chol" in panel.notes[0]
    assert "73 in 'platelet'" in panel.notes[1]
    assert load_dataset("pbc", covariates=["platelet"], missing="drop").n_visits == 1945 - 73


def test_pbc_without_r_says_so(no_r):
    with pytest.raises(DataError, match="Install R"):
        load_dataset("pbc")


def test_simulated_keeps_its_truth_only_while_that_is_true():
    panel = load_dataset("simulated")
    assert (
        panel.digest == load_dataset("simulated", 0).digest != load_dataset("simulated", 1).digest
    )
    assert load_dataset("simulated", exclude=["x30"]).truth is not None
    assert load_dataset("simulated", exclude=["x1"]).truth is None
    assert load_dataset("simulated", standardize=True).truth is None


def test_a_specs_paths_start_at_its_folder(tmp_path):
    frame = visits()
    frame.drop(columns="age").to_csv(tmp_path / "v.csv")
    frame[["id", "age"]].drop_duplicates().to_csv(tmp_path / "s.csv")
    options = {**ROLES, "subject_table": "s.csv", "covariates": ["age", "site", "dose"]}
    assert_same(load_panel("v.csv", options, tmp_path), build(frame))


def test_a_misspelt_data_set_is_named():
    for load in (load_dataset, lambda name: load_panel(name, {})):
        with pytest.raises(VcmError, match="Did you mean 'yeast'"):
            load("yeats")
