import pickle
import uuid

import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import assert_same, build, visits
from vcm_bridge import DataError, OptionError, Panel, VcmError, VcmWarning
from vcm_bridge.panel.description import describe


def changed(column, row, value):
    frame = visits().astype({column: object})
    frame.loc[row, column] = value
    return frame


def test_rows_come_back_as_they_were_given():
    frame = visits().drop(columns="site").sample(frac=0.8, random_state=0).reset_index(drop=True)
    panel = build(frame)
    assert (panel.x_names, panel.z_names) == (("age",), ("dose",))
    pd.testing.assert_frame_equal(panel.to_frame(), frame, check_dtype=False)


@pytest.mark.parametrize(
    "rename",
    [
        lambda i: 2**62 - i,
        lambda i: i / 3,
        lambda i: ("site", -i),
        lambda i: uuid.UUID(int=99 - i),
        lambda i: pd.Timestamp(2020, 1, 9 - i),
        lambda i: [7, "7", "007", 7.5, "seven", (7,)][i],
    ],
)
def test_ids_may_be_anything_and_rows_in_any_order(rename):
    frame = visits()
    ids = [rename(int(name[1:])) for name in frame["id"]]
    panel = build(frame.assign(id=ids).sample(frac=1, random_state=1))
    assert_same(panel, build(frame))
    assert set(panel.subjects) == set(ids)


def test_subjects_with_equal_responses_are_ordered_by_their_covariates():
    frame = visits().assign(y=np.tile([1.0, 2, 3, 4], 6))
    assert_same(build(frame[::-1]), build(frame))


def test_index_levels_and_nullable_types_are_read():
    frame = visits()
    assert_same(build(frame.convert_dtypes().set_index(["id", "t"])), build(frame))
    assert_same(build(frame.rename_axis("record")), build(frame))


def test_a_frames_names_are_kept_to_the_letter():
    assert build(visits().rename(columns={"dose": " dose\t(mg)"})).z_names == (" dose\t(mg)",)


def test_a_panel_is_immutable_even_after_pickling_and_leaves_its_frame_alone():
    frame = visits()
    panel = build(frame, standardize=True)
    pd.testing.assert_frame_equal(frame, visits())
    frame.loc[:, ["y", "dose"]] = 0.0
    for copy in (panel, pickle.loads(pickle.dumps(panel))):
        assert_same(copy.split(copy.subject_index == 0)[0], _first_left_out(visits()))
        with pytest.raises(ValueError, match="read-only"):
            copy.z[0] = 1
        with pytest.raises(AttributeError):
            copy.z = None


def _first_left_out(frame):
    return build(frame[frame["id"] != build(frame).subjects[0]], standardize=True)


def test_the_user_can_override_what_varies():
    frame = visits()
    panel = build(frame[::-1], time_varying=["age", "site"], time_invariant="dose")
    assert panel.z_names == ("age", "site[Oslo]", "site[Zürich]")
    assert sorted(panel.x[:, 0]) == sorted(frame.loc[frame["t"] == 0, "dose"])


