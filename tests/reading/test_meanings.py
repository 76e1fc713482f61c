"""Baselines given once, months, formulas from mixed models, and what a remedy would cost."""

import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import DataError, OptionError, VcmWarning

pytestmark = pytest.mark.filterwarnings("error")
FRAME = visits()
ONCE = FRAME.assign(**FRAME[["age", "site"]].where(FRAME["t"] == 0))
MONTHS = pd.Series(pd.PeriodIndex(pd.Period("2023-10") + FRAME["t"] // 7 * 3))
DATED = FRAME.assign(t=MONTHS.dt.start_time)


@pytest.mark.parametrize("missing", ["drop", "ewma"])
def test_baselines_outlive_the_row_that_gives_them(tmp_path, missing):
    options = {"time_invariant": ["age", "site"], "missing": missing}
    ONCE.assign(y=ONCE["y"].where(ONCE["t"] > 0))[::-1].to_csv(tmp_path / "v.csv")
    assert_same(read(tmp_path / "v.csv", **options), build(FRAME.query("t > 0")))
    condition = "t > 0 & age > 40"
    assert_same(build(ONCE, filter=condition, **options), build(FRAME, filter=condition))
    assert_same(build(ONCE, **options).prepare(ONCE), build(FRAME).prepare(FRAME))


def test_remedies_state_their_cost():
    costs = "--time-invariant age,site.*'drop' would lose 18 of 24 rows.*'ewma' would impute 36"
    with pytest.raises(DataError, match=costs):
        build(ONCE)
    with pytest.warns(VcmWarning, match="Dropped 18 of 24 rows.*--time-invariant"):
        build(ONCE, missing="drop")
    with pytest.raises(DataError, match="'drop' would lose 18 of 24 rows"):
        build(FRAME.assign(id=FRAME["id"].where(FRAME["t"] == 0)))


@pytest.mark.parametrize(
    "form", ["%Y-%m", "%Ym%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%y", "%Y %b", "%YQ%q", "Q%q %Y"]
)
def test_months_and_quarters_are_dates(form):
    assert_same(build(FRAME.assign(t=MONTHS.dt.strftime(form))), build(DATED))


@pytest.mark.parametrize(
    ("form", "order"),
    [("%Y%m", "ymd"), ("%Y.%m", "ymd"), ("%Y%m010000", "ymd"), ("01%m%Y", "dmy"), ("%m%Y", "mdy")],
)
def test_packed_dates_earn_a_warning_whose_remedy_works(form, order):
    packed = FRAME.assign(t=MONTHS.dt.strftime(form).astype(float))
    with pytest.warns(VcmWarning, match=f"look like dates.*'{order}'"):
        build(packed)
    assert_same(build(packed, date_order=order), build(DATED))


@pytest.mark.parametrize("times", [(2010, 2011, 2012), (2010, 2010.25, 2010.5), (1e5, 2e5, 3e5)])
def test_years_and_large_numbers_are_plain_times(times):
    assert not build(visits(times=times), date_order="ymd").dated


@pytest.mark.parametrize(
    "condition", ["t >= 2024", "t %in% c(2023, 2024)", "2024 < t + 1", "t > '2024'", "age > t"]
)
def test_a_date_is_never_compared_with_a_number(condition):
    for options in ({"filter": condition}, {"formula": f"I({condition})"}):
        with pytest.raises(OptionError, match="compares a date with something that is none"):
            build(DATED, **options)


def test_a_plain_count_of_days_since_1970_is_taken_with_a_warning():
    with pytest.warns(VcmWarning, match="days since 1970: '2024-01-01'"):
        assert_same(build(DATED, filter="t >= 19723"), build(DATED, filter="t >= '2024-01-01'"))


def test_dates_compare_with_dates_and_their_differences_with_numbers():
    assert build(DATED, filter="t == '2024-01-01'").n_visits == 6
    started = DATED.assign(start=pd.Timestamp("2023-10-01"))
    assert build(started, filter="t - start > 100", exclude="start").n_visits == 12


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("y ~ age + Error(id)", "Leave it out"),
        ("y ~ s(t, by=dose, k = 5)", "Write dose in its place"),
        ("y ~ age + s(id, bs='re')", "Leave it out"),
        ("y ~ site * poly(t, 2)", "Leave it out"),
        ("y ~ site * splines::ns(t, df = 3)", "Leave it out"),
        ("y ~ te(age, t)", r"write s\(age\)"),
        ("y ~ age + factor(id)", "curves in time"),
    ],
)
def test_formulas_of_mixed_models_get_an_answer_that_teaches(formula, advice):
    with pytest.raises(OptionError, match=f"built in.*{advice}"):
        build(FRAME, formula=formula)


@pytest.mark.parametrize("term", ["(1|id)", "(1 + t | id)", "(t || ID)"])
def test_a_subjects_own_level_and_trend_add_nothing(term):
    assert_same(build(FRAME, formula=f"y ~ age + {term}"), build(FRAME, formula="age"))
    assert build(FRAME, formula=f"y ~ {term}").terms == ("(Intercept)",)


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("s(site, bs = 're')", r"Write \(1 \| site\).*option cluster"),
        ("(dose | site)", "no slopes of their own in 'dose'"),
        ("(dose | id)", "no slopes of their own in 'dose'"),
    ],
)
def test_other_random_effects_are_not_said_to_be_built_in(term, advice):
    with pytest.raises(OptionError, match=f"cannot have .*{advice}"):
        build(FRAME, formula=f"y ~ age + {term}")


def test_factor_works_in_a_formula_and_a_function_of_time_earns_a_warning():
    frame = FRAME.assign(site=np.repeat([3, 1, 2, 3, 1, 2], 4))
    expected = build(frame, formula="site * age", factors={"site": 2})
    assert_same(build(frame, formula="as.factor(site) * age", factors={"site": 2}), expected)
    assert_same(build(frame, formula="relevel(factor(site), ref = '2') * age"), expected)
    with pytest.warns(VcmWarning, match="built in"):
        build(FRAME, formula="age * log1p(t)")


def test_the_time_as_a_term_is_kept_with_a_warning_that_gives_the_formula_to_write():
    with pytest.warns(VcmWarning, match=r"built in.*then site \+ age"):
        panel = build(FRAME, formula="y ~ site*t + age")
    assert np.array_equal(panel.column("t"), panel.time)


def test_a_binary_or_count_response_earns_a_note():
    for response, kind in ((FRAME["y"] > 0, "two values"), (np.arange(24) % 5, "count")):
        (note,) = build(FRAME.assign(y=response)).notes
        assert kind in note
        assert "model is linear" in note
    assert not build(FRAME).notes
