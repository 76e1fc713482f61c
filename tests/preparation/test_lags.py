"""lag(), beside pandas' shift within subjects."""

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.reading.samples import assert_same, build, visits
from vcm_bridge.api.predicting import prediction_table

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")
RNG = np.random.default_rng(0)
FRAME = visits(30, times=range(6)).assign(drug=RNG.choice(["a", "b", "c"], 180))
FRAME["y"] += FRAME.groupby("id")["dose"].shift().fillna(0) / 500


def shifted(frame, name, k=1):
    return frame.sort_values("t").groupby("id")[name].shift(k).reindex(frame.index)


def lags(panel, name="lag(dose)"):
    return panel.to_frame().set_index(["id", "t"])[name]


@pytest.mark.parametrize("irregular", [False, True])
def test_lags_are_the_subjects_earlier_values_whatever_the_order_of_rows(irregular):
    frame = FRAME.assign(t=FRAME["t"] + irregular * RNG.random(180)).sample(frac=1, random_state=0)
    formula = "lag(dose) + lag(y, 2) + lag(drug):age + lag(log(dose), k = 2) + I(t - lag(t))"
    by_hand = frame.assign(
        a=shifted(frame, "dose"), b=shifted(frame, "y", 2), c=shifted(frame, "drug")
    ).assign(d=np.log(shifted(frame, "dose", 2)), e=frame["t"] - shifted(frame, "t"))
    panel = build(frame, formula=formula)
    expected = build(by_hand.dropna(), formula="a + b + c:age + d + e")
    for name in ("response", "time", "x", "z"):
        np.testing.assert_allclose(getattr(panel, name), getattr(expected, name), err_msg=name)
    assert panel.response_lags == ("lag(y, 2)",)
    assert "lag(drug)[c]:age" in panel.terms
    assert "Left out 60 of 180 visits" in panel.notes[0]
    assert ("no common schedule" in panel.notes[0]) == irregular


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("times", [np.arange(6), np.array([0, 1, 2, 4, 8, 26]) * 0.1])
def test_on_a_common_schedule_a_missed_visit_gives_no_lag(k, times):
    frame, missed = FRAME.assign(t=times[FRAME["t"]]), RNG.random(180) < 0.3
    full = frame.assign(dose=frame["dose"].mask(missed))
    expected = full.assign(a=shifted(full, "dose", k)).dropna().set_index(["id", "t"])["a"]
    found = lags(build(frame[~missed], formula=f"lag(dose, {k})"), f"lag(dose, {k})")
    np.testing.assert_array_equal(found, expected)


