import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.linear_model import Lasso

import vcm_bridge as vcm
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.inference.debiasing import debias, quantile_level, scaled_lasso
from vcm_bridge.solvers.problem import DenseMatrix, Problem


def test_quantile_level_solves_its_equation():
    level = quantile_level(200, 1000) / np.sqrt(2 / 200)
    assert level == pytest.approx(norm.isf((level**4 + 2 * level**2) / 1000))


@pytest.mark.parametrize("p", [5, 700])
def test_scaled_lasso_is_the_lasso_at_its_own_noise_level(p):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, p))
    y = x[:, :3].sum(axis=1) + rng.normal(size=80)
    fit = scaled_lasso(Problem.on_all_rows(DenseMatrix(x)), y)
    oracle = Lasso(quantile_level(80, p) * fit.sigma, fit_intercept=False, tol=1e-13).fit(x, y)
    np.testing.assert_allclose(fit.coefficients, oracle.coef_, atol=1e-7)
    assert fit.sigma == pytest.approx(np.sqrt(np.mean((y - oracle.predict(x)) ** 2)))


@pytest.mark.parametrize(("own_start", "tolerance"), [(False, 1e-6), (True, 0.01)])
def test_matches_hdi_on_yeast(shared_file, own_start, tolerance):
    shared_file("yeast47.RData")
    hdi = pd.read_csv(shared_file("../reference/hdi-yeast47.csv"))
    scores = pd.read_csv(shared_file("../reference/hdi-yeast47-scores.csv")).to_numpy()
    panel = vcm.load_dataset("yeast")
    as_given = np.argsort(panel.rows[panel.starts[:-1]])
    scales = panel.x.std(axis=0, ddof=1)[:, None]
    x = (panel.x[as_given] - panel.x.mean(axis=0)) / scales.T
    omega = Frequencies(panel).project(panel.response)[as_given]
    omega -= omega.mean(axis=0)

    def theirs(column):
        return hdi.pivot(index="term", columns="k", values=column).loc[list(panel.x_names)].values

    initial, sigmas = theirs("betahat") * scales, theirs("sigmahat")[0]
    if own_start:
        fits = [scaled_lasso(Problem.on_all_rows(DenseMatrix(x)), y) for y in omega.T]
        initial = np.column_stack([fit.coefficients for fit in fits])
        sigmas = np.array([fit.sigma for fit in fits])
    estimates, errors = debias(scores, x, initial, omega - x @ initial, sigmas)
    assert np.abs((estimates / scales - theirs("bhat")) / theirs("se")).max() < tolerance
    assert np.abs(errors / scales / theirs("se") - 1).max() < tolerance
