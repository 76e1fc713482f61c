"""Binary and count responses, trials, exposures and weights on their way into a panel."""

import pickle

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm

ROLES = {"subject": "id", "time": "t", "response": "y"}


def visits(**columns):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(6), 3), "t": np.tile([0, 1, 2], 6)})
    frame = frame.assign(x=rng.normal(size=18), y=rng.integers(0, 4, 18), n=rng.integers(4, 9, 18))
    return frame.assign(**columns).sample(frac=1, random_state=0)


def read(frame, **options):
    return vcm.Panel.from_frame(frame, **ROLES, **options)


@pytest.mark.parametrize(
    ("family", "role"), [("binomial", "trials"), ("poisson", "exposure"), ("gaussian", "weights")]
)
def test_a_size_follows_its_visit_everywhere_and_is_no_covariate(family, role):
    frame = visits()
    panel = read(frame, family=family, **{role: "n"})
    assert panel.terms == ("(Intercept)", "x")
    copies = [vcm.Panel.from_state(panel.to_state()), pickle.loads(pickle.dumps(panel))]
    for one in (panel, panel.prepare(frame), *copies):
        assert one.family == family
        np.testing.assert_array_equal(one.to_frame()["n"], frame["n"])
    late = panel.take(panel.time > 0)
    np.testing.assert_array_equal(late.to_frame()["n"], frame["n"][frame["t"] > 0])
    assert panel.digest != read(frame.assign(n=9), family=family, **{role: "n"}).digest


def test_a_panel_stored_without_a_family_is_gaussian():
    state = read(visits()).to_state()
    del state["family"], state["response_levels"]
    assert vcm.Panel.from_state(state).family == "gaussian"


def test_an_exposure_may_be_a_series_or_a_column_of_the_wide_layout():
    wide = pd.DataFrame({"id": [1, 2], "y_1": [0, 3], "y_2": [2, 5], "e_1": [1, 2], "e_2": [3, 4]})
    options = {"layout": "wide", "family": "poisson", "exposure": "e"}
    assert read(wide, **options).exposure.tolist() == [1, 3, 2, 4]
    once = wide.drop(columns=["e_1", "e_2"]).assign(e=[7, 8])
    assert read(once, **options).exposure.tolist() == [7, 7, 8, 8]


@pytest.mark.parametrize(
    ("values", "options", "one"),
    [
        (["well", "ill"] * 9, {}, "well"),
        (["well", "ill"] * 9, {"factors": {"y": "well"}}, "ill"),
        (pd.Categorical(["well", "ill"] * 9, ["well", "ill"]), {}, "ill"),
        ([1, 2] * 9, {"factors": ["y"]}, 2),
    ],
)
def test_a_factor_is_a_binary_response_and_the_panel_says_which_level_is_one(values, options, one):
    frame = visits(y=values)
    panel = read(frame, family="binomial", **options)
    np.testing.assert_array_equal(panel.to_frame()["y"], frame["y"] == one)
    assert f"'{one}' counts as 1" in " ".join(panel.notes)
    assert panel.prepare(frame[frame["y"] == one]).response.all()
    np.testing.assert_array_equal(panel.prepare(panel.to_frame()).to_frame(), panel.to_frame())


def test_a_logical_is_a_binary_response():
    frame = visits(y=[True, False] * 9)
    np.testing.assert_array_equal(read(frame, family="binomial").to_frame()["y"], frame["y"])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"y": [-1, 2] * 9}, {"family": "poisson"}, "cannot be negative"),
        ({"y": [0.5, 2] * 9}, {"family": "negative-binomial"}, "whole number"),
        ({}, {"family": "binomial"}, "must be 0 or 1"),
        ({"n": 2}, {"family": "binomial", "trials": "n"}, "more successes than"),
        ({"n": 4.5}, {"family": "binomial", "trials": "n"}, "whole numbers"),
        ({"n": 0}, {"family": "poisson", "exposure": "n"}, "exposure must be positive"),
        ({"n": -1}, {"weights": "n"}, "weight must be positive"),
        ({"n": [1, np.nan] * 9}, {"weights": "n", "missing": "error"}, "Missing values: 9 in 'n'"),
        ({"y": 0}, {"family": "poisson"}, "one value only"),
        ({"y": "ill"}, {"family": "binomial"}, "one value only"),
        ({"y": list("abc") * 6}, {"family": "binomial"}, "has 3 levels"),
        ({"y": ["no", "yes"] * 9}, {}, "set family to 'binomial'"),
        ({}, {"trials": "n"}, "needs family='binomial'"),
        ({}, {"family": "binomial", "exposure": "n"}, "needs family='poisson'"),
        ({}, {"family": "gamma"}, "negative-binomial"),
        ({}, {"weights": "y"}, "another role"),
        ({}, {"weights": "w"}, "Unknown column 'w'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(columns, options, message):
    with pytest.raises(vcm.VcmError, match=message):
        read(visits(**columns), **options)


def test_arrays_and_new_rows_are_checked_too():
    with pytest.raises(vcm.DataError, match="cannot be negative"):
        vcm.Panel.from_arrays([0, 0], [0, 1], [1, -1], family="poisson")
    panel = read(visits(), family="poisson", exposure="n")
    with pytest.raises(vcm.DataError, match="lacks the exposure, 'n'"):
        panel.prepare(visits().drop(columns="n"))
    with pytest.raises(vcm.DataError, match="must be positive"):
        panel.prepare(visits(n=0))


def test_without_a_family_a_note_names_the_option():
    assert "family='negative-binomial'" in " ".join(read(visits()).notes)
    assert "family='binomial'" in " ".join(read(visits(y=[0, 1] * 9)).notes)
    assert not read(visits(), family="poisson").notes


@pytest.mark.parametrize("method", ["two-stage", "nvcssl"])
def test_a_method_is_refused_what_it_does_not_declare(method):
    with pytest.raises(vcm.UnsuitableMethodError, match="does not take the poisson family"):
        vcm.fit(read(visits(), family="poisson"), method)
    with pytest.raises(vcm.UnsuitableMethodError, match="does not take weights"):
        vcm.fit(read(visits(), weights="n"), method)
