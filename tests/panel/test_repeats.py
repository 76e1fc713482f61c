"""Two visits of a subject at one time."""

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.reading.samples import assert_same, build, visits

pytestmark = pytest.mark.filterwarnings("error")
ONCE = visits(20, times=range(6)).drop(columns="site")
AGAIN = visits(20, times=range(6), seed=1)[2::13].assign(age=ONCE["age"])[ONCE.columns]
FRAME = pd.concat([ONCE, AGAIN], ignore_index=True)


def test_repeats_are_kept_with_a_note_in_an_order_that_the_rows_do_not_decide():
    panel = build(FRAME)
    assert (panel.n_visits, panel.repeated.sum()) == (130, 10)
    assert "All 10 such repeats were kept" in panel.notes[0]
    assert_same(build(FRAME[::-1]), panel)
    pd.testing.assert_frame_equal(panel.to_frame(), FRAME, check_dtype=False)


def test_copied_rows_and_whole_second_curves_earn_a_warning():
    with pytest.warns(vcm.VcmWarning, match="2 are copies of another row"):
        build(pd.concat([ONCE, ONCE[::60]]))
    with pytest.warns(vcm.VcmWarning, match=r"id 's1' at t 0.*repeated curves"):
        build(ONCE.replace({"id": {"s2": "s1"}}), exclude="age")


def test_replicates_at_every_visit_can_be_kept_on_request():
    twice = pd.concat([ONCE.assign(well=1), ONCE.assign(well=2, y=ONCE["y"] ** 2)])
    with pytest.raises(vcm.DataError, match=r"--subject id,well.*duplicates to 'keep'"):
        build(twice)
    assert build(twice, duplicates="keep", exclude="well").n_visits == 240


@pytest.mark.parametrize("options", [{}, {"standardize": True}])
def test_other_methods_get_the_mean_with_a_note(options):
    panel = build(FRAME, **options)
    means = panel.to_frame().groupby(["id", "t"], as_index=False).mean()
    with pytest.warns(vcm.VcmWarning, match="ridge .* the mean of repeated visits: 120 rows"):
        fit = vcm.fit(panel, "ridge")
    expected = means.set_index(["id", "t"]).loc[pd.MultiIndex.from_frame(ONCE[["id", "t"]])]
    np.testing.assert_allclose(fit.panel.to_frame()[expected.columns], expected, atol=1e-12)
    assert len(fit.predict(FRAME)) == 130


@pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")
@pytest.mark.parametrize("method", ["joint", "gee"])
def test_joint_and_gee_take_repeats_as_they_take_visits_a_moment_apart(method):
    frame = FRAME.assign(y=FRAME["y"] + FRAME["dose"] / 500 + FRAME["id"].str[1:].astype(int) / 5)
    apart = frame.assign(t=frame["t"] + 1e-7 * (frame.index >= 120) * np.sign(2.5 - frame["t"]))
    fit, expected = (vcm.fit(build(one), method) for one in (frame, apart))
    assert fit.panel.n_visits == 130
    band, other = fit.band("dose"), expected.band("dose")
    assert (abs(band["estimate"] - other["estimate"]) < (other["upper"] - other["lower"]) / 6).all()
