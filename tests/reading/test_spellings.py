"""A value is the same however it is spelled, and in whichever precision it is stored."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vcm_bridge as vcm
from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import DataError, VcmWarning
from vcm_bridge.notation.ids import match_ids

pytestmark = pytest.mark.filterwarnings("error")
FRAME = visits(8)
NUMBER = FRAME.index // 4 + 1
LATE = FRAME["t"] > 7


@pytest.mark.parametrize("form", ["{}.0", "{},00", "{}e+00"])
def test_two_spellings_of_an_id_are_one_subject_and_one_cluster(tmp_path, form):
    def spelled(numbers):
        return np.where(LATE, numbers.map(form.format), numbers.map(str))

    FRAME.assign(id=spelled(NUMBER), pen=spelled(NUMBER % 3 + 1))[::-1].to_csv(tmp_path / "v.csv")
    panel = read(tmp_path / "v.csv", cluster="pen")
    assert_same(panel, build(FRAME))
    assert (sorted(panel.subjects), panel.n_clusters) == (list("12345678"), 3)
    assert "several spellings" in panel.notes[0]


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (FRAME["id"].mask(LATE, FRAME["id"].str.upper()), "differ only in spelling.*'s0', 'S0'"),
        (np.where(LATE, NUMBER.map("00{}".format), NUMBER.map(str)), "spelling.*'1', '001'"),
        (NUMBER.map("1.2345{}E+15".format), "lost their last digits"),
        (NUMBER * 1e17, "lost their last digits"),
    ],
)
def test_ids_that_may_be_one_or_several_earn_a_warning(ids, message):
    with pytest.warns(VcmWarning, match=message):
        build(FRAME.assign(id=ids))


def test_a_number_finds_its_id_in_any_spelling_and_text_only_its_own():
    known = ["0007", "8.0", "1.10", "1e+05", "02", "2", "2024-01-05"]
    wanted = [7, "8", 1.1, 100000, 2, pd.Timestamp("2024-01-05"), 9]
    assert match_ids(wanted, known).tolist() == [0, 1, 2, 3, 5, 6, -1]
    assert match_ids(["7", "1.1", "002"], known).tolist() == [-1, -1, -1]


def test_padded_ids_are_found_in_new_rows_history_and_tables_of_subjects(tmp_path):
    padded, plain = FRAME.assign(id=NUMBER.map("{:04}".format)), FRAME.assign(id=NUMBER)
    padded.drop(columns="age").to_csv(tmp_path / "v.csv")
    panel = read(tmp_path / "v.csv", subject_table=plain[["id", "age"]].drop_duplicates())
    assert panel.digest == build(FRAME[["id", "t", "y", "site", "dose", "age"]]).digest
    fit = vcm.fit(build(padded[:24], covariates="dose"), "ridge")
    expected = fit.predict_subjects(padded, history=padded)
    assert not expected.equals(fit.predict_subjects(padded, history=padded[:0]))
    pd.testing.assert_frame_equal(fit.predict_subjects(plain, history=padded), expected)
    with pytest.warns(VcmWarning, match="6 ids were predicted as new subjects.*'1' does '0001'"):
        fit.predict_subjects(FRAME.assign(id=NUMBER.map(str)))


def test_long_integer_ids_with_a_gap_survive_parquet(tmp_path):
    ids = pd.array(2**60 + NUMBER, dtype="Int64")
    ids[0] = None

    table = pa.Table.from_pandas(FRAME.assign(id=ids)).replace_schema_metadata()
    pq.write_table(table, tmp_path / "v.parquet")
    assert read(tmp_path / "v.parquet", missing="drop").n_subjects == 8


@pytest.mark.parametrize("code", ["-99.0", "-99,00", "−99", "-9.9e+01"])
@pytest.mark.parametrize("options", [{}, {"factors": "smoker"}, {"formula": "factor(smoker)"}])
def test_a_missing_code_matches_by_value_in_any_role(code, options):
    smoker = np.where(FRAME.index % 5 == 0, code, np.where(FRAME.index % 4 < 2, "0", "1"))
    frame = FRAME.assign(smoker=smoker)
    expected = build(frame[smoker != code], **options)
    assert_same(build(frame, na_values=[-99], missing="drop", **options), expected)


def test_missing_codes_may_be_given_by_column(tmp_path):
    frame = FRAME.assign(age=FRAME["age"].mask(NUMBER == 1, 99), id=NUMBER + 95)
    frame.loc[9, "dose"], frame.loc[13, "y"] = 99, -1
    expected = build(frame.drop(index=[9, 13]))
    for codes in ({"dose": 99, "y": [-1, -2]}, [-1, {"dose": ["99"]}]):
        panel = build(frame, na_values=codes, missing="drop")
        assert_same(panel, expected)
    stored = vcm.Panel.from_state(panel.to_state())
    assert stored.prepare(frame, missing="drop").n_visits == len(frame) - 1
    wide = frame.pivot(index="id", columns="t", values="y").add_prefix("y_").reset_index()
    assert build(wide, layout="wide", na_values={"y": -1}).n_visits == len(frame) - 1
    with pytest.raises(DataError, match="na_values: Unknown column 'dos'"):
        build(frame, na_values={"dos": 99})


def test_a_date_may_be_a_missing_code():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(FRAME["t"], "D")
    frame = FRAME.assign(t=days.mask(FRAME.index == 3, pd.Timestamp("1900-01-01")))
    assert_same(build(frame, na_values="1900-01-01", missing="drop"), build(frame.drop(index=3)))


@pytest.mark.parametrize("form", ["dta", "parquet", "widened", "printed"])
def test_single_precision_is_compared_as_it_was_typed(tmp_path, form):
    typed = FRAME[["id", "t", "y"]].assign(dose=np.resize([0.1, 0.3, 0.7, -99.9, 1.1], 32))
    single, path = typed.astype({"dose": "f4"}), tmp_path / "v"
    {
        "dta": lambda: single.to_stata(path, write_index=False),
        "parquet": lambda: single.to_parquet(path),
        "widened": lambda: single.astype({"dose": float}).to_parquet(path),
        "printed": lambda: single.astype({"dose": float}).to_csv(path, float_format="%.8g"),
    }[form]()
    options = {"na_values": [-99.9], "missing": "drop"}
    for condition in ("dose <= 0.3", "0.7 <= dose", "dose %in% c(0.1, 1.1)", "dose != 0.3"):
        found, expected = (
            read(path, filter=condition, **options),
            build(typed, filter=condition, **options),
        )
        assert found.n_visits == expected.n_visits
    panel = build(typed, factors="dose", **options)
    assert_same(panel.align(read(path, **options)), panel)
    if form in ("dta", "parquet"):
        assert_same(read(path, factors="dose", **options), panel)


def test_measured_singles_and_sums_of_doubles_stay_as_they_are():
    noise = np.random.default_rng(0).normal(size=32).astype("f4")
    assert (build(FRAME.assign(dose=noise)).to_frame()["dose"] == noise.astype(float)).all()
    frame = FRAME.assign(dose=np.where(LATE, 0.1 + 0.2, FRAME["t"] / 100))
    assert build(frame, filter="dose <= 0.3").n_visits == 16


def test_dotted_labels_are_separate_levels():
    frame = FRAME.assign(line=np.resize(np.repeat(["1.1", "1.10", "1.2", "2.0", "2"], 4), 32))
    with pytest.warns(VcmWarning, match=r"differ only in spelling.*'1.1', '1.10'"):
        panel = build(frame, formula="factor(line)")
    assert panel.terms[1:] == ("line[1.10]", "line[1.2]", "line[2]")
    assert panel.prepare(frame[4:8]).column("line[1.10]").all()
    assert build(frame, filter="line == '1.10'", covariates=[]).n_subjects == 2
    with pytest.raises(DataError, match=r"cannot tell the levels '1.1', '1.10' apart"):
        panel.prepare(frame.astype({"line": float}))


@pytest.mark.parametrize(
    "labels", [["<6m", ">6m"], ["10mg", "20mg"], ["<18", "18-64", "65+"], ["1st", "2nd", "3rd"]]
)
def test_classes_that_start_as_numbers_are_a_factor(labels):
    frame = FRAME.assign(site=np.resize(np.repeat(labels, 4), 32))
    assert_same(build(frame), build(frame, factors="site"))
