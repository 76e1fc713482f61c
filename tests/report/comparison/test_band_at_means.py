"""A method whose intercept has no band still shows its band at the covariates' means."""

from dataclasses import replace

import vcm_bridge as vcm
from vcm_bridge.report.comparison.curve_figures import CurveDrawer, drawn_terms


def test_the_band_at_the_means_is_drawn_without_the_intercepts(tmp_path):
    panel = vcm.Design(n_subjects=40, n_times=5, n_invariant=30, n_active=1).generate(0)
    far = replace(panel, x=panel.x + 50, truth=None)
    result = vcm.compare(far, ["joint", "ridge"], folds=2, terms=["(Intercept)"])
    assert result.bands.empty
    terms = drawn_terms(result)
    at_means, at_zero = CurveDrawer(result, terms).overlay_figure(terms, ["joint"]).axes[:2]
    assert at_means.collections and not at_zero.collections
    assert "confidence band of joint" in result.save(tmp_path).read_text(encoding="utf-8")
