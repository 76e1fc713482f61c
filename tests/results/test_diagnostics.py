import numpy as np
import pytest

import vcm_bridge as vcm
from tests.results.known_effects import FACTORS, LINE, NOISE, ROLES, lines, true_fit
from vcm_bridge.results.diagnostics import log_suits_better


def test_standardised_residuals_are_the_whitened_ones_also_past_one_block():
    frame = lines(3, 230).sample(frac=1, random_state=0).reset_index(drop=True)
    own = true_fit(frame).diagnostics().visits[frame.id == 1].sort_values("time")
    factors = LINE(own.time) @ FACTORS
    root = np.linalg.cholesky(factors @ factors.T + NOISE * np.eye(230))
    white = np.linalg.solve(root, own.response - own.population)
    np.testing.assert_allclose(own.standardised, white, atol=1e-9)


def test_correlation_is_left_only_where_the_model_lacks_it():
    frame = lines(200, 10)
    right = true_fit(frame).diagnostics().correlation.iloc[0]
    phases = np.random.default_rng(0).uniform(0, 7, 200)[frame.id]
    wavy = frame.assign(y=frame.y + 2 * np.sin(12 * frame.t + phases))
    assert right.before > 0.7
    assert abs(right.left) < 0.06
    assert true_fit(wavy).diagnostics().correlation.left[0] > 0.2


def test_a_log_is_advised_for_multiplied_errors_and_not_for_added_ones_or_one_outlier():
    frame = lines(100, 6)
    expected = true_fit(frame).predict()
    with pytest.warns(vcm.VcmWarning, match="log of y would plainly suit"):
        true_fit(frame.assign(y=np.exp(frame.y / 3))).diagnostics()
    for y in (frame.y + 7, frame.y + 30 + 60 * (frame.index == 0), frame.y):
        panel = vcm.Panel.from_frame(frame.assign(y=y), **ROLES)
        assert not log_suits_better(panel, (expected + y.median() - 3)[panel.rows])


def test_plots_show_the_subjects_asked_for():
    frame = lines(8, 6)
    fit = true_fit(frame)
    (axis,) = fit.plot_subjects([5]).axes
    np.testing.assert_allclose(axis.lines[0].get_ydata(), frame[frame.id == 5].sort_values("t").y)
    quantiles = fit.plot_diagnostics().axes[2].lines[0].get_ydata()
    np.testing.assert_allclose(quantiles, np.sort(fit.diagnostics().visits.standardised))
    with pytest.raises(vcm.DataError, match="Unknown subject"):
        fit.plot_subjects([99])
