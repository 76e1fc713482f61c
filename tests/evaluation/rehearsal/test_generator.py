import pickle

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from vcm_bridge.evaluation.rehearsal.generator import Rehearsal


@pytest.fixture(scope="module")
def panel():
    """Twenty pens of two animals. `dose` has a strong real effect, and some animals leave early."""
    rng = np.random.default_rng(0)
    ids, day = np.repeat(np.arange(40), 6), np.tile(np.arange(6.0), 40)
    frame = pd.DataFrame({"id": ids, "pen": ids // 2, "day": day, "dose": rng.normal(size=240)})
    frame = frame.assign(age=rng.lognormal(size=40)[ids], diet=np.array(list("abc"))[ids % 3])
    frame["y"] = 50 + day**2 + 2 * frame.dose + rng.normal(size=40)[ids] + rng.normal(0, 0.3, 240)
    frame = frame[(frame.id > 6) | (frame.day < 4)]
    return vcm.Panel.from_frame(frame, subject="id", time="day", response="y", cluster="pen")


def errors_of(replicate):
    truth = replicate.truth(replicate.time)
    return replicate.response - sum(truth[k].to_numpy() * replicate.column(k) for k in truth)


def test_the_design_is_kept_and_the_errors_are_whole_clusters_real_curves(panel):
    rehearsal = Rehearsal(panel)
    replicate, clusters = rehearsal(1), panel.clusters[panel.subject_index]
    for name in ("time", "x", "z", "subject_index", "clusters"):
        np.testing.assert_array_equal(getattr(replicate, name), getattr(panel, name))

    def curves(values):
        rows = [values[clusters == pen] for pen in range(20)]
        return [tuple((row * np.sign(row[0])).round(8)) for row in rows]

    real, dealt = curves(rehearsal.pilot.residuals), curves(errors_of(replicate))
    assert sorted(dealt) == sorted(real)
    assert dealt != real
    assert curves(errors_of(rehearsal(1, residuals="own"))) == real


@pytest.mark.parametrize("residuals", ["exchanged", "own"])
def test_the_errors_average_zero_at_every_visit_so_the_truth_is_exact(panel, residuals):
    rehearsal = Rehearsal(panel)
    errors = np.array([errors_of(rehearsal(seed, residuals=residuals)) for seed in range(150)])
    assert np.abs(errors.mean(axis=0) / errors.std(axis=0)).max() < 4 / np.sqrt(150)


def test_the_real_effect_sets_the_size_and_leaves_the_residuals(panel):
    rehearsal = Rehearsal(panel)
    noise = np.mean((panel.response - 50 - panel.time**2 - 2 * panel.column("dose")) ** 2)
    assert noise < rehearsal.noise < 1.4 * noise  # held-out residuals carry some estimation error
    assert rehearsal.signal == pytest.approx(4 / noise, rel=0.35)
    np.testing.assert_allclose(rehearsal.pilot.mean, 50 + np.arange(6) ** 2, atol=1)
    replicate = rehearsal(0, signal=0.5)
    planted = replicate.response - errors_of(replicate) - rehearsal.pilot.mean_at(panel.time)
    assert np.mean(planted**2) == pytest.approx(0.5 * rehearsal.noise)


def test_factors_are_planted_whole_and_seeds_repeat_after_pickling(panel):
    rehearsal = Rehearsal(panel)
    drawn = {rehearsal(seed, active=1).truth.terms for seed in range(20)}
    assert drawn == {("age",), ("dose",), ("diet[b]", "diet[c]")}
    assert rehearsal(0, active=0).truth.terms == ()
    copy = pickle.loads(pickle.dumps(rehearsal))
    np.testing.assert_array_equal(copy(4).response, rehearsal(4).response)


def test_what_cannot_be_rehearsed_is_refused(panel):
    with pytest.raises(vcm.DataError, match="6 independent subjects or clusters"):
        Rehearsal(panel.take(panel.clusters[panel.subject_index] < 5))
    with pytest.raises(vcm.OptionError, match="only 3 covariates vary"):
        Rehearsal(panel)(0, active=4)
