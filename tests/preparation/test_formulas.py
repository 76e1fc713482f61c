import io
import subprocess

import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import assert_same, build, visits
from vcm_bridge import VcmError

FRAME = visits(12).assign(arm=lambda f: np.where(f.index % 8 < 4, "a", "b"))
FORMULAS = [
    "age + site",
    "age * dose + site",
    "site * arm * dose",
    "(age + dose + site)^2 - age:dose",
    "dose + site:age",
    "log(dose) * arm + I(-age^2 / 10 + t) + sqrt(dose):age",
    "scale(dose) + I(2^-1 * age - dose - 1)",
    "site/dose",
    "(site + arm)/(dose + age)",
    "site/arm/dose",
    "arm + dose %in% arm",
    "pmin(dose, 900) + ifelse(age > 50, round(age), floor(dose)) + qlogis(age / 100)",
]


def by_content(matrix):
    matrix = np.asarray(matrix)
    return matrix[:, np.argsort(np.arange(1, len(matrix) + 1) ** 0.5 @ matrix)]


def test_formulas_expand_as_in_r():
    calls = ", ".join(f"~ {formula}" for formula in FORMULAS)
    code = f"""d <- read.csv(file("stdin"))
        for (f in c({calls})) {{
          write.csv(model.matrix(f, d)[, -1], row.names = FALSE)
          cat("@")
        }}"""
    printed = subprocess.check_output(["Rscript", "-e", code], input=FRAME.to_csv().encode())
    for formula, table in zip(FORMULAS, printed.split(b"@")[:-1], strict=True):
        ours = build(FRAME, formula=formula).to_frame().iloc[:, 3:]
        theirs = pd.read_csv(io.BytesIO(table))
        np.testing.assert_allclose(by_content(ours), by_content(theirs), 1e-12, err_msg=formula)


def test_terms_are_named_as_typed_and_the_response_may_be_transformed():
    frame = FRAME.rename(columns={"age": "age (`years`)"})
    formula = "exp(Y) ~ log(dose):`age (``years``)` + site"
    panel = build(frame, response="Y", formula=formula, factors={"site": "oslo"})
    assert panel.terms[1:] == ("site[Bern]", "site[Zürich]", "log(dose):age (`years`)")
    np.testing.assert_allclose(panel.to_frame()["exp(Y)"], np.exp(FRAME["y"]))


def test_the_option_for_interactions_matches_a_formula():
    frame = FRAME.drop(columns="arm").assign(pulse=np.arange(48.0))
    assert_same(build(frame, interactions="all"), build(frame, formula=".^2"))
    assert_same(build(frame, interactions="time-varying"), build(frame, formula=". + dose:pulse"))


def test_numeric_codes_may_be_a_factor_in_numeric_order():
    frame = FRAME.assign(site=np.repeat([10, 2, 1] * 4, 4))
    assert build(frame, covariates="site", factors="site").terms[1:] == ("site[2]", "site[10]")
    assert build(frame, covariates="site", factors={"site": 2}).x_names == ("site[1]", "site[10]")


@pytest.mark.parametrize(
    ("condition", "query"),
    [
        ("t >= 7 & dose < 2000", "t >= 7 and dose < 2000"),
        ("!site == 'Oslo' | t > 7 & age > 50", "site != 'Oslo' or (t > 7 and age > 50)"),
        ('site %in% c("Oslo", "Bern") && t != 7', "site != 'Zürich' and t != 7"),
        ("not (t in [0, 7]) or id == 's3'", "t > 7 or id == 's3'"),
        ("log(dose) - 1 > 5", "dose > 403.4288"),
    ],
)
def test_filters_keep_the_rows_that_meet_them(condition, query):
    assert_same(build(FRAME, filter=condition), build(FRAME.query(query)))


def test_filters_compare_dates_and_count_what_they_cannot_decide():
    frame = FRAME.assign(t=pd.Timestamp("2024-01-01") + pd.to_timedelta(FRAME["t"], "D"))
    frame.loc[[0, 1], "dose"] = np.nan
    panel = build(frame, filter="t > '2024-01-01' & dose > 0")
    assert_same(panel, build(frame[FRAME["t"] > 0].dropna()))
    assert "keeps 35 of 48 rows. Of the others, 1 lack a value" in panel.notes[0]
    assert build(frame, filter="!is.na(dose)").n_visits == 46


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "age + wieght"}, "Unknown column 'wieght'"),
        ({"formula": "age +"}, "at its end"),
        ({"formula": "age - 1"}, "intercept curve is always fitted"),
        ({"formula": "age^2"}, r"write I\(age\^2\)"),
        ({"formula": "site + dose/age"}, r"write I\(dose/age\)"),
        ({"formula": "dose/2"}, "Wrap arithmetic in I"),
        ({"formula": "log(site)"}, "'site', which is a factor"),
        ({"formula": "factor(age > 3)"}, "for a condition"),
        ({"formula": "log(t)"}, r"log\(t\)' is not finite.* rows 0, 4"),
        ({"formula": "age + I(y^2)"}, "'y' is the response"),
        ({"formula": "scale(y) ~ age"}, "left of the formula"),
        ({"formula": "(" * 500 + "age" + ")" * 500}, "nested"),
        ({"factors": {"site": "Olso"}}, "Did you mean 'Oslo'"),
        ({"filter": "t = 7"}, "compare with =="),
        ({"filter": "0 < t < 20"}, "Join two comparisons"),
        ({"filter": "t > 99"}, "No row meets"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(VcmError, match=message):
        build(FRAME, **options)


@pytest.mark.parametrize("option", ["formula", "filter"])
def test_code_is_never_run(tmp_path, monkeypatch, option):
    monkeypatch.chdir(tmp_path)
    code = "open('ran', 'w')"
    for text in (code, f"I(age + {code})", f"{{{code}}}", f'I(age + eval("{code}"))'):
        with pytest.raises(VcmError):
            build(FRAME, **{option: text})
    panel = build(FRAME.rename(columns={"age": code}), **{option: f"log(`{code}`)"})
    assert any(code in term for term in panel.terms)
    assert not list(tmp_path.iterdir())
