from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

import vcm_bridge as vcm
from tests.results.known_effects import CURVES, FACTORS, LINE, NOISE, ROLES, lines, true_fit
from vcm_bridge.inference.curve import CurveEstimate
from vcm_bridge.model.effects import SubjectMeans

TIMES = np.linspace(0.1, 0.9, 9)


class KnownVariance:
    """Independent estimates: that of the mean, and that of each unit of x, have this variance."""

    meaning = "confidence"

    def __init__(self, variance):
        self.variance = variance

    def mean_curve(self):
        return self.curve({0: 1})

    def curve(self, weights):
        variance = self.variance * np.sum(np.square(list(weights.values())))
        return CurveEstimate(lambda time: LINE(time)[:, :1], np.zeros(1), np.array([[variance]]))


def covariance(first, second):
    return LINE(first) @ FACTORS @ FACTORS.T @ LINE(second).T


def mean(rows):
    return np.sum(LINE(rows.t) @ CURVES * LINE(rows.x), axis=1)


def variances(table, level=0.95, df=39):
    return ((table.upper - table.lower) / (2 * t.ppf((1 + level) / 2, df))).to_numpy() ** 2


@pytest.fixture(scope="module")
def frame():
    return lines(40, 5).sample(frac=1, random_state=0)


@pytest.mark.parametrize("known", [True, False])
def test_predictions_are_the_closed_form_under_a_known_covariance(frame, known):
    fit = true_fit(frame, inference=KnownVariance(0))
    earlier = frame[frame.id == 3] if known else lines(1, 4, seed=5).assign(id="new")
    rows = pd.DataFrame({"id": earlier.id.iloc[0], "t": TIMES[::-1], "x": earlier.x.iloc[0]})
    found = fit.predict_subjects(rows.set_index(rows.index + 7), None if known else earlier, 0.8)
    across = covariance(rows.t, earlier.t)
    weights = across @ np.linalg.inv(
        covariance(earlier.t, earlier.t) + NOISE * np.eye(len(earlier))
    )
    np.testing.assert_allclose(found.prediction, mean(rows) + weights @ (earlier.y - mean(earlier)))
    left = np.diag(covariance(rows.t, rows.t) - weights @ across.T) + NOISE
    np.testing.assert_allclose(variances(found, 0.8), left)
    assert list(found.index) == list(range(7, 16))
    if known:
        own = fit.random_effects(rows.t)[3].to_numpy()
        np.testing.assert_allclose(found.prediction, fit.predict(rows) + own)


def test_a_subject_without_history_gets_the_curves_and_all_their_uncertainty(frame):
    fit = true_fit(frame, inference=KnownVariance(0.3))
    rows = pd.DataFrame({"t": TIMES, "x": 2.0})  # without ids, though a fitted subject is called 0
    found = fit.predict_subjects(rows)
    np.testing.assert_allclose(found.prediction, mean(rows))
    of_curves = 0.3 * (1 + (2 - frame.x.mean()) ** 2)
    expected = np.diag(covariance(TIMES, TIMES)) + NOISE + of_curves
    np.testing.assert_allclose(variances(found), expected)
    unused = fit.predict_subjects(rows.assign(id=3), history=frame.head(0))
    pd.testing.assert_frame_equal(unused, found)


def test_the_covariance_approaches_the_truth_as_subjects_and_visits_grow():
    errors = []
    for n, m in ((30, 5), (500, 25)):
        rng, times = np.random.default_rng(0), np.arange(1, m + 1) / m

        def shapes(time):  # far from what the prior expects
            return np.column_stack([np.sin(2 * np.pi * time), 0.7 * np.cos(3 * np.pi * time)])

        scores = rng.normal(size=(2, n))
        y = (shapes(times) @ scores).T.ravel() + rng.normal(0, 0.5, n * m)
        panel = vcm.Panel.from_arrays(np.repeat(np.arange(n), m), np.tile(times, n), y)
        fit = vcm.Fit("zero", panel, vcm.Curves(LINE, np.zeros((2, 1))))
        grid = np.linspace(0.2, 1, 17)
        surface = fit.covariance(grid).to_numpy() - shapes(grid) @ shapes(grid).T
        curves = fit.random_effects(grid).to_numpy() - shapes(grid) @ scores
        errors.append(np.sqrt([np.mean(surface**2), np.mean(curves**2)]))
    assert (errors[1] < errors[0] / 2).all()
    assert (errors[1] < [0.06, 1.25 * np.sqrt(2 * 0.25 / m)]).all()  # two scores from m visits
    variation = fit.variation(grid)
    np.testing.assert_allclose(variation.noise, 0.25, rtol=0.1)
    np.testing.assert_allclose(variation.variances.share.head(2), [0.75, 0.25], atol=0.08)
    assert "from the residuals of zero" in variation.source


def test_intervals_cover_later_visits_and_forecasts():
    frame = lines(300, 8, last=1.25)
    later = (frame.t > 1) | ((frame.t > 0.6) & (frame.id < 150))
    found = true_fit(frame[~later], errors=False).predict_subjects(frame[later])
    covered = frame.y[later].between(found.lower, found.upper)
    assert 0.92 < covered[frame.t <= 1].mean() < 0.98
    assert 0.92 < covered[frame.t > 1].mean() < 0.995
    best = true_fit(frame[~later]).predict_subjects(frame[later])
    errors = [np.mean((frame.y[later] - one.prediction) ** 2) for one in (found, best)]
    assert errors[0] < 1.1 * errors[1]


