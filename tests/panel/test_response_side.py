"""Weights, offsets, shares and the event of a binary response, however they are written."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import vcm_bridge as vcm
from tests.reading.samples import build
from vcm_bridge.cli.app import main
from vcm_bridge.families.observations import Observations

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")
AS_GLM = {"working": "independence", "constant": "all", "within": "none", "n_basis": 1}

QUICK = {"joint": {"n_draws": 20}, "gee": {}, "ridge": {}}


def trial(n_subjects=40, seed=0):
    rng, size = np.random.default_rng(seed), 5 * n_subjects
    frame = pd.DataFrame({"id": np.arange(size) // 5, "t": np.arange(size) % 5})
    frame = frame.assign(
        arm=np.where(frame["id"] % 2, "drug", "control"),
        x=rng.normal(size=size).round(2),
        days=rng.integers(20, 60, size),
        w=rng.integers(1, 5, size),
        n=rng.integers(4, 12, size),
    )
    eta = 0.7 * (frame["id"] % 2) + 0.4 * frame["x"] + rng.normal(0, 0.5, n_subjects)[frame["id"]]
    frame = frame.assign(
        y=eta + rng.normal(size=size),
        b=rng.binomial(1, expit(eta - 0.3)),
        k=rng.binomial(frame["n"], expit(eta)),
        count=rng.poisson(frame["days"] / 20 * np.exp(eta)),
    )
    return frame.assign(f=frame["n"] - frame["k"], word=np.where(frame["b"], "Yes", "no"))


FRAME = trial()


def binary(frame=FRAME, formula="b ~ arm", **options):
    return build(frame, response="b", formula=formula, family="binomial", **options)


@pytest.mark.parametrize("method", ["joint", "gee", "ridge"])
@pytest.mark.parametrize(("response", "family"), [("b", "binomial"), ("count", "poisson")])
def test_only_the_ratios_of_weights_matter(method, response, family):
    options = {"response": response, "formula": "arm", "family": family}
    small, large, plain = (
        vcm.fit(build(FRAME, **options, weights=weights), method, **QUICK[method])
        for weights in ("w", "w * 1024", None)
    )
    np.testing.assert_allclose(large.curves(), small.curves(), atol=1e-8)
    np.testing.assert_allclose(large.predict_subjects(FRAME[:3]), small.predict_subjects(FRAME[:3]))
    # These weights have nothing to do with the responses, so they add only a little noise.
    effects = [fit.curves()["arm[drug]"].mean() for fit in (small, plain)]
    assert effects[0] == pytest.approx(effects[1], abs=0.35)


def test_new_and_held_out_rows_keep_the_fitted_unit_of_weight():
    panel, heavy = binary(weights="w"), FRAME[FRAME["w"] == 4]
    for rows in (panel.prepare(heavy), panel.align(binary(heavy, weights="w"))):
        np.testing.assert_allclose(Observations.of(rows).weights, 4 / FRAME["w"].mean())
    training, test = panel.split(panel.weights == 4)
    assert training.relative_weights.mean() == pytest.approx(1)
    np.testing.assert_allclose(test.relative_weights, 4 / training.weights.mean())


def test_a_binary_panel_stored_without_a_unit_keeps_its_weights_as_they_were_fitted():
    state = binary(weights="w").to_state()
    assert vcm.Panel.from_state(state).relative_weights.mean() == pytest.approx(1)
    del state["weight_unit"]
    np.testing.assert_array_equal(vcm.Panel.from_state(state).relative_weights, state["weights"])


def test_weights_that_may_count_repeats_earn_a_warning():
    with pytest.warns(vcm.VcmWarning, match="not as counts of repeats.*trials"):
        binary(weights="w")
    with warnings.catch_warnings(action="error"):
        binary(weights="w / 2.5")
        build(FRAME, formula="arm", weights="w")


def test_a_surveys_weights_are_for_gee_and_a_mixed_model_says_so():
    frame = trial(200)
    common = frame["id"] // 2 % 2 == 0  # nine tenths of the population, in whom the arm adds 2
    frame = frame.assign(y=frame["y"] + 2 * common * (frame["id"] % 2), w=np.where(common, 9, 1))
    panel = build(frame, formula="arm + x", weights="w")
    fit = vcm.fit(panel, "gee")
    assert fit.effects().loc["arm[drug]", "estimate"] == pytest.approx(0.7 + 1.8, abs=0.35)
    assert not any("survey" in text for text in fit.warnings)
    assert any("survey" in text for text in vcm.fit(panel, n_draws=20).warnings)


@pytest.mark.parametrize(("weights", "warned"), [("w", False), ("exp(x)", True)])
def test_very_unequal_weights_earn_a_binary_mixed_model_a_warning(weights, warned):
    said = vcm.fit(binary(weights=weights), unpenalized=["arm"], n_draws=20).warnings
    assert ["very unequal" in text for text in said if "weights" in text] == [True] * warned


SHARES = FRAME.assign(share=FRAME["k"] / FRAME["n"]).assign(rough=lambda f: f["share"].round(2))


@pytest.mark.parametrize(
    "options",
    [
        {"response": "k", "formula": "cbind(k, f) ~ arm"},
        {"response": "k", "formula": "cbind(k, n - k) ~ arm"},
        {"response": "n", "formula": "cbind(n - f, f) ~ arm"},
        {"response": "k", "formula": "arm", "trials": "k + f"},
        {"response": "k", "formula": "k / n ~ arm", "weights": "n"},
        {"response": "k", "formula": "I(k / (k + f)) ~ arm", "weights": "k + f"},
        {"response": "share", "formula": "arm", "weights": "n"},
        {"response": "rough", "formula": "arm", "weights": "n"},
    ],
    ids=str,
)
def test_successes_and_trials_may_be_written_in_any_of_rs_ways(options):
    panel = build(SHARES, family="binomial", **options)
    stored = vcm.Panel.from_state(panel.to_state())
    for one in (panel, stored.prepare(SHARES), stored.prepare(panel.to_frame())):
        given = np.argsort(one.rows)
        np.testing.assert_array_equal(one.response[given], FRAME["k"])
        np.testing.assert_array_equal(one.trials[given], FRAME["n"])
        assert one.weights is None


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("f", {"response": "k", "formula": "cbind(k, f) ~ arm", "family": "binomial"}),
        ("days", {"response": "count", "formula": "offset(log(days / 7))", "family": "poisson"}),
        ("x", {"response": "b", "formula": "arm", "offset": "x / 50", "family": "binomial"}),
        ("x", {"formula": "y - x ~ arm"}),
        ("w", {"formula": "arm", "weights": "1 / w"}),
    ],
)
def test_a_missing_code_is_seen_in_whatever_a_response_or_a_size_is_made_of(column, options):
    coded = FRAME.assign(**{column: FRAME[column].mask(FRAME.index.isin([3, 50, 77]), 999)})
    assert build(coded, **options, na_values=999, missing="drop").n_visits == 197
    with pytest.raises(vcm.DataError, match=r"Missing values: 3 in .*rows 3, 50, 77"):
        build(coded, **options, na_values={column: 999})
    with pytest.warns(vcm.VcmWarning, match=f"'{column}' has 999"):
        build(coded, **options)


@pytest.mark.parametrize("method", ["gee", "joint"])
@pytest.mark.parametrize(("response", "family"), [("b", "binomial"), ("count", "poisson")])
def test_an_offset_takes_its_share_of_an_effect(method, response, family):
    options = {"response": response, "family": family}
    settings = (
        AS_GLM if method == "gee" else {"constant": "all", "unpenalized": ["x"], "n_draws": 50}
    )
    plain, shifted = (
        vcm.fit(build(FRAME, **options, formula=formula), method, **settings)
        for formula in ("x", "x + offset(x / 2) + offset(3 + 0 * x)")
    )
    gaps = plain.effects()["estimate"] - shifted.effects()["estimate"]
    reach = 1e-6 if method == "gee" else 0.15
    np.testing.assert_allclose(gaps, [3, 0.5], atol=reach)
    np.testing.assert_allclose(shifted.predict(FRAME), plain.predict(), atol=3 * reach)


def test_the_offset_of_a_gaussian_response_is_subtracted_with_a_warning():
    with pytest.warns(vcm.VcmWarning, match="offset, 2 . x, was subtracted"):
        panel = build(FRAME, formula="arm + offset(2 * x)")
    for one in (panel, panel.prepare(FRAME)):
        np.testing.assert_allclose(one.to_frame()["y - (2 * x)"], FRAME["y"] - 2 * FRAME["x"])


def test_the_dot_leaves_out_what_the_response_and_its_sizes_are_made_of():
    frame = FRAME[["id", "t", "k", "f", "days", "x"]]
    options = {"response": "k", "family": "binomial", "weights": "exp(x)"}
    assert build(frame, formula="cbind(k, f) ~ . + offset(days / 9)", **options).terms[1:] == ("x",)


@pytest.mark.parametrize(
    ("values", "options", "event"),
    [
        (pd.Categorical(FRAME["b"], [1, 0]), {}, 0),
        (pd.Categorical(FRAME["b"].astype(str), ["1", "0", "9"]), {}, 0),
        (pd.Categorical(FRAME["b"] == 1, [True, False]), {}, 0),
        (FRAME["b"], {"factors": {"b": 1}}, 0),
        (FRAME["b"], {"formula": "factor(b, levels = c(1, 0)) ~ arm"}, 0),
        (FRAME["b"] + 1, {"formula": "factor(b) ~ arm"}, 1),
        (FRAME["b"] + 1, {"factors": {"b": 2}}, 0),
        (FRAME["word"], {}, 1),
        (FRAME["word"], {"formula": "relevel(factor(b), ref = 'Yes') ~ arm"}, 0),
        (FRAME["word"].replace({"no": "échec", "Yes": "succès"}), {}, 1),
    ],
)
def test_the_event_is_decided_once_and_stated(values, options, event):
    frame = FRAME.assign(b=values)
    panel, expected = binary(frame, **options), (FRAME["b"] == event).to_numpy()
    assert "counts as 1" in " ".join(panel.notes)
    stored, own = vcm.Panel.from_state(panel.to_state()), panel.to_frame()
    again = panel.align(binary(own.assign(arm=frame["arm"])))
    for one in (panel, stored.prepare(frame), stored.prepare(own), again):
        np.testing.assert_array_equal(one.response[np.argsort(one.rows)], expected)
    for rows in (frame, own):
        assert panel.prepare(rows[expected]).response.all()
        assert not panel.prepare(rows[~expected]).response.any()


def test_a_reversed_response_survives_a_file_and_a_panel_read_the_plain_way(tmp_path):
    panel = binary(factors={"b": 1})
    panel.to_frame().to_csv(tmp_path / "own.csv", index=False)
    for one in (panel.prepare(tmp_path / "own.csv"), panel.align(binary())):
        np.testing.assert_array_equal(one.response[np.argsort(one.rows)], 1 - FRAME["b"])


def test_a_condition_on_labels_is_a_response():
    panel = build(FRAME, response="word", formula="word == 'no' ~ arm", family="binomial")
    assert panel.response.sum() == panel.prepare(FRAME).response.sum() == (FRAME["b"] == 0).sum()


@pytest.mark.parametrize("error", [1e-15, -1e-15, 1e-7])
def test_counts_may_have_rounding_errors(error):
    off = FRAME.assign(**{k: FRAME[k] * (1 + error) + error for k in ("k", "n", "b")})
    for options in ({"response": "k", "trials": "n"}, {"response": "b"}):
        exact, panel = (build(f, formula="x", family="binomial", **options) for f in (FRAME, off))
        assert panel.digest == exact.digest
        assert panel.prepare(off).response.sum() == exact.response.sum()
    arrays = vcm.Panel.from_arrays([0, 0], [0, 1], [0, 7 + error], family="poisson")
    assert arrays.response.tolist() == [0, 7]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "k", "formula": "k / n ~ arm"}, "share, name its trials under weights"),
        ({"response": "share", "weights": "w"}, "no number of successes.*cbind"),
        ({"response": "k", "formula": "cbind(k, f) ~ arm", "trials": "n"}, "trials already"),
        ({"response": "k", "formula": "cbind(k, f) ~ x", "family": "poisson"}, "family='binomial'"),
        ({"offset": "log(x)"}, r"The offset, log\(x\), is not finite"),
        ({"offset": "log(x)", "missing": "drop"}, "The offset"),
        ({"offset": "z / 2"}, "Unknown column 'z'"),
        ({"formula": "arm * offset(x)"}, "can only be added"),
        ({"family": "poisson", "exposure": "days", "offset": "log(days)"}, "count it twice"),
        ({"family": "poisson", "exposure": 3}, "Unknown column '3'"),
        ({"family": "poisson", "formula": "b + 7.0001 ~ x"}, "has [78].0001 "),
        ({"weights": "1 / (w - 1)"}, "is not finite"),
        ({"weights": "2 * arm"}, "weights uses 'arm' as a number"),
    ],
    ids=str,
)
def test_a_mistake_is_named_as_the_user_made_it(options, message):
    with pytest.raises(vcm.VcmError, match=message):
        build(SHARES, **{"response": "b", "formula": "arm", "family": "binomial", **options})


def test_new_rows_are_asked_for_the_columns_that_an_offset_is_made_of():
    with pytest.raises(vcm.DataError, match="lacks 'days', for the offset, days / 30"):
        binary(offset="days / 30").prepare(FRAME.drop(columns="days"))


@pytest.mark.parametrize(("column", "options"), [("b", {}), ("n", {"trials": "n"})])
def test_what_was_measured_is_never_advised_as_part_of_the_subject(column, options):
    first = FRAME[["id", "t", "arm"]].assign(b=0, n=1)
    doubled = pd.concat([first, first.assign(**{column: first[column] + 1})])
    doubled["b"] = np.where(doubled["id"] + (column == "b") * 99 > 3, doubled["b"], 1)
    with pytest.warns(vcm.VcmWarning, match="--subject id,COLUMN"):
        binary(doubled, **options)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["joint", "gee"])
@pytest.mark.parametrize("options", [{}, {"response": "k", "family": "binomial", "trials": "n"}])
def test_each_subjects_rows_may_all_share_one_time(method, options):
    frame = FRAME.assign(t=FRAME["id"] % 5)
    fit = vcm.fit(build(frame, formula="x", duplicates="keep", **options), method, **QUICK[method])
    row = fit.effects().loc["x"]
    assert row["estimate"] == pytest.approx(0.4, abs=3 * row["se"])


def test_the_command_line_takes_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("vcm_bridge.report.page.Page.figure", lambda *_: "")
    FRAME.to_csv(data := tmp_path / "v.csv", index=False)
    flags = "--subject id --time t --response k --family binomial --method gee --offset x/2"
    formula = ["--formula", "cbind(k, f) ~ arm"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(data), *flags.split(), *formula, "--out", str(tmp_path / "out")])
    panel = vcm.Fit.load(tmp_path / "out" / "model.vcm").panel.prepare(data)
    np.testing.assert_allclose(np.log(panel.exposure), FRAME["x"] / 2)
    np.testing.assert_array_equal(panel.trials, FRAME["n"])


RESPONSES = [
    ("gaussian", "y", ["y", "asinh(y)", "y - x"]),
    ("binomial", "b", ["b", "factor(b, levels = c(1, 0))", "1 - b"]),
    ("binomial", "word", ["word", "word == 'no'"]),
    ("binomial", "k", ["cbind(k, f)", "cbind(k, n - k)"]),
    ("poisson", "count", ["count"]),
    ("negative-binomial", "count", ["count", "pmin(count, 9)"]),
]
TERMS = ["arm", "x", "arm * x", "arm/x", "scale(days)", "I(x > 0)", "log(days)", "factor(w)"]
OFFSETS = ["", "", " + offset(log(days / 30))", " + offset(x / 4)"]
WEIGHTS = [None, "w", "1000 * w", "1 / days"]


@pytest.mark.parametrize("seed", range(18))
def test_a_fit_predicts_its_own_rows_alike_before_and_after_saving(seed, tmp_path):
    rng = np.random.default_rng(seed)
    family, response, lefts = RESPONSES[seed % len(RESPONSES)]
    terms = " + ".join(rng.choice(TERMS, rng.integers(1, 3), replace=False))
    formula = f"{rng.choice(lefts)} ~ {terms}{rng.choice(OFFSETS)}"
    frame = trial(30, seed).sample(frac=1, random_state=seed)
    options = {"response": response, "family": family, "weights": rng.choice(WEIGHTS)}
    panel = build(frame, formula=formula, **options)
    method = "joint" if seed % 5 == 0 else "gee"
    fit = vcm.fit(panel, method, **QUICK[method])
    loaded = vcm.Fit.load(fit.save(tmp_path / "model.vcm"))
    expected, own = fit.predict(), fit.predict_subjects().to_numpy()
    for one in (fit, loaded):
        for rows in (frame, panel.to_frame()):
            np.testing.assert_allclose(one.predict(rows), expected, atol=1e-9, err_msg=formula)
        found = one.predict_subjects(frame, history=frame)
        np.testing.assert_allclose(found, own, 1e-5, 1e-6, err_msg=formula)
