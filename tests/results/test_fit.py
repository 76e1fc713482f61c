import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from vcm_bridge.model.folds import make_folds
from vcm_bridge.results.summary import holm

PANEL = vcm.Design(n_subjects=40, n_times=8, n_invariant=3, n_varying=2, n_active=1).generate(0)
COLUMNS = {"subject": "subject", "time": "time", "response": PANEL.response_name}


@pytest.fixture(scope="module")
def fit():
    return vcm.fit(PANEL, "two-stage")


def test_predictions_are_the_curves_times_the_covariates_in_the_given_order(fit):
    frame = PANEL.to_frame().sample(50, random_state=0)
    curves = fit.curves(frame["time"])
    expected = np.sum(
        curves * frame.assign(**{"(Intercept)": 1})[curves.columns].to_numpy(), axis=1
    )
    np.testing.assert_allclose(fit.predict(vcm.Panel.from_frame(frame, **COLUMNS)), expected)


def test_predicting_without_a_selected_covariate_names_it(fit):
    other = vcm.Panel.from_frame(PANEL.to_frame().drop(columns="z1"), **COLUMNS)
    with pytest.raises(vcm.DataError, match="z1"):
        fit.predict(other)


def test_beyond_the_fitted_times_curves_stay_level_and_say_so(fit):
    with pytest.warns(vcm.VcmWarning, match="2 times lie outside"):
        beyond = fit.curves([-0.3, 1.4])
    np.testing.assert_allclose(beyond, fit.curves([0, 1]))


def test_a_fit_is_immutable_and_survives_pickling(fit):
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.method = "other"
    with pytest.raises(TypeError):
        fit.details["n_basis"] = 1
    with pytest.raises(ValueError, match="read-only"):
        fit.expansion.coefficients[0, 0] = 1
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).band("z1"), fit.band("z1"))


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, float("nan"), "0.95"])
def test_a_level_outside_the_unit_interval_is_named(fit, level):
    with pytest.raises(vcm.OptionError, match=f"level.*{level}"):
        fit.band("x1", level=level)


def test_an_unknown_term_gets_a_suggestion(fit):
    with pytest.raises(vcm.DataError, match="Did you mean 'x1'"):
        fit.band("X1")


def test_holm_adjusts_over_the_p_values_that_exist():
    adjusted = holm(np.array([0.04, np.nan, 0.01, 0.03]))
    np.testing.assert_allclose(adjusted, [0.06, np.nan, 0.03, 0.06])


def test_folds_hold_whole_subjects_evenly_and_follow_the_seed():
    folds = make_folds(PANEL, 5, seed=1).reshape(40, 8)
    assert (folds == folds[:, :1]).all()
    assert np.bincount(folds[:, 0]).tolist() == [8] * 5
    assert (folds.ravel() != make_folds(PANEL, 5, seed=2)).any()


def test_favoured_terms_are_the_selected_ones_and_all_curves_still_predict(fit):
    favouring = pickle.loads(pickle.dumps(dataclasses.replace(fit, favoured=("x2",))))
    assert favouring.selected == ["x2"] != fit.selected
    np.testing.assert_array_equal(favouring.predict(), fit.predict())