def test_one_extra_visit_and_cohorts_that_take_turns_cost_no_lags():
    extra = pd.concat([FRAME, FRAME[:1].assign(t=2.5, dose=7.0)], ignore_index=True)
    found = lags(build(extra, formula="lag(dose)"))
    assert (len(found), found["s0", 3], found["s0", 2.5]) == (151, 7, FRAME["dose"][2])
    turns = FRAME.assign(t=2 * FRAME["t"] + FRAME.index // 6 % 2)
    assert build(turns, formula="lag(dose)").n_visits == 150


def test_a_dropped_row_still_gives_its_lag_and_no_lag_is_imputed():
    gappy = FRAME.assign(y=FRAME["y"].mask(FRAME["t"] == 2))
    found = lags(build(gappy, formula="lag(dose)", missing="drop"))
    assert found["s0", 3] == FRAME["dose"][2]
    panel = build(gappy, formula="dose + lag(y)", missing="ewma")
    assert sorted(set(panel.time)) == [1, 4, 5]
    baseline = FRAME.assign(y=FRAME["y"].mask(FRAME["t"] == 0))
    assert build(baseline, formula="lag(dose)").n_visits == 150


def test_the_lag_of_a_binary_response_is_its_event():
    frame = FRAME.assign(y=np.where(FRAME["y"] > 3, "Yes", "no"))
    panel = build(frame, formula="lag(y)", family="binomial")
    expected = shifted(frame, "y").dropna() == "Yes"
    for one in (panel, panel.prepare(frame)):
        np.testing.assert_array_equal(lags(one, "lag(y)"), expected)


def test_held_out_visits_keep_their_lags():
    panel = build(FRAME, formula="dose + lag(dose)", standardize=True)
    training, test = panel.split(panel.time == 5)
    mean, deviation = training.preparation.scaled_columns["lag(dose)"]
    np.testing.assert_allclose(lags(test) * deviation + mean, FRAME["dose"][FRAME["t"] == 4])


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    fitted = vcm.fit(build(FRAME, formula="dose + lag(dose) + lag(drug)"), "gee", constant="all")
    return vcm.Fit.load(fitted.save(tmp_path_factory.mktemp("lags") / "model.vcm"))


def test_a_delayed_effect_is_found(fit):
    row = fit.effects().loc["lag(dose)"]
    assert row["lower"] < 1 / 500 < row["upper"]
    assert row["lower"] > 0


def test_rows_without_a_lag_keep_their_places(fit):
    later = (FRAME["t"] > 0).to_numpy()
    with pytest.warns(vcm.VcmWarning, match="30 of the 180 rows to predict have no 'lag"):
        table = fit.predict_subjects(FRAME[::-1])
    assert table.index.equals(FRAME.index[::-1])
    np.testing.assert_allclose(table[::-1][later], fit.predict_subjects())
    assert table[::-1][~later].isna().all(axis=None)
    assert_same(fit.panel.prepare(fit.panel.to_frame()), fit.panel.prepare(FRAME))


def test_new_rows_take_lags_from_each_other_and_the_history_and_never_from_later(fit):
    new = pd.DataFrame({"id": "s1", "t": [1, 3, 4, 6, 8], "dose": [1, 2, 3, 4, 5], "drug": "b"})
    own = FRAME["dose"][6:12].to_numpy()
    assert lags(fit.panel.prepare(new))["s1"].to_dict() == {1: own[0], 3: own[2], 4: 2, 6: own[5]}
    with pytest.raises(vcm.DataError, match="No row to predict has 'lag"):
        fit.panel.prepare(new.assign(id="other")[:1])


def test_a_history_takes_the_place_of_the_fitted_rows(fit, tmp_path):
    row, before = FRAME[1:2].assign(id="new"), FRAME[:1].assign(id="new")
    low, high = (
        fit.predict_subjects(row, history=before.assign(dose=dose))["prediction"].item()
        for dose in (0, 1000)
    )
    assert high - low == pytest.approx(1000 * fit.curves([1])["lag(dose)"].item())
    with pytest.raises(vcm.DataError, match="No row to predict"):
        fit.predict_subjects(FRAME[1:2], history=pd.DataFrame())
    row.to_csv(tmp_path / "new.csv", index=False)
    before.assign(dose=1000).to_csv(tmp_path / "old.csv", index=False)
    table = prediction_table(fit, str(tmp_path / "new.csv"), str(tmp_path / "old.csv"), 0.95, {})
    assert table["prediction"].item() == pytest.approx(high)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "lag(dose, -1)"}, "whole number k of visits back"),
        ({"formula": "lag(dose, 1:2)"}, "term of its own"),
        ({"formula": "lag(dose, 1, default = 0)"}, r"write lag\(x\)"),
        ({"formula": "lag(dose, 6)"}, "No visit has"),
        ({"formula": "lag(lag(dose))"}, "not within another"),
        ({"formula": "lag(id)"}, "is the subject"),
        ({"formula": "lag(dos)"}, "Unknown column 'dos'"),
        ({"filter": "lag(dose) > 1"}, "among a formula's terms"),
    ],
    ids=str,
)
def test_mistakes_are_named(options, message):
    with pytest.raises(vcm.VcmError, match=message):
        build(FRAME, **options)
