import numpy as np
import pytest

from tests.reading.samples import assert_same, build, visits
from vcm_bridge import DataError, VcmWarning

OPTIONS = {"missing": "ewma", "standardize": True, "formula": "site + age * scale(log(dose))"}


def gappy(n_subjects=9):
    rng = np.random.default_rng(1)
    frame = visits(n_subjects, times=range(12))
    frame["t"] += rng.uniform(0, 0.9, len(frame))
    frame.loc[rng.random(len(frame)) < 0.4, "dose"] = np.nan
    return frame


@pytest.mark.parametrize("half_life", [0.3, 2.0, 50.0])
def test_imputation_is_the_weighted_average_within_the_subject(half_life):
    frame = gappy().sample(frac=1, random_state=0)
    expected = frame["dose"].copy()
    for row in frame[frame["dose"].isna()].itertuples():
        known = frame[frame["id"] == row.id].dropna()
        weights = 0.5 ** (np.abs(known["t"] - row.t) / half_life)
        expected[row.Index] = np.average(known["dose"], weights=weights)
    panel = build(frame, missing="ewma", half_life=half_life)
    np.testing.assert_allclose(panel.to_frame()["dose"], expected, rtol=1e-12)
    assert f"{frame['dose'].isna().sum()} in 'dose'" in panel.notes[0]


def test_imputation_does_not_depend_on_the_unit_of_time_and_survives_long_gaps():
    frame = gappy()
    in_seconds = build(frame.assign(t=frame["t"] * 86_400), missing="ewma")
    np.testing.assert_allclose(in_seconds.z, build(frame, missing="ewma").z, rtol=1e-12)
    assert np.isfinite(build(frame, missing="ewma", half_life=1e-6).z).all()


def test_what_was_recorded_once_is_time_invariant():
    frame = visits()
    once = frame.assign(**frame[["age", "site"]].where(frame["t"] == 7))
    assert_same(build(once, missing="ewma"), build(frame))


def test_responses_are_never_imputed_and_subjects_without_a_value_are_dropped():
    frame = visits()
    frame.loc[:3, "dose"] = frame.loc[9, "y"] = np.nan
    panel = build(frame, missing="ewma")
    assert_same(panel, build(frame.dropna()))
    assert "1 in 'y'" in panel.notes[0]
    assert "1 of 6 subjects, because 's0'" in panel.notes[1]


def test_a_training_fold_is_prepared_as_if_the_rest_did_not_exist():
    frame = gappy()
    panel = build(frame, **OPTIONS)
    training, test = panel.split(panel.subject_index < 4)
    alone = build(frame[frame["id"].isin(training.subjects)], **OPTIONS)
    assert_same(training, alone)
    assert_same(test, alone.align(build(frame[frame["id"].isin(test.subjects)], missing="ewma")))
    ages = frame.groupby("id")["age"].first()
    known = ages[list(training.subjects)]
    expected = (ages[list(test.subjects)] - known.mean()) / known.std()
    np.testing.assert_allclose(test.x[:, test.x_names.index("age")], expected)


def test_a_lone_subjects_training_visits_borrow_nothing_from_the_held_out():
    frame = gappy(1)
    panel = build(frame, covariates="dose", missing="ewma")
    held_out = frame["t"].to_numpy() > 6
    training, _ = panel.split(held_out)
    assert_same(training, build(frame[~held_out], covariates="dose", missing="ewma"))


@pytest.mark.filterwarnings("ignore:Constant")
def test_new_data_get_the_levels_of_the_training_data():
    frame = visits()
    training = build(frame, factors={"site": "Oslo"})
    new = frame[frame["site"] == "Zürich"]
    assert (training.align(build(new)).column("site[Zürich]") == 1).all()
    with pytest.warns(VcmWarning, match="never saw 'Rome'"):
        assert not training.align(build(new.assign(site="Rome"))).x[:, 1:].any()
    scaled = build(new, covariates="age", standardize=True)
    assert_same(build(frame, covariates="age").align(scaled), build(new, covariates="age"))
    with pytest.raises(DataError, match="lacks 'age'"):
        training.align(build(new.drop(columns="age")))
