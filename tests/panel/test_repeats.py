"""Two visits of a subject at one time."""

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
