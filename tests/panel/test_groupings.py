"""Terms such as (1 | school): how they are read, and that they follow the visits."""

import pickle

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from vcm_bridge import DataError, OptionError
from vcm_bridge.model.folds import make_folds
from vcm_bridge.panel.grouping import places_among

pytestmark = pytest.mark.filterwarnings("error")


def pupils():
    rng, pupil = np.random.default_rng(0), np.repeat(np.arange(24), 3)
    columns = {"id": pupil, "t": np.tile([0, 1, 2], 24), "x": rng.normal(size=24)[pupil]}
    columns |= {"school": np.array(list("ABCD"))[pupil // 6], "room": pupil % 2}
    return pd.DataFrame(columns | {"rater": rng.integers(5, size=72), "y": rng.normal(size=72)})


ROWS = pupils()


def build(formula, rows=ROWS, **options):
    roles = {"subject": "id", "time": "t", "response": "y", "formula": formula}
    return vcm.Panel.from_frame(rows, **roles | options)


def ids_by_row(panel, which=0):
    one = panel.groupings[which]
    return [one.labels[k] for k in panel.as_given(one.index)]


@pytest.mark.parametrize(
    ("terms", "expected", "cluster"),
    [
        ("(1 | school)", [("school", 4, False)], "school"),
        ("(1 | school) + (0 + t | school)", [("school", 4, True)], "school"),
        ("(t || school/id)", [("school", 4, True)], "school"),
        ("(1 | school/room)", [("school", 4, False), ("school:room", 8, False)], "school"),
        ("(1 | room:factor(school))", [("room:school", 8, False)], "room:school"),
        ("(1 | rater)", [("rater", 5, False)], None),
        ("(1 | rater) + (t | school)", [("rater", 5, False), ("school", 4, True)], "school"),
    ],
)
def test_terms_give_groupings_and_the_outermost_is_the_cluster(terms, expected, cluster):
    panel = build(f"y ~ x + {terms}")
    assert [(g.name, len(g.ids), g.curve) for g in panel.groupings] == expected
    assert (panel.cluster_name, panel.terms) == (cluster, ("(Intercept)", "x"))


def test_folds_hold_whole_schools_unless_a_cluster_is_named():
    panel = build("(1 | school/room)")
    folds = pd.Series(panel.as_given(make_folds(panel, 4)))
    assert (folds.groupby(ROWS["school"]).nunique() == 1).all()
    assert build("(1 | school)", cluster="id").n_clusters == 24
    assert build(". + (1 | school/room) + (1 | rater)").terms == ("(Intercept)", "x")


def test_groups_follow_their_visits():
    panel = build("x + (1 | rater) + (t | school:room)")
    expected = (ROWS["school"] + ":" + ROWS["room"].astype(str)).tolist()
    copies = [panel, vcm.Panel.from_state(panel.to_state()), pickle.loads(pickle.dumps(panel))]
    copies += [panel.prepare(ROWS), panel.prepare(panel.to_frame())]
    copies += [panel.prepare(ROWS.rename(columns={"t": "day"}), time="day")]
    for copy in copies:
        assert (ids_by_row(copy), ids_by_row(copy, 1)) == (ROWS["rater"].tolist(), expected)
    training, test = panel.split(panel.groupings[0].index == 2)
    assert sorted(training.groupings[0].ids + test.groupings[0].ids) == [0, 1, 2, 3, 4]
    assert ids_by_row(training) == [k for k in ROWS["rater"] if k not in test.groupings[0].ids]


def test_row_order_and_the_groups_names_change_nothing():
    binary = ROWS.assign(y=(ROWS["y"] > 0) * 1)
    other = binary.sample(frac=1, random_state=1)
    other = other.assign(rater="r" + (9 - other["rater"]).astype(str), id=-other["id"])
    first, second = (build("(1 | rater)", rows, family="binomial") for rows in (binary, other))
    assert first.digest == second.digest != build("1", binary, family="binomial").digest


def test_rows_that_name_no_group_are_in_the_subjects_own_or_a_new_one():
    panel = build("x + (1 | school/room) + (1 | rater)")
    new = panel.prepare(pd.DataFrame({"id": [7, 99, 98], "t": 1, "x": 0, "room": [1, 0, None]}))
    assert ids_by_row(new, 1)[0] == "B:1"
    pairs = zip(new.groupings, panel.groupings, strict=True)
    known = [new.as_given(places_among(*pair)[pair[0].index] >= 0).tolist() for pair in pairs]
    assert known == [[True, False, False]] * 2 + [[False] * 3]
    assert len(new.groupings[0].ids) == 3


def test_groups_can_come_from_a_table_and_can_have_one():
    schools = ROWS.groupby("id", as_index=False)["school"].first()
    panel = build("x + (1 | school)", ROWS.drop(columns="school"), subject_table=schools)
    assert ids_by_row(panel) == ROWS["school"].tolist()
    raters = pd.DataFrame({"rater": range(5), "years": [3.0, 1, 4, 2, 5]})
    panel = build("years + (1 | rater)", subject_table=raters)
    assert panel.as_given(panel.column("years")).tolist() == raters["years"][ROWS["rater"]].tolist()


def test_a_missing_group_is_refused_or_dropped_with_a_note():
    rows = ROWS.assign(school=ROWS["school"].where(ROWS.index != 4))
    with pytest.raises(DataError, match=r"'school' has missing values.*would lose 1 of 72"):
        build("(1 | school)", rows)
    assert "1 of 72 rows were dropped" in " ".join(build("(1|school)", rows, missing="drop").notes)
    assert ids_by_row(build("(1 | school)", rows, time_invariant="school")) == list(ROWS["school"])


def test_a_misspelt_group_earns_a_warning_and_a_note_that_the_nesting_is_lost():
    with pytest.warns(vcm.VcmWarning, match="'school' that differ only in spelling.*'A', 'a'"):
        panel = build("(1 | school)", ROWS.assign(school=ROWS["school"].mask(ROWS.index == 4, "a")))
    assert panel.cluster_name is None
    assert "1 of 24 subjects are in several groups of school" in " ".join(panel.notes)


def test_a_grouping_that_is_the_subject_adds_nothing_and_says_so():
    panel = build("(1 | name)", ROWS.assign(name=ROWS["id"] + 100))
    assert not panel.groupings
    assert "Each group of name is one subject" in " ".join(panel.notes)


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ("(x | school)", OptionError, r"no slopes of their own in 'x'.*\(t \| school\)"),
        ("(0 | school)", OptionError, r"Write \(1 \| school\)"),
        ("(1 | school + rater)", OptionError, "Crossed groups get a term each"),
        ("x * (1 | school)", OptionError, "only be added"),
        ("(1 | t)", OptionError, "intercept's curve"),
        ("(1 | y)", OptionError, "cannot group"),
        ("(1 | shcool)", DataError, "'school'"),
        ("(1 | one)", DataError, "single group"),
        ("(1 | id:t)", DataError, "a group for each visit"),
        ("(1 | school/one)", DataError, "same groups as 'school'"),
        ("(1 | rater/id)", DataError, r"nests id in rater, but id '0'.*write \(1 \| rater\)"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_a_remedy(terms, error, message):
    with pytest.raises(error, match=message):
        build(terms, ROWS.assign(one=1))


class Plain:
    name = "plain"

    def fit(self, panel, *, seed=0):
        return vcm.fit(build("x"), "gee")


def test_a_method_gets_groups_only_if_it_declares_them():
    with pytest.raises(vcm.UnsuitableMethodError, match=r"cannot fit \(1 \| school\).*'joint'"):
        vcm.fit(build("x + (1 | school)"), Plain())
    declared = type("Declared", (Plain,), {"takes_groups": True})()
    assert vcm.fit(build("x + (1 | school)"), declared).terms == ("(Intercept)", "x")
    twice = pd.concat([ROWS, ROWS.assign(rater=4 - ROWS["rater"], y=-ROWS["y"])])
    with pytest.warns(vcm.VcmWarning, match="Repeated subject and time"):
        panel = build("x + (1 | rater)", twice)
    with pytest.raises(vcm.UnsuitableMethodError, match="differ in rater cannot be averaged"):
        vcm.fit(panel, declared)
