"""One posterior for methods in Python and in R, which survives saving."""

import pickle
import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.inference.posterior import known_posterior as known
from vcm_bridge.methods.protocol import curves_only, predictions_only
from vcm_bridge.r.catalogue import r_method

FRAME = known.visits()


@dataclass(frozen=True)
class Known:
    name = "known"

    def fit(self, panel, *, seed=0):
        return known.known_fit(FRAME, 200, seconds=None, inclusion=[np.nan, 0.2], errors=None)


def answers(fit):
    return [
        fit.draws([0.2, 0.9]),
        fit.band("x", level=0.8).to_numpy(),
        fit.contrast({"x": 2, "(Intercept)": 1}).to_numpy(),
        fit.convergence(variances=True).to_numpy(float),
        fit.log_density().to_numpy(),
        fit.simulate(n=3),
        fit.test("x").p_value,
        len(fit.declared),
    ]


@pytest.mark.parametrize("extras", [{}, {"errors": None}, {"selected": [True, False]}])
def test_a_python_methods_posterior_survives_saving_and_pickling(tmp_path, extras):
    fit = known.known_fit(FRAME, 100, **extras)
    for other in (vcm.Fit.load(fit.save(tmp_path / "own.vcm")), pickle.loads(pickle.dumps(fit))):
        for found, expected in zip(answers(other), answers(fit), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_a_users_sampler_is_timed_and_diagnosed():
    fit = vcm.fit(known.panel_of(FRAME), Known())
    assert fit.converged and fit.details["largest_r_hat"] < 1.02
    assert (fit.convergence().ess_per_second > 0).all()
    assert fit.summary().inclusion_probability[1] == 0.2
    assert (fit.selected, fit.declared) == (["x"], [])
    assert fit.thinned(10).draws().shape == (4, 20, 101, 2)
    with pytest.raises(vcm.InferenceError, match="no draws of its noise"):
        fit.loo()


def test_parts_and_loadings_add_up():
    fit = known.known_fit(FRAME, 30)
    draws = fit.posterior.curves.coefficients
    parts = [vcm.CurveDraws(known.line, draws[..., [j]] / 2, 2 * np.eye(2)[[j]]) for j in (1, 0)]
    split = vcm.Fit(
        "split", fit.panel, fit.expansion, posterior=replace(fit.posterior, curves=parts)
    )
    for found, expected in zip(answers(split), answers(fit), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: vcm.CurveDraws(known.line, np.zeros((9, 2, 2))), "chains x draws x 2 functions"),
        (lambda: vcm.CurveDraws(known.line, np.full((1, 9, 2, 2), np.nan)), "NaN"),
        (lambda: vcm.ErrorDraws(np.zeros((4, 9))), "above zero"),
        (lambda: vcm.ErrorDraws(np.ones((4, 9)), known.line), "both a basis and roots"),
        (lambda: known.known_fit(FRAME, 9, errors=vcm.ErrorDraws(np.ones((4, 8)))), "same draws"),
        (lambda: known.known_fit(FRAME, 9, inclusion=[1]), "a value for each term"),
    ],
)
def test_a_wrong_posterior_says_what_was_expected(make, message):
    with pytest.raises(vcm.MethodFailedError, match=message):
        make()


def test_r_gives_the_same_posterior(tmp_path):
    expected = known.known_fit(FRAME, 50)
    (script := tmp_path / "given.R").write_text(
        """default_options <- list(draws = NULL, covariance = NULL, bands = TRUE)
        predicts_from_draws <- TRUE
        fit_vcm <- function(data, options) {
          draws <- list(
            basis = cbind(1, data$grid_u), coefficients = options$draws, noise = matrix(0.3, 50, 4),
            effect_covariance = array(options$covariance, c(2, 2, 50, 4)), selected = c(NA, FALSE)
          )
          list(curves = matrix(1, length(data$grid), 2), draws = if (options$bands) draws)
        }"""
    )
    draws = expected.posterior.curves.coefficients.transpose(2, 3, 1, 0)
    method = r_method(str(script), {"draws": draws, "covariance": known.ROOT @ known.ROOT.T})
    fit = predictions_only(method).fit(expected.panel)
    np.testing.assert_allclose(fit.draws(), expected.draws(), atol=1e-9)
    pd.testing.assert_series_equal(fit.log_density(), expected.log_density())
    assert fit.declared == [] and method.settings()["bands"] is True
    assert curves_only(method).fit(expected.panel).posterior is None


def test_arviz_gets_draws_and_densities(monkeypatch):
    fit = known.known_fit(FRAME, 100)
    with monkeypatch.context() as patch, pytest.raises(vcm.MethodUnavailableError, match="pip"):
        patch.setitem(sys.modules, "arviz", None)
        fit.to_arviz()
    data = fit.to_arviz([0.1, 0.5])
    curve = data.posterior["curves"].sel(term="x", time=0.5)
    np.testing.assert_allclose(curve, fit.draws([0.5], "x")[..., 0, 0])
    first = data.log_likelihood["response"].sel(subject=FRAME.id.iloc[0])
    assert np.log(np.exp(first).mean()) == pytest.approx(fit.log_density().iloc[0])