def test_a_backtest_widens_intervals_where_last_visits_are_wilder_than_the_model_knows():
    frame = lines(400, 3).sort_values("t")
    last = frame.groupby("id").cumcount() == 2
    frame["y"] += last * np.random.default_rng(1).normal(size=len(frame))
    out = last & (frame.id < 150)
    found = true_fit(frame[~out]).predict_subjects(frame[out])
    assert 0.9 < frame.y[out].between(found.lower, found.upper).mean() < 0.99


def test_forecasts_keep_the_trend_and_widen_where_predict_stays_flat(frame):
    fit = true_fit(frame)
    rows = pd.DataFrame({"id": 3, "t": [1, 1.001, 1.1, 1.2, 2], "x": frame.x[frame.id == 3].mean()})
    found = fit.predict_subjects(rows)
    own = fit.random_effects([0.4, 0.5])[3].to_numpy()
    line = mean(rows) + own[1] + (rows.t - 0.5) * (own[1] - own[0]) / 0.1
    np.testing.assert_allclose(found.prediction[1:4] - line[0], line[1:4] - line[0], rtol=0.06)
    assert (np.diff(found.upper - found.lower) > 0).all()
    with pytest.warns(vcm.VcmWarning, match="outside the fitted range"):
        assert np.ptp(fit.predict(rows)) < 1e-12
    # A visit beyond the fitted times informs the next ones.
    earlier = pd.concat([frame, rows.iloc[[3]].assign(y=line[3] + 3)])
    informed = fit.predict_subjects(rows, earlier)
    assert informed.prediction[4] > found.prediction[4] + 1


def test_subjects_with_a_history_are_not_drawn_to_a_mean_that_drop_out_has_bent():
    frame = lines(200, 4)
    bent = true_fit(frame.assign(y=frame.y + 1.5 * frame.t))  # every subject outruns these curves
    early = pd.DataFrame({"id": "new", "t": [0.0], "x": 0.0, "y": CURVES[0, 0]})
    later = early.assign(t=1.0)
    assert bent.predict_subjects(later, early).prediction[0] == pytest.approx(5 + 1.5, abs=0.3)
    assert bent.predict_subjects(later).prediction[0] == pytest.approx(5)


def test_variation_is_that_of_the_known_covariance():
    frame = lines(400, 5)
    variation = true_fit(frame).variation(TIMES)
    components, sizes = variation.components.to_numpy(), variation.variances.variance.to_numpy()
    np.testing.assert_allclose(components * sizes @ components.T, covariance(TIMES, TIMES))
    parts = np.array([1 / 12, 1 + 0.5 + 4.25 / 3, NOISE])  # integrals over time
    np.testing.assert_allclose(variation.shares, parts / parts.sum(), atol=0.01)


def test_averages_of_covariates_enter_effects_covariance_and_predictions(frame):
    frame = frame.assign(x=frame.x + frame.t)
    means = SubjectMeans(vcm.Curves(LINE, [[0, 2.0], [0, 0]]), np.array([0, 0.5]))
    fit = true_fit(frame, subject_means=means)
    extra = 4 * frame.groupby("id").x.mean().var(ddof=0)
    np.testing.assert_allclose(fit.covariance(TIMES), covariance(TIMES, TIMES) + extra)
    strangers = frame.assign(id=frame.id + 100)
    found = fit.predict_subjects(strangers).prediction
    np.testing.assert_allclose(found, mean(frame) + 2 * frame.groupby("id").x.transform("mean") - 1)
    own = frame[frame.id == 3]
    expected = fit.predict(own) + fit.random_effects(own.t)[3].to_numpy()
    np.testing.assert_allclose(fit.predict_subjects(own).prediction, expected)


def test_units_ids_and_row_order_change_nothing(frame):
    fit = true_fit(frame, errors=False)
    other = frame.assign(y=1000 * frame.y, t=60 * frame.t, id=frame.id.map("s{}".format))[::-1]
    panel = vcm.Panel.from_frame(other, **ROLES, time_range=(0, 60))
    scaled = replace(fit, panel=panel, expansion=vcm.Curves(LINE, 1000 * CURVES))
    found = scaled.predict_subjects(other)[::-1] / 1000
    np.testing.assert_allclose(found, fit.predict_subjects(frame), atol=1e-6)


def test_new_rows_need_no_response_and_may_be_one(frame):
    fit = true_fit(frame)
    expected = fit.predict_subjects().iloc[4].to_numpy()
    for row in (frame.iloc[[4]].drop(columns="y"), frame.iloc[4], frame.iloc[[4]].astype(str)):
        np.testing.assert_allclose(fit.predict(row), fit.predict()[4])
        np.testing.assert_allclose(fit.predict_subjects(row).iloc[0], expected)


def test_history_is_checked_and_its_gaps_are_passed_over(frame):
    fit = true_fit(frame)
    gaps = frame.assign(y=frame.y.where(frame.t < 0.5))
    pd.testing.assert_frame_equal(
        fit.predict_subjects(frame, gaps), fit.predict_subjects(frame, gaps.dropna())
    )
    with pytest.raises(vcm.DataError, match="history needs the response"):
        fit.predict_subjects(frame, frame.drop(columns="y"))
    with pytest.warns(vcm.VcmWarning, match="No subject to predict appears in history"):
        fit.predict_subjects(frame, frame.assign(id=frame.id + 100))
    with pytest.raises(vcm.OptionError, match="strictly between 0 and 1"):
        fit.predict_subjects(frame, level=95)


def test_data_that_say_nothing_of_random_effects_are_told(frame):
    with pytest.warns(vcm.VcmWarning, match="one visit of each"):
        true_fit(frame.drop_duplicates("id")).covariance()
    with pytest.raises(vcm.InferenceError, match="leaves no residuals"):
        true_fit(frame.assign(y=mean(frame)), errors=False).random_effects()
