from dataclasses import replace

import pytest

import vcm_bridge as vcm
from tests.evaluation.rivals import Faulty, Lines, panel_of, visits
from vcm_bridge.report.comparison.verdict import verdict

PANEL = panel_of(visits())


@pytest.mark.parametrize(
    ("ratio", "words"),
    [(0.9, "does not exceed"), (1.1, "only suggestive"), (2.1, "the lead is clear")],
)
def test_the_lead_is_judged_by_the_paired_standard_error(ratio, words):
    result = vcm.compare(PANEL, {"short": Lines(1), "right": Lines(2)})
    paired = result.differences.assign(se=result.differences["difference"].abs() / ratio)
    first, second, *_ = verdict(replace(result, differences=paired))
    assert first.startswith("right predicts held-out subjects best")
    assert second.startswith("Next is short") and words in second


def test_equal_methods_share_the_lead_and_a_poor_one_is_set_against_the_reference():
    frame = visits().assign(y=lambda frame: frame["y"] + 50)
    methods = {"one": Lines(2), "two": Lines(2), "zero": Faulty("never", at_most=0)}
    sentences = verdict(vcm.compare(panel_of(frame), methods))
    assert sentences[0].startswith("one and two tie for the best prediction")
    assert "Better by more than one standard error: one and two." in sentences[-2]
    assert sentences[-2].endswith("Worse by more than one standard error: zero.")


def test_equal_densities_share_the_lead():
    text = " ".join(verdict(vcm.compare(PANEL, {"one": Lines(2), "two": Lines(2)})))
    assert "one and two share the best elpd" in text and "Next is two" not in text


def test_the_reference_does_not_win_by_default():
    assert "nothing to compare" in verdict(vcm.compare(PANEL, [Faulty("raises")]))[0]
