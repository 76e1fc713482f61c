from dataclasses import replace

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.estimators.known_curves import panel_of, visits, wave
from vcm_bridge.basis import FourierBasis
from vcm_bridge.inference.curve import CurveEstimate

pytestmark = pytest.mark.usefixtures("short_chains")

TIMES = np.linspace(0, 1, 101)
DESIGN = vcm.Design(n_subjects=60, n_times=10, n_invariant=10, n_varying=3, n_active=1)


def test_the_tube_formula_gives_the_quantile_of_the_largest_t_statistic():
    rng, basis, variances = np.random.default_rng(0), FourierBasis(7), 1 / np.arange(1.0, 8)
    tube = CurveEstimate(basis, np.zeros(7), np.diag(variances))
    errors = rng.normal(size=(20_000, 7)) * np.sqrt(variances) @ basis(TIMES).T
    for kind, axis in (("simultaneous", 1), ("pointwise", ())):
        inside = np.abs(errors) <= tube.band(TIMES, 0.95, kind, TIMES).upper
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


def refitted(fit, response):
    """The fit's inference for another response: quick, and sound where its curves still hold."""
    working = replace(fit.inference.working, response=response)
    return type(fit.inference)(fit.panel, working, fit.inference.specification)


def covers(band, curve):
    return ((band.lower <= curve) & (curve <= band.upper)).all()


def test_tests_tell_zero_from_constant_from_moving_curves():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 80, 8, rng)
    x, z = rng.normal(size=(80, 3)), rng.normal(size=(len(t), 3))
    y = x[subject, 0] + z[:, 0] + (x[subject, 1] + z[:, 1]) * wave(t) + rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=x, z=z))
    rejected = {
        hypothesis: [term for term in fit.terms[1:] if fit.test(term, hypothesis).p_value < 0.01]
        for hypothesis in ("zero", "constant")
    }
    assert rejected == {"zero": ["x1", "x2", "z1", "z2"], "constant": ["x2", "z2"]}
    assert covers(fit.contrast({"x2": 2, "x1": -1}, TIMES), 2 * wave(TIMES) - 1)
    assert covers(fit.contrast({"x2": 1, "z2": -1, "z1": 1}, TIMES), 1)


def test_a_label_per_cluster_is_judged_across_clusters():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 160, 5, rng)
    animal = np.arange(160) // 10
    x = rng.normal(size=(16, 1))[animal]

    def response():
        return rng.normal(size=16)[animal][subject] + rng.normal(size=len(t))

    rejections = []
    for clusters in ({"cluster_index": animal, "cluster_name": "animal"}, {}):
        fit = vcm.fit(panel_of(subject, t, response(), x=x, **clusters))
        tests = [refitted(fit, response()[fit.panel.rows]).p_value(1) for _ in range(60)]
        rejections.append(np.mean(np.array(tests) < 0.05))
    assert rejections[0] <= 0.1 < 0.25 < rejections[1]


def test_noise_that_grows_with_the_covariate_widens_its_band():
    """The model's variance alone would be half of what it should be."""
    rng = np.random.default_rng(0)
    subject, t = visits("common", 300, 4, rng)
    x = rng.normal(size=300)
    levels = np.abs(x) * rng.normal(size=300)
    fit = vcm.fit(
        panel_of(subject, t, levels[subject] + 0.01 * rng.normal(size=len(t)), x=x[:, None])
    )
    # Least squares has the error √3/√300, and with the true weights 1/√300.
    assert 0.95 < fit.effects().se["x1"] * np.sqrt(300) < np.sqrt(3)
    unweighted = replace(fit.inference.working, scales=np.ones(300))
    unweighted = replace(unweighted, precisions=np.full(4, 1e4), factors=np.ones((4, 1)))
    plain = replace(fit, inference=replace(fit.inference, working=unweighted))
    sandwich = np.sqrt(np.sum(x**2 * levels**2)) / np.sum(x**2)
    assert plain.effects().se["x1"] == pytest.approx(sandwich, rel=0.1)


def test_the_band_for_beta_inherits_the_error_of_gamma():
    """An error of γ moves β three times as far. By itself β is known to ±0.03."""
    rng = np.random.default_rng(0)
    subject, t = visits("common", 60, 4, rng)
    x = rng.normal(size=60)
    z = 3 * x[subject] + 0.1 * rng.normal(size=len(t))
    y = z + 0.1 * rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=x[:, None], z=z[:, None]), unpenalized=["x1", "z1"])
    beta, gamma = (fit.band(term, [0.5], kind="pointwise") for term in ("x1", "z1"))
    assert (beta.upper - beta.lower)[0] > 1.5 * (gamma.upper - gamma.lower)[0]
    assert covers(beta, 0)


def test_a_control_that_only_predicts_the_covariate_is_found():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 100, 4, rng)
    x = rng.normal(size=(100, 60))
    x[:, 0] = x[:, 1] + 0.3 * x[:, 0]
    fit = vcm.fit(panel_of(subject, t, rng.normal(size=len(t)), x=x))
    widths = [np.ptp(fit.band(k, [0.5]).iloc[0, 2:].to_numpy(float)) for k in ("x1", "x3")]
    assert widths[0] > 2 * widths[1]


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


def test_two_extreme_subjects_with_large_errors_do_not_make_a_finding():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 100, 4, rng)
    x = np.r_[10, 10, rng.normal(size=98)]
    levels = np.r_[6, 6, rng.normal(size=98)]
    y = levels[subject] + 0.1 * rng.normal(size=len(t))
    assert vcm.fit(panel_of(subject, t, y, x=x[:, None])).test("x1").p_value > 0.01
