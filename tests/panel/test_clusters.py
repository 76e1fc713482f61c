import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import assert_same, build, visits
from vcm_bridge import DataError, OptionError, Panel, UnsuitableMethodError
from vcm_bridge.model.folds import make_folds


def trials(n_animals=7):
    frame = visits(3 * n_animals)
    number = frame["id"].str[1:].astype(int)
    return frame.assign(animal=(number // 3).map("rat {}".format), trial=number % 3)


def animals(panel):
    return [panel.cluster_ids[k] for k in panel.cluster_index]


def test_the_cluster_is_recorded_and_is_no_covariate():
    frame = trials().drop(columns="trial")
    panel = build(frame, cluster="animal")
    assert_same(panel, build(frame, exclude="animal"))
    assert (panel.n_clusters, panel.cluster_name) == (7, "animal")
    assert animals(panel) == frame.groupby("id")["animal"].first()[list(panel.subjects)].tolist()
    assert panel.digest != build(frame, exclude="animal").digest
    assert build(panel.to_frame(), cluster="animal").digest == panel.digest
    with pytest.raises(OptionError, match="'animal' is the cluster"):
        build(frame, cluster="animal", covariates=["animal"])
    with pytest.raises(DataError, match="Did you mean 'animal'"):
        build(frame, cluster="animl")


def test_labels_and_row_order_change_nothing_even_where_subjects_have_the_same_data():
    frame = trials().drop(columns="trial")
    measured = ["y", "age", "site", "dose"]
    frame.loc[12:15, measured] = frame.loc[:3, measured].to_numpy()
    renamed = frame.assign(animal=-frame["animal"].str[4:].astype(int))[::-1]
    one, other = build(frame, cluster="animal"), build(renamed, cluster="animal")
    assert one.subjects == other.subjects
    assert one.digest == other.digest


def test_folds_hold_whole_clusters_and_parts_keep_theirs():
    panel = build(trials(), cluster="animal", standardize=True)
    folds = make_folds(panel, 5, seed=3)
    assert set(folds) == set(range(5))
    assert (pd.Series(folds).groupby(panel.clusters[panel.subject_index]).nunique() == 1).all()
    training, test = panel.split(folds == 0)
    assert training.n_clusters + test.n_clusters == 7
    assert not set(training.to_frame()["animal"]) & set(test.to_frame()["animal"])
    with pytest.raises(UnsuitableMethodError, match=r"Too few clusters.*'animal' has 2"):
        make_folds(build(trials(2), cluster="animal"))


@pytest.mark.parametrize("subject", [["animal", "trial"], "animal,trial"])
def test_several_columns_name_a_subject(subject):
    panel = build(trials(), subject=subject, cluster="animal", exclude="id")
    assert panel.digest == build(trials(), cluster="animal", exclude="trial").digest
    assert "rat 2/1" in panel.subjects
    assert panel.prepare(panel.to_frame()).subjects[0] == "rat 0/0"


def test_errors_give_the_flags_for_nested_curves():
    frame = trials().drop(columns=["id", "site"])
    with pytest.raises(DataError, match=r"Repeated.*--subject animal,trial --cluster animal"):
        build(frame, subject="animal")
    with pytest.raises(DataError, match=r"one cluster.*--subject animal,trial"):
        build(frame, subject="trial", cluster="animal")
    with pytest.raises(DataError, match="'animal' has missing values in rows 0, 1"):
        build(trials().assign(animal=lambda f: f["animal"].where(f.index > 3)), cluster="animal")


def test_a_second_table_may_give_the_clusters_or_describe_them():
    frame = trials().drop(columns="trial")
    expected = build(frame, cluster="animal")
    by_subject = frame[["id", "animal"]].drop_duplicates()[::-1]
    panel = build(frame.drop(columns="animal"), cluster="animal", subject_table=by_subject)
    assert panel.digest == expected.digest
    by_animal = pd.DataFrame({"animal": frame["animal"].unique(), "weight": np.arange(7.0)})
    panel = build(frame, cluster="animal", subject_table=by_animal[::-1])
    assert panel.digest == build(frame.merge(by_animal), cluster="animal").digest


def test_arrays_take_any_labels():
    arrays = np.arange(3), np.zeros(3), np.array([3.0, 2, 1])
    panel = Panel.from_arrays(*arrays, cluster_index=["a", "a", "b"])
    assert (panel.clusters.tolist(), animals(panel)) == ([0, 1, 1], ["b", "a", "a"])
    with pytest.raises(DataError, match="each of the 3 subjects"):
        Panel.from_arrays(*arrays, cluster_index=[0, 1])


def test_a_factor_and_each_of_its_interactions_are_units():
    panel = build(visits(), formula="site * dose + age")
    named = {unit: [panel.terms[j] for j in places] for unit, places in panel.units.items()}
    assert named == {
        "site": ["site[Oslo]", "site[Zürich]"],
        "age": ["age"],
        "dose": ["dose"],
        "site:dose": ["site[Oslo]:dose", "site[Zürich]:dose"],
    }
    assert len(build(visits(), formula="site:age").units["site:age"]) == 3
    assert len(build(visits(), interactions="all").units["age:site"]) == 2
