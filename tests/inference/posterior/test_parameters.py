"""A sampler's named parameters reach everything that its curves do."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import vcm_bridge as vcm
from tests.inference.posterior import known_posterior as known

PANEL = known.panel_of(known.visits())
SCRIPT = """fit_vcm <- function(data, options) {
  chains <- options$chains
  draws <- list(
    basis = cbind(1, data$grid_u), coefficients = array(rnorm(1200 * chains), c(2, 2, 300, chains))
  )
  result <- list(curves = matrix(1, length(data$grid), 2))
  eval(str2expression(options$code))
  c(result, list(draws = draws))
}"""


@pytest.fixture
def fit_with(tmp_path):
    (script := tmp_path / "own.R").write_text(SCRIPT)
    return lambda code, chains=2: vcm.fit(PANEL, script, code=code, chains=chains)


@pytest.mark.filterwarnings("ignore:The sampler mixed poorly")
def test_they_are_diagnosed_saved_thinned_and_exported(fit_with, tmp_path):
    fit = fit_with(
        """draws$parameters <- list(
          tau2 = matrix(1:600, 300), x = matrix(rexp(600), 300), fixed = matrix(1, 300, 2),
          on = matrix(runif(600) < 0.5, 300), local = array(rnorm(3600) + 10 * 1:6, c(2, 3, 300, 2))
        )"""
    )
    fit = vcm.Fit.load(fit.save(tmp_path / "own.vcm"))
    table = fit.convergence(variances=True)
    assert list(table.index[~table.mixed]) == ["tau2"] and not fit.converged
    assert "'tau2'" in fit.warnings[0] and table.index.is_unique
    frame = fit.draws_frame()
    np.testing.assert_array_equal(frame.tau2, np.arange(1, 601))
    assert frame["local[2,1]"].mean() == pytest.approx(20, abs=0.2)
    assert frame["local[1,3]"].mean() == pytest.approx(50, abs=0.2)
    exported = fit.thinned(100).to_arviz().posterior
    np.testing.assert_array_equal(exported["tau2"], [[1, 101, 201], [301, 401, 501]])
    assert exported["local"].shape == (2, 3, 2, 3)


def test_one_chain_needs_no_axis(fit_with):
    code = (
        "draws$parameters <- list(a = rnorm(300), b = cbind(rnorm(300)), c = matrix(rnorm(900), 3))"
    )
    shapes = [one.shape for one in fit_with(code, 1).posterior.parameters.values()]
    assert shapes == [(1, 300), (1, 300), (1, 300, 3)]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("list(tau = matrix(1, 2, 300))", r"parameters\$tau: expected a 300 x 2"),
        ("list(tau = matrix(NA_real_, 300, 2))", "NaN or infinite draws of the parameter 'tau'"),
        ("list(matrix(1, 300, 2))", "expected a named list"),
        ("list(tau = 1, tau = 2)", "the name 'tau' twice"),
    ],
)
def test_wrong_ones_are_refused(fit_with, value, message):
    with pytest.raises(vcm.MethodFailedError, match=message):
        fit_with(f"draws$parameters <- {value}")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("draws$tau2 <- 1", r"'draws\$tau2'.*belong in the named list draws\$parameters"),
        ("result$detail <- list(a = 1)", "'detail'.*Did you mean 'details'"),
        ("draws$effect_covariance <- diag(2)", r"effect_covariance.*Give draws\$noise too"),
    ],
)
def test_what_is_not_used_draws_a_warning(fit_with, code, message):
    with pytest.warns(vcm.VcmWarning, match=message):
        fit_with(code)


def test_their_chains_are_drawn():
    scale = np.arange(40.0).reshape(4, 10)
    fit = known.known_fit(known.visits(), 10, parameters={"scale": scale})
    traces = fit.traces(time=0.25)
    assert list(traces)[:3] == [".chain", ".iteration", "scale"]
    np.testing.assert_allclose(traces.x, fit.draws([0.25], "x").ravel())
    (axis,) = fit.plot_trace("scale", ax=Figure().add_subplot()).axes
    np.testing.assert_array_equal([line.get_ydata() for line in axis.lines], scale)
    with pytest.raises(vcm.OptionError, match="Did you mean 'scale'"):
        fit.traces("scales")
