"""What release 4de1d01 stored opens whole, and gives the numbers that it gave then."""

import json

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.results.saved.make_third_release import FITS, FOLDER, answers
from tests.results.saved.rounding import ROUNDING

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")


@pytest.mark.parametrize("name", FITS)
def test_a_fit_keeps_its_curves_draws_and_predictions(name, tmp_path):
    """Confidence bands and prediction limits are made when asked for, and must be near."""
    expected = json.loads((FOLDER / "answers.json").read_text())[name]
    fit = vcm.Fit.load(FOLDER / f"{name}.vcm")
    for one in (fit, vcm.Fit.load(fit.save(tmp_path / "again.vcm"))):
        assert one.selected == expected["selected"]
        for key, values in answers(one).items():
            now, then = np.array(values), np.array(expected[key])
            if key == "band":
                assert (np.abs(now - then)[:, 1:] <= 0.15 * (then[:, 3:] - then[:, 2:3])).all()
            elif key == "effects":
                np.testing.assert_allclose(now / then[:, 1:], then / then[:, 1:], atol=0.3)
            elif key == "predict_subjects":
                np.testing.assert_allclose(now[:, 0], then[:, 0], rtol=0, atol=ROUNDING)
                assert (np.abs(now - then)[:, 1:] <= 0.1 * (then[:, 2:3] - then[:, 1:2])).all()
            else:
                np.testing.assert_allclose(now, then, rtol=0, atol=ROUNDING, err_msg=key)


def test_a_comparison_opens_with_its_scores():
    comparison = vcm.Comparison.load(FOLDER / "comparison")
    stored = pd.read_csv(FOLDER / "comparison" / "scores.csv")
    np.testing.assert_allclose(comparison.scores["elpd"], stored["elpd"])
    assert set(comparison.curves["method"]) == {"joint", "gee", "mean-curve"}
