"""Generators and measures that are written in R."""

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.evaluation.study.support import LeastSquares
from vcm_bridge.r.functions import RGenerator

CODE = """
trend <- function(seed, n.subjects = 12, lambda = 2, broken = "") {
  subject <- rep(seq_len(n.subjects), each = 4)
  time <- runif(subject)
  arm <- factor(c("b", "a")[1 + subject %% 2], c("b", "a"))
  data <- data.frame(subject, time, dose = rnorm(subject), arm)
  curves <- function(t) cbind(dose = lambda * sin(9 * t), `arm[a]` = t > 0.5, `(Intercept)` = 0)
  data$y <- rowSums(curves(time) * cbind(data$dose, arm == "a", 1)) + rnorm(time, sd = 1e-9)
  result <- list(data = data, curves = curves, parameters = c(lambda = lambda))
  eval(str2expression(broken))
  result
}
judged <- function(fit, fresh) {
  c(
    last = unname(fit$curves[101, "dose"] - fit$truth[101, "dose"]),
    lambda = fit$true_parameters$lambda, train = mean((fit$data$y - fit$data$prediction)^2),
    test = mean((fresh$y - fresh$prediction)^2), absent = NA
  )
}
wordy <- function(fit) "good"
"""


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    (path := tmp_path_factory.mktemp("own") / "own.R").write_text(CODE)
    return path


def test_a_generators_panel_has_its_truth_and_follows_the_seed(script):
    generator = RGenerator.read(f"{script}:trend")
    panel = generator(1, **{"lambda": 3})
    truth = panel.truth(panel.time)
    assert list(truth) == ["dose", "arm[a]"] and panel.truth.parameters["lambda"] == 3
    np.testing.assert_allclose(truth.dose, 3 * np.sin(9 * panel.time), atol=1e-5)
    signal = sum(panel.column(term) * truth[term].to_numpy() for term in truth)
    np.testing.assert_allclose(signal, panel.response, atol=1e-4)
    assert generator(1).digest == generator(1).digest != generator(2).digest
    with pytest.warns(vcm.VcmWarning, match="'tau2', which is not used"):
        generator(1, broken="result$tau2 <- 1")


def test_a_measure_in_r_agrees_with_one_in_python(script):
    def in_python(fit):
        end = [fit.panel.time.max()]
        last = fit.curves(end).dose.iloc[0] - fit.panel.truth(end).dose.iloc[0]
        train = np.mean((fit.panel.response - fit.predict()[fit.panel.rows]) ** 2)
        return {"last": last, "train": train}

    spec = {"generator": f"{script}:trend", "methods": [LeastSquares()], "replicates": 2}
    spec |= {"design": {"lambda": [1, 2], "n.subjects": 20}}
    measures = {"r": f"{script}:judged", "python": in_python}
    rows = vcm.study(spec | {"measures": measures}).replicates
    assert list(rows["r:lambda"]) == list(rows["lambda"]) == [1, 1, 2, 2]
    np.testing.assert_allclose(rows[["r:last", "r:train"]], rows[["python:last", "python:train"]])
    np.testing.assert_allclose(rows["r:test"], rows.test_mse)
    with pytest.warns(vcm.VcmWarning, match="'wordy' is blank for 4 fits.*not a number"):
        vcm.study(spec | {"measures": [f"{script}:wordy"]})


@pytest.mark.parametrize(
    ("name", "design", "message"),
    [
        (":missing", {}, "defines no function"),
        ("", {}, "file.R:function"),
        (":trend", {"n": 5}, "Unknown design key 'n'"),
        (":trend", {"broken": "result <- data"}, r"must return list\(data"),
        (":trend", {"broken": "result$data$y <- NULL"}, "lack the column 'y'"),
        (":trend", {"broken": "result$data$time <- 2 * time"}, "outside time_range"),
        (":trend", {"broken": "result$curves <- function(t) t"}, "a named column per term"),
        (":trend", {"broken": "result$curves <- function(t) cbind(dos = 0 * t)"}, "term 'dos'"),
    ],
)
def test_a_wrong_generator_is_refused_before_any_fit(script, name, design, message):
    with pytest.raises(vcm.OptionError, match=message):
        vcm.study({"generator": f"{script}{name}", "design": design, "methods": ["ridge"]})
