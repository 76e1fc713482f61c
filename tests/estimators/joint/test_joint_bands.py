from dataclasses import replace

import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.basis import FourierBasis
from vcm_bridge.inference.tube import Tube

TIMES = np.linspace(0, 1, 101)
DESIGN = vcm.Design(n_subjects=60, n_times=10, n_invariant=10, n_varying=3, n_active=1)


def test_the_tube_formula_gives_the_quantile_of_the_largest_t_statistic():
    rng, basis, variances = np.random.default_rng(0), FourierBasis(7), 1 / np.arange(1.0, 8)
    tube = Tube(basis, np.zeros(7), np.diag(variances)[None], TIMES, np.full(101, 1e9))
    errors = rng.normal(size=(20_000, 7)) * np.sqrt(variances) @ basis(TIMES).T
    for kind, axis in (("simultaneous", 1), ("pointwise", ())):
        inside = np.abs(errors) <= tube.band(TIMES, 0.95, kind).upper
        assert inside.all(axis=axis).mean() == pytest.approx(0.95, abs=0.006)


def test_bands_cover_at_their_level_and_are_not_far_too_wide():
    """Of 120 bands, 114 should cover at 95% (s.d. 2.4), and 60 at 50% (s.d. 5.5)."""
    covered = {0.95: 0, 0.5: 0}
    for seed in range(30):
        panel = replace(DESIGN, curves="smooth", times="random", confounding=0.6).generate(seed)
        fit, truth = vcm.fit(panel), panel.truth(TIMES)
        for term in ("x1", "x2", "z1", "z2"):
            curve = truth[term].to_numpy() if term in truth else 0
            for level in covered:
                band = fit.band(term, TIMES, level)
                covered[level] += ((band.lower <= curve) & (curve <= band.upper)).all()
    assert covered[0.95] >= 109
    assert 49 <= covered[0.5] <= 110


def test_the_p_value_is_the_level_at_which_the_band_leaves_zero():
    fit = vcm.fit(DESIGN.generate(0))
    p_values = fit.summary().set_index("term").p_value
    assert p_values[["x1", "z1"]].max() < 1e-6
    term = (p_values - 0.3).abs().idxmin()
    for margin, leaves in ((0.01, True), (-0.01, False)):
        band = fit.band(term, np.linspace(0, 1, 201), 1 - p_values[term] - margin)
        assert (band.lower * band.upper > 0).any() == leaves


def test_a_repeated_covariate_has_no_band_and_a_near_copy_a_wide_one():
    panel = DESIGN.generate(0)

    def with_copy(noise):
        x = panel.x.copy()
        x[:, 1] = x[:, 0] + noise * x[:, 1]
        return vcm.fit(replace(panel, x=x))

    with pytest.raises(vcm.InferenceError, match="those of 'x2'"):
        with_copy(0).band("x1")
    with pytest.warns(vcm.VcmWarning, match="nearly collinear with 'x2'"):
        wide = with_copy(0.05).band("x1")
    usual = vcm.fit(panel).band("x1")
    assert (wide.upper - wide.lower).mean() > 5 * (usual.upper - usual.lower).mean()
