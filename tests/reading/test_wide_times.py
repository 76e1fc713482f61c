import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import build
from vcm_bridge import DataError, VcmWarning

pytestmark = pytest.mark.filterwarnings("error")


def wide(names, **options):
    names = names.split() if isinstance(names, str) else names
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4, len(names))), columns=names)
    return frame, build(frame.assign(id=list("abcd")), layout="wide", **options)


def numbered(stem, first, last):
    return " ".join(f"{stem}{k}" for k in range(first, last + 1))


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("X.4 X.2 X0 X2", [-4, -2, 0, 2]),
        ("X.4 X.2 X.0.5", [-4, -2, -0.5]),
        ("X0 X.25 X.5 X1", [0, 0.25, 0.5, 1]),
        ("X0 X1 X2", [0, 1, 2]),
        ("X0 X1e.04 X1 X1e.05", [0, 1e-4, 1, 1e5]),
        ("y..4 y.0 y.0.5", [-4, 0, 0.5]),
        ("y_.4 y_0 y_04", [-4, 0, 4]),
        ("y.4 y0 y4", [-4, 0, 4]),
        ("y-4 y0 y4", [-4, 0, 4]),
        ("y-0 y-4 y-8", [0, 4, 8]),
        ("y--4 y-0 y-4", [-4, 0, 4]),
        ("−1 0 +1", [-1, 0, 1]),
        ("-1. 0. 1e-05 1.500000000000000000e+00", [-1, 0, 1e-5, 1.5]),
        ("y_np.float64(-0.5) y_np.float64(0.5)", [-0.5, 0.5]),
        ("y_0 y_0,5 Y_1", [0, 0.5, 1]),
        ("y[1] y[2]", [1, 2]),
        ("y_week0 y_week4", [0, 4]),
        ("y_0wk y_4wk", [0, 4]),
        ("week0_y week4_y", [0, 4]),
        ("Day.0.5.Y Day.2.Y", [0.5, 2]),
        ("X.4_y X0_y X4_y", [-4, 0, 4]),
        ("0wk_y 4wk_y", [0, 4]),
        ("t1y t2y", [1, 2]),
        ("1970-01-02_y 1970-02-01_y", [1, 31]),
        (["y (1 week)", "y (4 weeks)"], [1, 4]),
        ("X1970.01.02 X1970.02.01", [1, 31]),
        ("y_1970-01 y_1970-02", [0, 31]),
        (["Jan 1970", "Feb 1970"], [0, 31]),
    ],
)
def test_times_in_any_spelling(names, times):
    frame, panel = wide(names)
    assert (panel.common_times.tolist(), panel.terms[1:]) == (times, ())
    first = panel.to_frame().query("id == 'a'")
    assert first["y"].tolist() == frame.iloc[0].tolist()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("X0 X2 X.4", "'X.4' are unclear"),
        ("y_m4 y_m2 y_0 y_2 y_4", "'y_m4', 'y_m2' look like part of the response"),
        ("y_0 y_1 y_2 y_3 pc_1 pc_2 pc_3", "'pc' were taken as times.*time_invariant"),
        ("week_m4_y week0_y week4_y", "'week_m4_y' look like part of the response"),
        ("y_0 y_0_5 y_1", "'y_0_5' look like part"),
        ("y_1 y_1.0 y_2", "'y_1' and 'y_1.0' have the same time"),
        ("T0 T2 T4", "set response to 'T'"),
    ],
)
def test_columns_that_do_not_fit_their_series_are_named(names, message):
    with pytest.raises(DataError, match=message):
        wide(names)


@pytest.mark.parametrize("names", ["y_0 y_1 y_final", "y0 y1 y_lag1", "0 1 5HT", "X0 X7 X25OHD"])
def test_a_column_that_resembles_the_response_without_a_time_is_named_and_kept(names):
    stray = names.split()[-1]
    with pytest.warns(VcmWarning, match=f"'{stray}' look like part"):
        assert wide(names)[1].x_names == (stray,)


@pytest.mark.parametrize("options", [{}, {"formula": "age"}, {"covariates": "age"}])
@pytest.mark.parametrize(
    "names",
    [
        "y_0m y_3m y_6m y_1y y_2y",
        "y_1m y_2m y_1y y_2y",
        "m0_y m3_y m6_y y1_y y2_y",
        "y_day1 y_day2 y_day3 y_week1 y_week2",
    ],
)
def test_times_in_two_units_are_refused_whatever_the_options(names, options):
    with pytest.raises(DataError, match=r"look like part of the response.*units differ"):
        wide(f"{names} age", **options)


