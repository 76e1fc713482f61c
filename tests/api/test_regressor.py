import pickle

import numpy as np
import pytest
from sklearn.base import clone, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import vcm_bridge as vcm
from vcm_bridge import VaryingCoefficientRegressor

pytestmark = pytest.mark.usefixtures("short_chains")

COVARIATES = ["x1", "x2", "x3", "x4"]


@pytest.fixture(scope="module")
def data():
    design = vcm.Design(n_subjects=60, n_times=9, n_invariant=4, n_active=2, effect_variance=0.1)
    frame = design.generate(0).to_frame().sample(frac=1, random_state=0)
    frame.columns = ["subject", "time", "y", *COVARIATES]
    frame["subject"] = frame.subject.map("s{}".format)
    return frame.drop(columns="y"), frame.y


@pytest.mark.parametrize("method", ["joint", "projection", "glmnet"])
def test_predictions_are_those_of_fit_in_the_order_of_the_rows(data, method):
    X, y = data
    panel = vcm.Panel.from_frame(X.assign(y=y), subject="subject", time="time", response="y")
    expected = vcm.fit(panel, method, seed=3).predict()
    model = pickle.loads(pickle.dumps(VaryingCoefficientRegressor(method, seed=3).fit(X, y)))
    np.testing.assert_allclose(model.predict(X), expected)
    np.testing.assert_allclose(model.predict(X.iloc[:7, ::-1]), expected[:7])
    np.testing.assert_allclose(model.predict(X.iloc[:1]), expected[:1])


def test_a_clone_has_the_parameters_and_not_the_fit(data):
    model = VaryingCoefficientRegressor("projection", options={"n_basis": 3}).fit(*data)
    copy = clone(model)
    assert is_regressor(copy)
    assert copy.get_params() == model.get_params()
    assert copy.set_params(options__n_basis=5).options == {"n_basis": 5}
    assert model.options == {"n_basis": 3}
    with pytest.raises(NotFittedError):
        copy.predict(data[0])


def test_grid_search_over_subjects_prefers_the_model_that_can_move(data):
    X, y = data
    grid = [{"method": ["mean-curve"]}, {"method": ["projection"], "options__n_basis": [1, 5]}]
    search = GridSearchCV(
        VaryingCoefficientRegressor(), grid, cv=GroupKFold(3), error_score="raise"
    )
    search.fit(X, y, groups=X.subject)
    assert search.best_params_ == {"method": "projection", "options__n_basis": 5}
    assert {"x1", "x2"} <= set(search.best_estimator_.fit_.selected)


def test_a_pipeline_that_hands_on_an_array_and_rescales_changes_nothing(data):
    X, y = data
    scale = make_column_transformer((StandardScaler(), COVARIATES), remainder="passthrough")
    pipeline = make_pipeline(scale, VaryingCoefficientRegressor("projection", subject=-2, time=-1))
    plain = VaryingCoefficientRegressor("projection").fit(X, y)
    np.testing.assert_allclose(pipeline.fit(X, y).predict(X), plain.predict(X), atol=1e-8)


def test_new_rows_are_prepared_as_the_training_rows_were(data):
    X, y = data
    X = X.assign(site=np.where(X.x4 > 0, "north", "south"))
    options = {"factors": {"site": "south"}, "formula": "x1 * site + x2", "standardize": True}
    model = VaryingCoefficientRegressor("projection", data_options=options)
    model.fit(X, y + 3 * (X.site == "north"))
    north = (X.site == "north").to_numpy()
    assert "site[north]" in model.fit_.selected
    np.testing.assert_allclose(model.predict(X[north]), model.fit_.predict()[north])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"subject": "id"}, "Unknown column 'id'.*Set subject="),
        ({"time": 9}, "Set time="),
        ({"data_options": {"missing": "drop"}}, "cannot set missing='drop'"),
        ({"data_options": {"formula": "log(y) ~ x1"}}, "left side"),
        ({"options": {"bases": 3}}, "Did you mean 'basis'"),
    ],
)
def test_wrong_parameters_are_named(data, parameters, message):
    with pytest.raises(vcm.OptionError, match=message):
        VaryingCoefficientRegressor(**parameters).fit(*data)


def test_data_of_the_wrong_shape_are_named(data):
    X, y = data
    model = VaryingCoefficientRegressor("mean-curve")
    with pytest.raises(vcm.DataError, match="one value for each"):
        model.fit(X, y[1:])
    model.fit(X, y)
    with pytest.raises(vcm.DataError, match="lacks 'x2'"):
        model.predict(X.drop(columns="x2"))
    with pytest.raises(vcm.DataError, match="has 5 columns"):
        model.predict(X.to_numpy()[:, 1:])
