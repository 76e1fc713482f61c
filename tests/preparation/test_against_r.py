"""Seeded random formulas and filters, beside R's own model.matrix and subset."""

import io
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import build, read, visits
from vcm_bridge import DataError, OptionError, Panel, VcmError, VcmWarning

N_DRAWS = 120
RNG = np.random.default_rng(3)
FRAME = visits(16).assign(
    arm=np.repeat(RNG.choice(["a", "b"], 16), 4),
    stage=RNG.integers(1, 4, 64),
    flag=RNG.random(64) < 0.5,
    z=RNG.normal(size=64).round(1),
    site=lambda frame: frame["site"].str[0],
)[RNG.random(64) < 0.9]
GAPPY = FRAME.astype({"flag": object}).mask(
    (RNG.random(FRAME.shape) < 0.15) & FRAME.columns.isin(["site", "stage", "flag", "z"])
)
VARIABLES = [
    "age",
    "z",
    "site",
    "arm",
    "stage",
    "flag",
    "factor(stage)",
    "log(dose)",
    "scale(age)",
    "I(z>0)",
    "I(z^2-stage)",
    "I(site%in%c('O','B'))",
    "I(flag==TRUE)",
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def formula(rng, depth=3):
    if depth == 0 or rng.random() < 0.15:
        return pick(rng, VARIABLES)
    shape = pick(rng, ["{} + {}"] * 4 + ["{}:{}", "({}):({})", "{} * {}", "{} - {}", "({} + {})^2"])
    return shape.format(formula(rng, depth - 1), formula(rng, rng.integers(depth)))


def number(rng):
    shape = pick(rng, ["{}"] * 4 + ["{} + {}", "{} - {} / 2", "-{}^2", "{} * -{}", "abs({})"])
    return shape.format(*(pick(rng, ["z", "stage", "t", "flag", "2L", "0.3"]) for _ in range(2)))


def condition(rng, depth=3):
    if depth and rng.random() < 0.8:
        shape = pick(rng, ["{} & {}", "{} | {}", "!({})", "!{}", "({}) & ({})"])
        return shape.format(condition(rng, depth - 1), condition(rng, depth - 1))
    sign = pick(rng, ["==", "!="])
    start, ends = pick(
        rng,
        [
            (f"z + {number(rng)} {pick(rng, ['<', '<=', '>', '>=', sign])}", [number(rng)]),
            (f"z {pick(rng, ['<=', '>', sign])}", ["0.3", "-0.1", "Inf"]),
            (f"site {sign}", ["'O'", "'B'"]),
            ("site %in%", ["c('O', 'Z')", "c('B', NA)", "'O'"]),
            ("stage %in%", ["c(1, 3)", "2:3", "c(NA, 1)", "c(-1, '2')"]),
            (f"flag {sign}", ["TRUE", "F", "'FALSE'", "1"]),
            ("", ["flag", "is.na(z)", "is.na(site)", "is.na(flag)", "is.na(z + stage)"]),
        ],
    )
    return f"{start} {pick(rng, ends)}"


def in_r(frame, texts, body):
    quoted = ",\n".join(f"r'[{text}]'" for text in texts)
    code = f"""d <- read.csv(text = '{frame.to_csv(index=False)}', na.strings = "")
        d$flag <- as.logical(d$flag)
        for (text in c({quoted})) {{
          {body}
          cat("@")
        }}"""
    done = subprocess.run(["Rscript", "-"], input=code, text=True, capture_output=True, check=True)
    return done.stdout.split("@")[:-1]


def in_order(matrix):
    matrix = np.asarray(matrix, dtype=float)
    return matrix[:, np.argsort(np.arange(1, len(matrix) + 1) ** 0.5 @ matrix)]


@pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")
def test_random_formulas_give_the_columns_of_model_matrix():
    rng = np.random.default_rng(0)
    formulas = [formula(rng) for _ in range(N_DRAWS)]
    body = "write.csv(model.matrix(as.formula(paste('~', text)), d), row.names = FALSE)"
    n_refused = 0
    for text, table in zip(formulas, in_r(FRAME, formulas, body), strict=True):
        try:
            panel = build(FRAME, formula=text)
        except OptionError as error:
            assert "^ makes interactions" in str(error), text  # as in (a + a)^2
            n_refused += 1
            continue
        ours, theirs = panel.to_frame().iloc[:, 3:], pd.read_csv(io.StringIO(table)).iloc[:, 1:]
        np.testing.assert_allclose(in_order(ours), in_order(theirs), 1e-9, 1e-9, err_msg=text)
        stored = Panel.from_state(panel.to_state()).prepare(FRAME[:5]).to_frame()
        np.testing.assert_allclose(stored[ours.columns], ours[:5], err_msg=text)
    assert n_refused < N_DRAWS / 10


def test_random_filters_keep_the_rows_of_subset(tmp_path):
    rng = np.random.default_rng(0)
    filters = [condition(rng) for _ in range(N_DRAWS)]
    body = "cat(eval(parse(text = paste0('subset(d, ', text, ')')))$y)"
    GAPPY.to_csv(tmp_path / "v.csv", index=False)
    for text, kept in zip(filters, in_r(GAPPY, filters, body), strict=True):
        with warnings.catch_warnings(action="ignore", category=VcmWarning):
            try:
                ours = read(tmp_path / "v.csv", filter=text, covariates=[]).to_frame()["y"].tolist()
            except DataError as error:
                assert "No row meets" in str(error), text
                ours = []
        assert ours == [float(value) for value in kept.split()], text


def test_a_fit_saved_before_the_coding_was_stored_keeps_its_own():
    panel = build(FRAME, formula="z + scale(age) + site:dose + z:arm")
    state = panel.to_state()
    del state["preparation"]["full"]
    for moments in state["preparation"]["moments"]:
        moments[0] = moments[0][2][0]
    assert Panel.from_state(state).prepare(FRAME).to_frame().equals(panel.to_frame())


def test_a_column_may_be_a_factor_in_one_term_and_a_number_in_another():
    gappy = FRAME.assign(stage=FRAME["stage"].where(np.arange(len(FRAME)) % 7 != 1))
    panel = build(gappy, formula="relevel(factor(stage), ref = '2') + z + z:stage", missing="ewma")
    assert panel.terms[1:] == ("factor(stage)[1]", "factor(stage)[3]", "z", "z:stage")
    assert build(FRAME, formula=". - stage + factor(stage)").units["stage"]
    with pytest.warns(VcmWarning, match="built in"):
        assert len(build(FRAME, formula="factor(t)").terms) == 4


def test_t_and_f_in_a_column_are_truth_values_to_a_filter():
    frame = FRAME.assign(flag=np.where(FRAME["flag"], "T", "F"))
    assert build(frame, filter="flag == TRUE", covariates=[]).n_visits == FRAME["flag"].sum()


def test_a_column_named_as_one_of_rs_constants_is_the_column():
    frame = FRAME.rename(columns={"z": "NA", "stage": "T"})
    panel = build(frame, formula="abs(NA) + T", filter="2 == T & NA > 0 | T == 3")
    assert panel.n_visits == len(FRAME.query("stage == 2 and z > 0 or stage == 3"))


@pytest.mark.parametrize(
    "options",
    [
        {"filter": "arm != 'A'"},
        {"filter": "!(arm %in% c('A', 'b'))"},
        {"formula": "I(arm %in% c('b', 'A'))"},
    ],
)
def test_a_label_that_no_row_has_is_named(options):
    with pytest.warns(VcmWarning, match="'arm' has no label 'A'.*Did you mean 'a'"):
        build(FRAME, **options)


def test_a_filter_names_the_rows_that_it_may_have_missed():
    frame = FRAME.assign(arm=FRAME["arm"].mask(FRAME["t"] == 0, "B."))
    with pytest.warns(VcmWarning, match=r"also has 'B.', which arm == 'b' takes for another"):
        build(frame, filter="arm == 'b'", covariates=[])
    frame = FRAME.assign(status=np.select([FRAME["t"] == 28, FRAME["t"] == 0], ["left", "in"], ""))
    with pytest.warns(VcmWarning, match="To keep empty cells, write !"):
        build(frame, filter="status != 'left'", covariates=[])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "dplyr::lead(y, 1)"}, "make that column first"),
        ({"filter": "diff(z) > 0"}, r"a difference I\(x - lag"),
        ({"formula": "logit(z)"}, "'logit'. Make that column first"),
        ({"formula": "Log(dose)"}, "Did you mean 'log'"),
        ({"filter": "z != NA"}, "is.na"),
        ({"formula": "L2.z"}, r"lag\(x, 2\)"),
        ({"filter": "arm > 1"}, "'arm' as a number, but it holds labels"),
    ],
)
def test_advice_never_leads_to_another_model(options, message):
    with pytest.raises(VcmError, match=message):
        build(FRAME, **options)


@pytest.mark.parametrize("text", ["site:arm", "factor(stage) + stage", "z + age + I(z - 2 * age)"])
def test_aliased_terms_are_announced(text):
    with pytest.warns(VcmWarning, match="Aliased terms") as caught:
        panel = build(FRAME, formula=text)
    columns = np.column_stack([panel.column(term) for term in panel.terms])
    assert np.linalg.matrix_rank(columns) == len(panel.terms) - 1
    assert str(caught[0].message).split(". Each")[0].count("'") == 2


@pytest.mark.filterwarnings("error")
def test_a_large_offset_makes_no_covariate_constant_time_invariant_or_aliased():
    shifted = FRAME.assign(z=FRAME["z"] + 1e9, age=FRAME["age"] + 1e9)
    options = {"formula": "site * arm + age + z", "standardize": True}
    panel, expected = build(shifted, **options), build(FRAME, **options)
    assert (panel.x_names, panel.z_names) == (expected.x_names, expected.z_names)
    np.testing.assert_allclose(
        panel.prepare(shifted).to_frame()["z"], expected.to_frame()["z"], atol=1e-6
    )