def test_one_subject_and_no_covariates_are_panels():
    assert build(visits(1), covariates=["dose"]).n_subjects == 1
    assert build(visits(), covariates=[]).terms == ("(Intercept)",)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (visits().assign(flat=3), "Constant.*'flat'"),
        (visits().replace({"s5": "Total"}), "'Total' in column 'id' was taken as a subject"),
        (visits().assign(y=1), "'y', is constant"),
        (changed("site", 0, "oslo."), "only in spelling.*'Oslo', 'oslo.'"),
        (visits(times=(20240105, 20240203)), "date_order"),
        (visits(12).assign(age=lambda f: f["age"] + (f.index == 9)), "only: 'age' .see row 9"),
    ],
)
def test_doubtful_data_stay_with_a_warning(frame, message):
    with pytest.warns(VcmWarning, match=message) as caught:
        panel = build(frame)
    assert str(caught[0].message) in panel.notes
    assert set(frame) - {"id", "t", "y", "site"} <= set(panel.terms)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (visits(), {"response": "dos"}, "Unknown column 'dos'. Did you mean 'dose'"),
        (visits(), {"covariates": ["age", "weight"]}, "Unknown column 'weight'"),
        (visits(), {"covariates": ["y"]}, "'y' is the response"),
        (visits(), {"time": None}, "--time"),
        (visits(), {"time": "y"}, "three different"),
        (visits(), {"mising": "drop"}, "Did you mean 'missing'"),
        (visits(), {"missing": True}, "one of 'error', 'drop', 'ewma'"),
        (visits(), {"time_range": (0, 1)}, "outside time_range"),
        (visits(), {"time_range": ("a", "b")}, "time_range"),
        (visits(), {"time_varying": ["weight"]}, "Unknown covariate 'weight'"),
        (visits()[:0], {}, "no rows"),
        ("visits.csv", {}, "read_panel"),
        (changed("dose", 5, "high"), {}, "'dose' has 'high' in row 5"),
        (changed("y", 5, "high"), {}, "'y' has 'high' in row 5"),
        (changed("t", 5, "late"), {}, "'t' has 'late' in row 5"),
        (changed("site", 5, 3), {}, "'site' has '3' in row 5, a number among text"),
        (changed("site", 5, "bern"), {}, "differ only by case"),
        (changed("dose", 5, np.inf), {}, "row 5, which is infinite"),
        (changed("dose", 5, 1e200), {}, "row 5, which is .*too large"),
        (changed("dose", [5, 9], None), {}, "2 in 'dose'; see rows 5, 9.*'drop'.*'ewma'"),
        (changed("id", 5, None), {}, "'id' has missing values in row 5"),
        (visits().assign(dose=lambda f: f["dose"].astype(str) + " mg"), {}, "remove any units"),
        (visits(9).assign(name=lambda f: "Dr " + f["id"]), {}, "looks like a name"),
        (visits().assign(seen=pd.Timestamp(2020, 1, 1)), {}, "'seen'.*dates"),
        (visits().rename(columns={"age": "dose"}), {}, "'dose' appears 2 times"),
        (visits().rename(columns={"age": "(Intercept)"}), {}, "Two terms are called"),
    ],
)
def test_bad_input_is_named(frame, options, message):
    with pytest.raises(VcmError, match=message):
        build(frame, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subject_index": np.array([0, 0, 2])}, "without gaps"),
        ({"response": np.array([1, np.nan, 2])}, r"response\[1\]"),
        ({"x": np.ones((3, 1))}, "2 rows"),
        ({"z": np.ones((3, 2)), "z_names": ["a"]}, "1 names"),
        ({"subjects": ["a", "a"]}, "distinct ids"),
    ],
)
def test_arrays_are_checked(changes, message):
    sound = {"subject_index": np.array([0, 0, 1]), "time": np.arange(3), "response": np.ones(3)}
    with pytest.raises(DataError, match=message):
        Panel.from_arrays(**{**sound, **changes})


def test_dates_count_days_and_come_back_as_dates():
    frame = visits()
    panel = build(frame.assign(t=pd.Timestamp("1970-01-11") + pd.to_timedelta(frame["t"], "D")))
    assert panel.common_times.tolist() == [10, 17, 24, 38]
    for times in (["1970-01-12"], np.datetime64("1970-01-12", "ns"), [pd.Timestamp(1970, 1, 12)]):
        assert panel.read_times(times).tolist() == [11]
    assert panel.show_times(np.array([11.0]))[0] == np.datetime64("1970-01-12")
    assert_same(build(frame.assign(t=pd.to_timedelta(frame["t"], "D"))), build(frame))
    with pytest.raises(OptionError, match="finite numbers"):
        build(frame).read_times(["1970-01-12"])
    with pytest.raises(DataError, match="dates"):
        panel.align(build(frame))


def test_the_description_says_what_was_read():
    lines = dict(describe(build(visits(), filter="t < 20")))
    assert lines["Visits"] == "18, 3 per subject"
    assert lines["Times"] == "t from 0 to 14; common to all subjects, evenly spaced"
    assert lines["Time-varying covariates"] == "1: 'dose'"
    assert lines["Factors"] == "site (3 levels, reference 'Bern')"
    assert lines["Filter"] == "t < 20"
    assert dict(describe(build(visits()[1:])))["Times"].endswith("1 of 24 visits missed")
    scattered = visits().assign(t=lambda frame: frame["t"] + np.arange(len(frame)) / 100)
    assert "irregular" in dict(describe(build(scattered)))["Times"]
