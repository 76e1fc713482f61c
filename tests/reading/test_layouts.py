import pandas as pd
import pytest

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import DataError

LONG = visits()
SUBJECTS = LONG[["id", "age", "site"]].drop_duplicates()


def wide(frame, pattern, measured=("y", "dose")):
    table = frame.pivot(index="id", columns="t", values=list(measured))
    table.columns = [pattern.format(name=name, time=time) for name, time in table.columns]
    return SUBJECTS.merge(table.reset_index())


@pytest.mark.parametrize(
    "pattern", ["{name}_{time}", "{name}.{time}", "{name}{time}", "{name}-{time}"]
)
def test_the_wide_layout_gives_the_long_panel(tmp_path, pattern):
    wide(LONG, pattern).to_csv(tmp_path / "wide.csv", index=False)
    assert_same(read(tmp_path / "wide.csv", layout="wide"), build(LONG))


@pytest.mark.parametrize("pattern", ["{time}", "X{time}", "day {time}"])
def test_columns_named_by_time_alone_are_the_response(pattern):
    frame = wide(LONG, pattern, ["y"]).assign(x1=range(6), x2=range(6, 0, -1))
    panel = build(
        frame, layout="wide", response="day" if "day" in pattern else "y", exclude=["x1", "x2"]
    )
    assert_same(panel, build(LONG.drop(columns="dose")))


def test_times_in_wide_names_may_be_negative_fractional_or_dates():
    long = LONG.assign(t=LONG["t"] / 2 - 7)
    assert_same(build(wide(long, "{name}_{time}"), layout="wide"), build(long))
    long = LONG.assign(t=LONG["t"].map("2024-01-{:02}".format).replace("2024-01-00", "2023-12-31"))
    assert_same(build(wide(long, "{name} {time}"), layout="wide"), build(long))


def test_an_empty_time_in_the_wide_layout_is_no_visit():
    panel = build(wide(LONG[1:], "{name}_{time}"), layout="wide")
    assert_same(panel, build(LONG[1:]))
    assert "1 times without any value were taken as no visit." in panel.notes


def test_a_wide_table_read_as_long_points_to_the_option():
    with pytest.raises(DataError, match="layout"):
        build(wide(LONG, "{name}_{time}"))


def test_subjects_join_by_id_across_formats(tmp_path):
    numbers = {f"s{i}": 10 - i for i in range(6)}
    LONG.drop(columns=["age", "site"]).replace(numbers).to_csv(tmp_path / "v.csv", index=False)
    subjects = SUBJECTS.replace(numbers).rename(columns={"id": "ID "})[::-1]
    subjects.to_excel(tmp_path / "s.xlsx", index=False)
    assert_same(read(tmp_path / "v.csv", subject_table=tmp_path / "s.xlsx"), build(LONG))
    panel = read(tmp_path / "v.csv", subject_table=subjects, filter="site != 'Bern' & t > 0")
    assert_same(panel, build(LONG.query("site != 'Bern' and t > 0")))


def test_a_bad_join_is_named_and_may_be_dropped():
    measured = LONG.drop(columns=["age", "site"])
    with pytest.raises(DataError, match="no row for 's0'"):
        build(measured, subject_table=SUBJECTS[1:])
    with pytest.raises(DataError, match="'s0' is in rows 0, 6"):
        build(measured, subject_table=pd.concat([SUBJECTS, SUBJECTS[:1]]))
    with pytest.raises(DataError, match="both have 'age', 'site'"):
        build(LONG, subject_table=SUBJECTS)
    assert_same(build(measured, subject_table=SUBJECTS[1:], missing="drop"), build(LONG[4:]))
