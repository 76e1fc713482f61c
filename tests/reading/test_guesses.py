"""No guess about times, ids or codes is made without a word, and clean data get none."""

from datetime import date, time

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import DataError, VcmWarning

pytestmark = pytest.mark.filterwarnings("error")
FRAME = visits()


def timed(*times):
    return visits(times=times)


@pytest.mark.parametrize("years", [(1962, 1968, 1974), (1951, 1955), (1998, 2003), (1929, 1941)])
@pytest.mark.parametrize("form", ["%d/%m/%y", "%d-%b-%y 00:00"])
def test_two_digit_years_lie_together_and_in_the_past(years, form):
    dates = [pd.Timestamp(year, 6, 15) for year in years]
    panel = build(timed(*(one.strftime(form) for one in dates)), date_order="dmy")
    assert_same(panel, build(timed(*dates)))
    assert f"read as {years[0]} to {years[-1]}" in panel.notes[0]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([f"15.06.{(date.today().year + k) % 100}" for k in (3, 5)], "two-digit.*in the future"),
        (["Mar-08", "Mar-15", "Mar-22", "Apr-05"], "March 2008, and may mean a day, 8 March"),
        (["Mar-01", "Mar-02", "Mar-03"], "may mean a day"),
        ([98, 99, 0, 1], "two-digit years on both sides of 2000"),
    ],
)
def test_times_that_may_mean_something_else_earn_a_warning(times, message):
    with pytest.warns(VcmWarning, match=message):
        build(timed(*times))


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["2003-04", "2004-05", "2005-06"], [2003, 2004, 2005]),
        (["1999/00", "2012/2013"], [1999, 2012]),
        (["Week 2", "week 4", "Wk12"], [2, 4, 12]),
        (["Day -7", "Day 0", "Day 14"], [-7, 0, 14]),
        (["Visit-1", "Visit-2"], [1, 2]),
        (["0.5 h", "1 hour", "2 hrs"], [0.5, 1, 2]),
        (["0:00", "6:00", "36:00"], [0, 0.25, 1.5]),
        (["6:00 AM", "12:00 PM", "6:00 PM"], [0.25, 0.5, 0.75]),
    ],
)
def test_times_in_one_unit_are_numbers(texts, numbers):
    panel = build(timed(*texts))
    assert_same(panel, build(timed(*numbers)))
    assert "were read as" in panel.notes[0]
    assert panel.prepare(timed(*texts)[:1]).time.tolist() == numbers[:1]


def test_units_never_mix_within_a_column_or_between_a_fit_and_its_new_rows():
    for times in (("Day 1", "Week 2"), ("Baseline", "Week 2", "Week 4")):
        with pytest.raises(DataError, match="one unit"):
            build(timed(*times))
    with pytest.raises(DataError, match=r"'Day 14'.*the fit's times are in weeks"):
        build(timed("Week 1", "Week 2")).prepare(timed("Day 14"))


def test_a_workbooks_times_of_day_count_days(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [FRAME.columns, *timed(time(6), time(12), 1.25).to_numpy()]:
        book.active.append(list(row))
    for cell in book.active["B"][1:]:
        cell.number_format = "h:mm"
    book.save(tmp_path / "v.xlsx")
    assert_same(read(tmp_path / "v.xlsx"), build(timed(0.25, 0.5, 1.25)))


@pytest.mark.parametrize(
    ("shown_as", "step"), [("TIMEPT8.", 7), ("YEARGRP.", 7), ("DATEFMT", 7), ("TIME8.", 7 / 86_400)]
)
def test_a_sas_format_counts_by_its_whole_name(tmp_path, shown_as, step):
    frame = FRAME[["id", "t", "y"]].astype({"t": float})
    pyreadstat.write_xport(frame, str(tmp_path / "v.xpt"), variable_format={"t": shown_as})
    panel = read(tmp_path / "v.xpt")
    assert (panel.dated, panel.common_times[1]) == (False, pytest.approx(step))


def arms(rng, regular, name="drug"):
    frame = visits(24, times=range(6)).drop(columns=["site", "dose"])
    number = frame.index // 6
    jitter = rng.uniform(0, 0.3, 144) if regular else rng.uniform(0, 6, 144) - frame["t"]
    groups = {name: np.array(["a", "b", "c"])[number // 8]}
    return frame.assign(id=number % 8, t=frame["t"] + jitter, **groups)


@pytest.mark.parametrize(
    ("regular", "name", "dropped"),
    [(True, "drug", "age"), (False, "drug", []), (False, "arm", "age")],
)
def test_ids_that_restart_in_each_arm_earn_a_warning_whose_remedy_works(regular, name, dropped):
    frame = arms(np.random.default_rng(0), regular, name).drop(columns=dropped)
    with pytest.warns(VcmWarning, match=rf"back and forth within each id.*\['{name}', 'id'\]"):
        build(frame, covariates=[])
    assert build(frame, subject=[name, "id"], covariates=name).n_subjects == 24


def test_covariates_that_do_change_earn_no_warning():
    rng = np.random.default_rng(0)
    frame = visits(200, times=range(8))
    treated, number = rng.random(1600) < 0.5, frame.index // 8
    build(
        frame.assign(
            treated=treated,
            treated_by_age=treated * frame["age"],
            night=frame["t"] % 2,
            arm=(frame["t"] // 4 + number) % 2,  # a cross-over
            stroke=(number < 3) & (frame["t"] > 4),
            count=rng.negative_binomial(1, 0.05, 1600),
            change=rng.integers(-9, 10, 1600),
        )
    )


def test_a_baseline_that_differs_in_a_few_subjects_is_named_with_them():
    frame = visits(283)
    frame.loc[[5, 50, 500], "age"] += 1
    with pytest.warns(VcmWarning, match="3 of 283.*'age'.*'s1', 's12', 's125'.*time_invariant"):
        build(frame)
    assert "age" in build(frame, time_invariant="age").x_names


@pytest.mark.parametrize(
    ("name", "code"), [("y", -999), ("y", 99), ("dose", -9), ("dose", 9999), ("age", 999.9)]
)
def test_a_code_for_missing_that_nobody_declared_earns_a_warning(name, code):
    frame = FRAME.assign(**{name: FRAME[name].mask(FRAME.index < 4, code)})
    with pytest.warns(VcmWarning, match=f"'{name}' has {code} in rows 0, 1, 2.*na_values"):
        build(frame)


def test_nine_is_a_code_beside_zero_and_one_and_not_among_doses():
    with pytest.warns(VcmWarning, match="'dose' has 9 in"):
        build(FRAME.assign(dose=np.resize([0, 1, 1, 0, 9], 24)))
    build(FRAME.assign(dose=np.resize([0, 1, 3, 0, 9], 24)))
