import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import DataError, Panel, VcmWarning

pytestmark = pytest.mark.filterwarnings("error")
FRAME = visits().assign(y=lambda frame: np.exp(frame["y"]))
PREPARATIONS = [
    {"exclude": "site"},
    {"exclude": "site", "standardize": True},
    {"factors": {"site": "Oslo"}, "missing": "ewma", "standardize": True},
    {"formula": "log(y) ~ site * scale(log(dose)) + I(age + t)"},
]


def terms(panel):
    return panel.to_frame()[sorted(panel.terms[1:])].to_numpy()


def stored(state):
    if isinstance(state, dict):
        return {key: stored(value) for key, value in state.items()}
    if isinstance(state, np.ndarray):
        assert state.dtype.kind in "fi"
        return state.copy()
    return json.loads(json.dumps(state, allow_nan=False))


@pytest.mark.parametrize("options", PREPARATIONS)
@pytest.mark.parametrize("rows", [[5], [20, 3, 9, 2], [4, 4]])
def test_any_rows_get_the_terms_that_they_had_in_the_panel(options, rows):
    panel = build(FRAME, **options)
    expected = panel.to_frame().iloc[rows]
    for model in (panel, Panel.from_state(stored(panel.to_state()))):
        for frame in (FRAME.iloc[rows], expected):
            new = model.prepare(frame)
            np.testing.assert_array_equal(terms(new), terms(panel)[rows])
            np.testing.assert_array_equal(new.to_frame().iloc[:, :3], expected.iloc[:, :3])
            assert model.align(new) is new
        bare = model.prepare(FRAME.iloc[rows].drop(columns=["y", "id"]))
        np.testing.assert_array_equal(terms(bare), terms(panel)[rows])
        assert (bare.has_response, bare.n_subjects) == (False, len(rows))


@pytest.mark.parametrize("options", PREPARATIONS)
def test_a_panel_rebuilt_from_its_frame_is_not_prepared_twice(options):
    panel = build(FRAME, **options)
    rebuilt = build(panel.to_frame(), response=panel.response_name)
    np.testing.assert_array_equal(terms(panel.align(rebuilt)), terms(panel))


def test_other_subjects_that_look_standardized_earn_a_warning():
    other = build(visits(12, seed=1), exclude="site", standardize=True).to_frame()
    with pytest.warns(VcmWarning, match="'age', 'dose' look standardized"):
        build(FRAME, exclude="site", standardize=True).prepare(other)


@pytest.mark.parametrize("formula", ["age", "age * dose", "site * age + log(dose)"])
@pytest.mark.parametrize("saved", [False, True])
def test_edited_rows_of_a_standardized_frame_are_scaled_once(formula, saved):
    panel = build(FRAME, formula=formula, standardize=True)
    ages = FRAME["age"][::4]
    expected = panel.prepare(FRAME[:3].assign(age=ages.mean() + 0.7 * ages.std(), t=3))
    edited = panel.to_frame()[:3].assign(age=0.7, t=3, id="new")
    if saved:
        edited.attrs.clear()
    if saved and formula == "age":  # nothing is left to tell by
        with pytest.warns(VcmWarning, match="look standardized already"):
            panel.prepare(edited)
        with pytest.raises(DataError, match="'age' look standardized"):
            panel.prepare(FRAME.assign(age=panel.to_frame()["age"] / 2))
        return
    with pytest.warns(VcmWarning, match="disagree") if "*" in formula else nullcontext():
        np.testing.assert_allclose(terms(panel.prepare(edited)), terms(expected))


def test_a_standardized_frame_with_a_column_in_raw_units_is_refused():
    panel = build(FRAME, exclude="site", standardize=True)
    with pytest.raises(DataError, match="'age' seem to be in the data's own units"):
        panel.prepare(panel.to_frame().assign(age=50))
    restored = panel.to_frame().assign(age=FRAME["age"], dose=FRAME["dose"])
    np.testing.assert_array_equal(terms(panel.prepare(restored)), terms(panel))


@pytest.mark.parametrize(
    "formula", ["log(age)", "log(age) + log(dose)", "site * age", "age * dose"]
)
def test_a_term_follows_the_column_that_it_is_made_of(formula):
    panel = build(FRAME, formula=formula)
    stale = panel.to_frame().assign(age=FRAME["age"] + 10)
    with pytest.warns(VcmWarning, match="age.* disagree with the columns"):
        found = panel.prepare(stale)
    np.testing.assert_allclose(terms(found), terms(panel.prepare(FRAME.assign(age=stale["age"]))))