def test_a_visit_without_a_time_is_not_left_out_in_silence():
    with pytest.warns(VcmWarning, match=r"'y_baseline' look like part.*left out"):
        wide("y_baseline y_1 y_2 age", formula="age")
    assert "'y_meds'" in wide("y_meds y_1 y_2 age", formula="age")[1].notes[-1]
    assert wide("y_1m y_2m d_1y d_2y")[1].x_names == ("d_1y", "d_2y")
    assert wide("y_1y y_2y")[1].common_times.tolist() == [1, 2]


def test_two_digit_years_run_on_across_2000():
    with pytest.warns(VcmWarning, match="two-digit years, and were read as 1998 to 2001"):
        _, panel = wide("y98 y99 y00 y01 d98 d99 d00 d01")
    assert (panel.common_times.tolist(), panel.z_names) == ([1998, 1999, 2000, 2001], ("d",))
    with pytest.warns(VcmWarning, match="two-digit years on both sides of 2000"):
        wide("y00 y01 y98 y99")
    with pytest.warns(VcmWarning, match="may mean a school or financial year"):
        wide("y_2003-04 y_2004-05")
    with pytest.warns(VcmWarning, match="out of order, as if they ran into the next"):
        wide("y_11 y_12 y_1 y_2")
    assert wide("y_00 y_07 y_14 y_90")[1].common_times.tolist() == [0, 7, 14, 90]


def test_numbered_names_that_meet_some_times_by_chance_are_baselines():
    assert wide("y_0 y_7 y_14 il6 il7 il14")[1].x_names == ("il6", "il7", "il14")


@pytest.mark.parametrize(
    ("names", "varying"),
    [
        ("y_0 y_0.3 y_7 d_0.0 d_0.30000000000000004 d_07", ["d"]),
        ("y_0 y_7 d.0 d.7 x1.0 x1.7 e0 e7", ["d", "x1", "e"]),
        ("y_week0 y_week4 d_week0 d_week4", ["d"]),
        ("X1990 X1991 gdp_1990 gdp_1991", ["gdp"]),
        (f"{numbered('y_', 1, 7)} {numbered('d_', 0, 7)}", ["d"]),
        ("y_2 y_4 d_0 d_2 d_4 d_6", ["d"]),
    ],
)
def test_covariates_match_times_by_value(names, varying):
    frame, panel = wide(names)
    assert (list(panel.z_names), panel.x_names) == (varying, ())
    last = panel.to_frame().query("id == 'a'")[varying[-1]].iloc[-1]
    assert last == frame.iloc[0, -2 if names.endswith("d_6") else -1]
    assert ("d_0 " in names) == any("Not used" in n and "'d_0'" in n for n in panel.notes)


@pytest.mark.parametrize(("stem", "count"), [("pc_", 3), ("x", 8), ("snp_", 30)])
def test_numbered_baselines_stay_apart_and_are_named(stem, count):
    _, panel = wide(f"{numbered('y_', 1, 8)} {numbered(stem, 1, count)}")
    assert (len(panel.x_names), panel.z_names) == (count, ())
    assert f"'{stem}1' to '{stem}{count}'" in panel.notes[-1]


def test_the_user_can_say_otherwise():
    names = "y_1 y_2 y_3 y_4 pc_1 pc_2"
    assert wide(names, time_varying="pc", missing="drop")[1].z_names == ("pc",)
    assert wide("y_1 y_2 pc_1 pc_2", time_invariant=["pc_1", "pc_2"])[1].x_names == ("pc_1", "pc_2")
    frame, panel = wide(names, filter="y_1 > -0.6")
    assert panel.n_visits == 4 * (frame["y_1"] > -0.6).sum() < 16


@pytest.mark.parametrize("word", ["week", ""])
def test_names_may_put_the_time_first(word):
    names = [f"{word}{time}_{name}" for name in ("dose", "il6", "y") for time in (0, 4, 8)]
    _, panel = wide([*names, "age"])
    _, usual = wide("dose_0 dose_4 dose_8 il6_0 il6_4 il6_8 y_0 y_4 y_8 age")
    assert panel.to_frame().equals(usual.to_frame())
