from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import vcm_bridge as vcm
from tests.evaluation.rivals import Lines, line_fit, panel_of, visits
from vcm_bridge.evaluation.scoring import clustered_mean, integrated_errors, ise, selection_scores


def test_loss_is_the_mean_over_the_observed_times_or_the_whole_range_summed_over_terms():
    panel = replace(
        panel_of(visits(), time_range=(0, 10)),
        truth=lambda t: pd.DataFrame({"a": t / 10, "c": 2.0}),
    )
    fit = line_fit("guess", panel, np.array([[0, 0, 1, 2], [0, 3, 0, 0]]))
    np.testing.assert_allclose(integrated_errors(fit, "all"), [0, 4 / 3, 1, 0], atol=1e-6)
    assert (panel.time.min(), panel.time.max()) == (0, 5)
    assert ise(fit) == pytest.approx(1 / 3 + 1, abs=1e-6)


def test_selection_scores_are_scikit_learns():
    rng = np.random.default_rng(0)
    for share in (0, 0.3, 0.6, 1):
        true, chosen = rng.random(20) < 0.4, rng.random(20) < share
        scores = selection_scores(*(set(np.flatnonzero(one)) for one in (chosen, true)), 20)
        assert scores["sensitivity"] == pytest.approx(metrics.recall_score(true, chosen))
        assert scores["specificity"] == pytest.approx(metrics.recall_score(~true, ~chosen))
        assert scores["f1"] == pytest.approx(metrics.f1_score(true, chosen))
        assert scores["mcc"] == pytest.approx(metrics.matthews_corrcoef(true, chosen))
    assert selection_scores({"a"}, {"a", "b"}, 2).keys().isdisjoint({"specificity", "mcc"})


def test_with_equal_clusters_the_standard_error_is_that_of_their_means():
    values = np.random.default_rng(0).normal(size=(12, 4))
    mean, error = clustered_mean(values.ravel(), np.repeat(np.arange(12), 4))
    assert mean == pytest.approx(values.mean())
    assert error == pytest.approx(values.mean(axis=1).std(ddof=1) / np.sqrt(12))


def test_scores_equal_a_cross_validation_by_hand():
    frame = visits().sample(frac=1, random_state=1)
    fold_of = {subject: "xyz"[subject % 3] for subject in range(30)}
    errors = pd.DataFrame(index=frame.index, columns=["one", "two"], dtype=float)
    for label, names in (("one", ["a"]), ("two", ["a", "b"])):
        x = frame[names].assign(constant=1).to_numpy()
        design = np.hstack([x, x * frame[["t"]].to_numpy()])
        for fold in "xyz":
            test = frame["id"].map(fold_of) == fold
            solution = np.linalg.lstsq(design[~test], frame["y"][~test])[0]
            errors.loc[test, label] = (frame["y"][test] - design[test] @ solution) ** 2
    by_subject = errors.groupby(frame["id"]).mean()

    result = vcm.compare(panel_of(frame), {"one": Lines(1), "two": Lines(2)}, folds=fold_of)

    scores = result.scores.set_index("method").loc[["one", "two"]]
    np.testing.assert_allclose(scores["cv_mse"], errors.mean())
    np.testing.assert_allclose(scores["cv_mse_se"], by_subject.sem())
    paired = result.differences.set_index(["method", "versus"]).loc["one", "two"]
    gaps = by_subject["one"] - by_subject["two"]
    np.testing.assert_allclose(paired.iloc[:2], [gaps.mean(), gaps.sem()])
    assert list(scores["n_selected"]) == [1, 2]