def test_new_rows_keep_their_own_baselines_and_only_gaps_are_filled():
    panel = build(FRAME, time_invariant=["site", "age"])
    rows = FRAME.iloc[[0, 0, 0]].assign(site=["Bern", "Oslo", "Zürich"], age=[50, None, 60])
    found = panel.prepare(rows).to_frame()
    assert found[["site[Oslo]", "site[Zürich]", "age"]].to_numpy().tolist() == [
        [0, 0, 50],
        [1, 0, 50],
        [0, 1, 60],
    ]
    with pytest.warns(VcmWarning, match="holds 'age', 'site' at each subject's first value"):
        assert panel.prepare(rows.assign(t=[0, 7, 14])).column("age").tolist() == [50, 50, 60]


def test_reading_options_carry_over_and_the_filter_does_not(tmp_path):
    FRAME.assign(id=FRAME["id"].str[1:]).to_csv(tmp_path / "v.csv")
    panel = read(tmp_path / "v.csv", filter="t < 20", na_values=-9, missing="drop")
    later = FRAME[FRAME["t"] > 20].assign(id=range(6), y=[1, -9, 2, None, 3, 4])
    new = panel.prepare(later)
    assert new.subjects == tuple("012345")
    assert np.isnan(new.response).tolist() == [False, True, False, True, False, False]
    assert new.time_map == panel.time_map
    assert panel.prepare(tmp_path / "v.csv", filter="t > 10").n_visits == 12
    with pytest.raises(DataError, match="6 in 'dose'"):
        panel.prepare(later.assign(dose=-9))
    with pytest.raises(DataError, match="lacks 'age'"):
        panel.prepare(later.drop(columns="age"))


def test_gaps_are_imputed_as_learnt_and_a_guess_is_announced():
    gappy = FRAME.assign(dose=FRAME["dose"].where(FRAME.index != 1))
    panel = build(gappy, missing="ewma")
    np.testing.assert_array_equal(terms(panel.prepare(gappy[:4])), terms(panel)[:4])
    with pytest.warns(VcmWarning, match="no value of 'dose'"):
        assert panel.prepare(gappy[1:2]).column("dose") == pytest.approx(gappy["dose"].mean())


def test_known_subjects_need_no_second_table():
    measured = FRAME.drop(columns=["age", "site"])
    panel = build(measured, subject_table=FRAME[["id", "age", "site"]].drop_duplicates())
    np.testing.assert_array_equal(terms(panel.prepare(measured[7:13])), terms(panel)[7:13])
    with pytest.raises(DataError, match="for the new subjects 'new'"):
        panel.prepare(measured[:1].assign(id="new"))


@pytest.mark.parametrize(
    ("fitted", "given"),
    [
        (["01", "02", "10"], [1, 2, 10]),
        ([1, 2, 10], ["01", "02", "10"]),
        (["TRUE", "FALSE"], [1, 0]),
    ],
)
@pytest.mark.parametrize("factors", [("code", None), ("code", "code"), (None, "code")])
def test_levels_match_however_either_side_was_read(fitted, given, factors):
    def coded(labels):
        return FRAME.assign(code=np.resize(np.array(labels, dtype=object), len(FRAME)))

    panel = build(coded(fitted), covariates="code", factors=factors[0])
    other = build(coded(given), covariates="code", factors=factors[1])
    np.testing.assert_array_equal(terms(panel.align(other)), terms(panel))
    np.testing.assert_array_equal(terms(panel.prepare(coded(given))), terms(panel))


def test_a_state_keeps_ids_dates_clusters_and_what_folds_learn_from():
    day = pd.Timestamp("2024-01-05") + pd.to_timedelta(FRAME["t"], "D")
    ids = [("site", int(name[1:])) for name in FRAME["id"]]
    panel = build(FRAME.assign(t=day, id=ids), cluster="site", standardize=True)
    state = stored(panel.to_state())
    copy = Panel.from_state(state)
    pd.testing.assert_frame_equal(copy.to_frame(), panel.to_frame())
    assert (copy.digest, copy.time_map, copy.steps) == (panel.digest, panel.time_map, panel.steps)
    assert_same(copy.split(copy.subject_index < 2)[1], panel.split(panel.subject_index < 2)[1])
    for damage in ({"x": state["x"][1:]}, {"preparation": {"terms": 1}}):
        with pytest.raises(DataError, match="damaged"):
            Panel.from_state(state | damage)
