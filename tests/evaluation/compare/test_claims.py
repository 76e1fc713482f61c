import numpy as np
import pandas as pd
import pytest

from vcm_bridge.evaluation.compare.claims import EXPECTATIONS, Claim, claim_table

TIME = np.arange(101.0)


def judge(rival, **claim):
    ours = {"method": "ours", "estimate": TIME / 200, "lower": -1.0, "upper": 1.0}
    theirs = {"method": "theirs", "estimate": rival}
    curves = pd.concat(pd.DataFrame({"term": "a", "time": TIME, **one}) for one in (ours, theirs))
    claim = {"term": "a", "curve": "theirs", "band": "ours", **claim}
    return claim_table([Claim(**claim)], curves).iloc[0]


def outside(*spans):
    return 2.0 * np.isin(TIME, np.r_[spans])


@pytest.mark.parametrize(
    ("rival", "holding"),
    [
        (TIME / 100, {"inside", "inside-except-ends", "mostly-inside"}),
        (outside(slice(0, 11)), {"inside-except-ends", "mostly-inside"}),
        (outside(0, 100), {"inside-except-ends", "mostly-inside", "outside-at-ends"}),
        (outside(11), {"mostly-inside"}),
        (outside(slice(20, 80)), set()),
    ],
)
def test_each_expectation_holds_where_it_should(rival, holding):
    assert {one for one in EXPECTATIONS if judge(rival, expect=one).verdict == "holds"} == holding


def test_the_finding_says_how_much_is_inside_and_where_it_leaves():
    claim = judge(outside(slice(0, 4), 50))
    assert claim.share_inside == 96 / 101
    assert claim.finding.endswith("from 0 to 3 and at 50. The band also holds the zero curve.")
    assert judge(-TIME).correlation == pytest.approx(-1)


def test_a_claim_without_its_curve_or_band_is_untested():
    assert judge(TIME, curve="absent").verdict == "untested"
    assert judge(TIME, curve="ours", band="theirs").verdict == "untested"
