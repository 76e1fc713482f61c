"""The groups' steps leave the posterior as it is, and the chains mix where groups are large."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vcm_bridge as vcm
from vcm_bridge.covariance.kernels import InverseCovariance, woodbury
from vcm_bridge.estimators.joint import Joint
from vcm_bridge.estimators.joint.group_steps import draw_group_weights, trade
from vcm_bridge.estimators.joint.responses import response_of
from vcm_bridge.inference.posterior.convergence import effective_size
from vcm_bridge.model.design import TermDesign

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")
ROLES = {"subject": "id", "time": "t", "response": "y"}


def test_the_weights_and_a_traded_curve_have_their_normal_posterior():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(range(8), 4), "t": rng.random(32)})
    frame = frame.assign(rater=rng.integers(3, size=32), y=rng.normal(size=32))
    panel = vcm.Panel.from_frame(frame, **ROLES, formula="y ~ (t | rater)")
    ones = np.ones(32)
    response = response_of(panel, ones, ones == 0, 1.0)
    model = Joint().model(TermDesign(panel, response.values), response)
    (groups,), mean, functions = model.groups, model.terms[0], model.functions[0]
    factors, index = np.eye(2, groups.basis.size) + 0.1, groups.members.groups
    values, own, precisions = functions @ factors.T, rng.normal(size=(32, 2)), 1 + rng.random(32)
    loadings = woodbury(model.patterns.bounds, own, precisions)[0]
    inverse = InverseCovariance(model.patterns, precisions, loadings)
    weights, curve, residual = np.zeros((2, 3)), np.zeros_like(factors[:1]), response.values.copy()
    prior, first = np.tile(2 * np.eye(curve.size), (2, 1, 1, 1)), np.ones(1, int)
    term, draws = (mean.fitted_columns, functions, curve, first, 0 * first, prior), []
    for _ in range(10_000):
        draw_group_weights(inverse, groups.members, values, weights, residual, rng)
        trade(inverse, index, groups.shared[0], term, (factors, values, weights), residual, rng)
        draws.append(np.r_[weights.ravel(), curve[0]])

    # The curve moves only along the factors, so it is a weighted sum of them.
    design = np.hstack([*(np.eye(3)[index] * one[:, None] for one in values.T), values])
    same = panel.subject_index[:, None] == panel.subject_index
    weighted = np.linalg.solve(own @ own.T * same + np.diag(1 / precisions), design)
    information = design.T @ weighted + np.diag([1.0] * 6 + [0.0] * 2)
    information[6:, 6:] += 2 * factors @ factors.T
    covariance, draws = np.linalg.inv(information), np.array(draws)
    drawn = np.hstack([draws[:, :6], draws[:, 6:] @ np.linalg.pinv(factors)])
    np.testing.assert_allclose(
        drawn.mean(axis=0), covariance @ weighted.T @ panel.response, 0, 0.03
    )
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.025)
    np.testing.assert_allclose(residual, panel.response - design @ drawn[-1], atol=1e-8)


def test_a_covariate_of_large_schools_mixes_and_has_the_error_of_their_means():
    rng, school = np.random.default_rng(0), np.repeat(range(16), 45)
    x, level = rng.normal(size=(2, 16))
    frame = pd.DataFrame({"id": np.arange(720) // 3, "t": np.arange(720) % 3, "school": school})
    noise = 0.2 * rng.normal(size=240)[frame.id] + 0.2 * rng.normal(size=720)
    frame = frame.assign(x=x[school], y=(2 * x + level)[school] + noise)
    panel = vcm.Panel.from_frame(frame, **ROLES, formula="y ~ x + (1 | school)")
    fit = vcm.fit(panel, unpenalized=["x"], constant=["x"], bands="credible", n_draws=100)
    slopes, means = fit.draws([1], "x")[:, :, 0, 0], frame.groupby("school").mean()
    line = stats.linregress(means.x, means.y)
    assert effective_size(slopes) > 150
    assert abs(slopes.mean() - line.slope) < 0.3 * line.stderr
    assert 0.85 < slopes.std() / line.stderr < 1.3
