"""Comparisons, reports and rehearsals of binary and count responses."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, xlogy

import vcm_bridge as vcm
from vcm_bridge.evaluation.rehearsal.generator import Rehearsal

pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning"),
    pytest.mark.usefixtures("short_chains"),
]


def trial(n_subjects, family):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"id": np.repeat(np.arange(n_subjects), 4), "t": [0, 1, 2, 3] * n_subjects}
    )
    frame["arm"] = np.array(["a", "b", "c"])[frame["id"] % 3]
    link = 0.4 * frame["t"] * (frame["arm"] == "b") + rng.normal(0, 1, n_subjects)[frame["id"]]
    frame["y"] = (
        rng.random(len(link)) < expit(link) if family == "binomial" else rng.poisson(np.exp(link))
    )
    return vcm.Panel.from_frame(frame, subject="id", time="t", response="y", family=family)


def test_a_comparison_ranks_by_deviance_and_its_report_has_ratios_and_averages(tmp_path):
    found = vcm.compare(trial(45, "negative-binomial"), folds=3)
    scores = found.scores.set_index("method")
    assert list(scores.index) == ["joint", "ridge", "glmnet-pooled", "mean-curve"]
    assert (scores["status"] == "ok").all()
    y, mean = found.predictions.query("method == 'ridge'")[["response", "prediction"]].to_numpy().T
    deviance = 2 * (xlogy(y, y / mean) - y + mean)
    assert scores.loc["ridge", "cv_deviance"] == pytest.approx(deviance.mean())
    assert scores.loc["ridge", "cv_mse"] == pytest.approx(np.mean((y - mean) ** 2))
    assert found.ranking["cv_deviance"].is_monotonic_increasing
    assert np.isfinite(scores["elpd"]).all()
    page = found.save(tmp_path).read_text(encoding="utf-8")
    for text in ("mean Poisson deviance", "Rate ratio", "Averages by level", "population averages"):
        assert text in page
    assert set(vcm.Comparison.load(tmp_path).averages["level"]) == {"a", "b", "c"}


@pytest.mark.parametrize("method", ["joint", "gee"])
def test_averages_by_level_are_the_true_probabilities(method):
    averages = vcm.fit(trial(900, "binomial"), method).averages("arm", [0, 3])
    high = expit(1.2 + np.random.default_rng(0).normal(size=100_000)).mean()
    np.testing.assert_allclose(averages, [[0.5, 0.5, 0.5], [0.5, high, 0.5]], atol=0.06)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_rehearsal_draws_responses_of_the_family_under_its_truth(family):
    panel = trial(600, family)
    planted = Rehearsal(panel)(0, active=1, signal=0.3)
    assert planted.family == family
    assert (planted.response % 1 == 0).all()
    times = np.arange(4.0)
    truth = planted.truth(times)
    fit = vcm.fit(planted, unpenalized=["arm"])
    errors = fit.curves(times)[truth.columns].to_numpy() - truth.to_numpy()
    assert np.sqrt(np.mean(errors**2)) < 0.3 * np.sqrt(np.mean(truth.to_numpy() ** 2))
    assert 0.5 < fit.covariance(times).to_numpy().mean() < 1.5
