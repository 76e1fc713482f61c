"""The tasks are frozen, and their data follow their stated truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import vcm_bridge as vcm
from vcm_bridge.evaluation.suite.running import data_hashes
from vcm_bridge.evaluation.suite.store import Store
from vcm_bridge.evaluation.suite.stream import Stream
from vcm_bridge.evaluation.suite.tasks import TASKS
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.quadrature import average_mean

DESIGNS = [name for name, task in TASKS.items() if task.simulated]
OPTIONAL = ("yeast", "cd4", "cigarettes", "innovation")


@pytest.mark.parametrize("name", TASKS)
def test_the_data_have_their_stored_hashes_without_numpys_generators(name, monkeypatch):
    monkeypatch.setattr(np.random, "default_rng", None)
    try:
        source = TASKS[name].load()
    except vcm.DataError as error:
        if name not in OPTIONAL:
            raise
        pytest.skip(str(error))
    hashes = data_hashes(TASKS[name], source)
    assert hashes == Store().hashes()[name]
    assert len(set(hashes)) == len(hashes)
    if not TASKS[name].simulated:  # each subject is held out once
        assert (sum(source(fold).held_out for fold in range(1, 6)) == 1).all()


def test_the_hash_ignores_the_last_bits_and_nothing_more():
    data = TASKS["dense"].load()(1)
    assert replace(data, response=data.response * (1 + 1e-14)).hash == data.hash
    for name in ("response", "time", "x"):
        assert replace(data, **{name: getattr(data, name) + 1e-3}).hash != data.hash
    assert replace(data, truth=TASKS["dense"].load()(2).truth).hash != data.hash


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "confounded"])
def test_the_true_curves_explain_the_response(name):
    predictors, residuals = [], []
    for part in range(1, 11):
        panel, _ = TASKS[name].load()(part).panels()
        truth, time = panel.truth(panel.time), panel.time
        predictor = sum(panel.column(term) * curve.to_numpy() for term, curve in truth.items())
        variance = {"binary": 1, "counts": 0.16 + (time - 0.5) ** 2}.get(name, 0)
        mean = average_mean(Observations.of(panel), predictor, variance)
        predictors.append(predictor)
        residuals.append((panel.response - mean) / (mean if name == "counts" else 1))
    line = stats.linregress(np.concatenate(predictors), np.concatenate(residuals))
    assert abs(line.slope) < 0.06 and abs(line.intercept) < 0.15


def test_only_two_covariates_are_confounded():
    panels = [TASKS["confounded"].load()(part).panels()[0] for part in range(1, 11)]
    errors = [
        one.response - sum(one.column(k) * v.to_numpy() for k, v in one.truth(one.time).items())
        for one in panels
    ]
    found = np.corrcoef(np.concatenate(errors), np.vstack([one.z for one in panels]).T)[0, 1:]
    np.testing.assert_allclose(found, [0.46, 0, 0.46, 0, 0, 0], atol=0.08)


def test_the_stream_has_the_distributions_that_it_names():
    draw = Stream("test")
    assert stats.kstest(draw.normal(5000), "norm").pvalue > 0.01
    assert stats.kstest(draw.student(3, 5000), stats.t(3).cdf).pvalue > 0.01
    covariance = np.cov(draw.autoregressive(0.6, 20_000, 3).T)
    np.testing.assert_allclose(covariance[0], [1, 0.6, 0.36], atol=0.03)
