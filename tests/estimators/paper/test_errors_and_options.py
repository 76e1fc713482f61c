"""Sandwich errors, clusters, contrasts, unpenalized terms and the non-periodic basis."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.estimators.known_curves import GRID, largest_error, mean, panel_of, visits, wave
from vcm_bridge.basis import SmoothBasis
from vcm_bridge.estimators.paper import staged
from vcm_bridge.estimators.paper.frequencies import Frequencies

DESIGN = vcm.Design(
    n_subjects=60, n_times=8, n_invariant=5, n_varying=3, n_active=2, times="random"
)
MIXED = DESIGN.generate(0)
EXACT = {"solver": "least-squares", "n_basis": 3, "delta": 0}


@pytest.mark.parametrize("size", [1, 5])
def test_the_sandwich_is_the_jackknife_over_subjects_or_clusters(size):
    design = replace(DESIGN, n_varying=0, cluster_size=size, cluster_correlation=1)
    panel = design.generate(0)
    omega, x = Frequencies(panel, 3).project(panel.response), np.c_[np.ones(60), panel.x]
    whole = np.linalg.lstsq(x, omega)[0]
    moves = np.array(
        [
            np.linalg.lstsq(x[panel.clusters != g], omega[panel.clusters != g])[0][2] - whole[2]
            for g in range(60 // size)
        ]
    )
    intervals = vcm.fit(panel, "projection", **EXACT).inference.intervals(2)
    np.testing.assert_allclose(intervals.covariance, moves.T @ moves, rtol=1e-8)
    assert intervals.degrees_of_freedom < 60 / size - 1


@pytest.mark.filterwarnings("ignore:.*rests on about")
def test_on_random_times_a_skewed_covariate_needs_the_sandwich():
    covered = {None: [], "pooled": []}
    for seed in range(40):
        rng = np.random.default_rng(seed)
        subject, t = visits("random", 200, 8, rng)
        x = rng.lognormal(size=(200, 1))
        y = 1.5 * x[subject, 0] * wave(t) + rng.normal(size=1600)
        for errors, outcomes in covered.items():
            fit = vcm.fit(
                panel_of(subject, t, y, x=x), "projection", standard_errors=errors, **EXACT
            )
            band = fit.band("x1", GRID)
            outcomes.append(
                (abs(band.estimate - 1.5 * wave(GRID)) < band.upper - band.estimate).all()
            )
    assert np.mean(covered[None]) >= 0.9
    assert np.mean(covered["pooled"]) < 0.6


def test_a_label_drawn_for_each_cluster_is_significant_only_if_clusters_are_ignored():
    design = vcm.Design(n_times=4, n_subjects=160, n_invariant=1, n_active=0, cluster_size=10)
    design = replace(design, cluster_correlation=1, cluster_effect=1)
    panels = [design.generate(seed) for seed in range(40)]
    plain = [replace(panel, cluster_index=None, cluster_name=None) for panel in panels]
    rates = [
        np.mean([vcm.fit(one, "projection", **EXACT).test("x1").p_value < 0.05 for one in group])
        for group in (panels, plain)
    ]
    assert rates[0] <= 0.1 < 0.4 < rates[1]


def test_copies_of_a_subject_in_its_cluster_do_not_narrow_a_time_varying_band():
    subject = np.concatenate([MIXED.subject_index + 60 * copy for copy in range(4)])
    time, y, z = np.tile(MIXED.time, 4), np.tile(MIXED.response, 4), np.tile(MIXED.z, (4, 1))
    copied = panel_of(subject, time, y, z=z, cluster_index=np.arange(240) % 60)
    once = panel_of(MIXED.subject_index, MIXED.time, MIXED.response, z=MIXED.z)
    errors = [
        vcm.fit(panel, "differencing", **EXACT).inference.intervals(1).standard_errors
        for panel in (once, copied)
    ]
    np.testing.assert_allclose(*errors, rtol=0.03)


def test_an_indicator_of_one_cluster_has_no_band_and_of_one_subject_a_warning():
    panel = replace(DESIGN, n_varying=0, cluster_size=5).generate(0)
    x = np.c_[panel.x[:, :4], panel.clusters == 0]
    with pytest.raises(vcm.InferenceError, match="single cluster"):
        vcm.fit(replace(panel, x=x), "projection").band("x5")
    with pytest.warns(vcm.VcmWarning, match="single subject"):
        vcm.fit(replace(MIXED, x=np.c_[MIXED.x[:, :4], np.arange(60) == 0]), "two-stage").band("x5")


@pytest.mark.parametrize("kind", ["x", "z"])
def test_a_contrast_is_a_term_of_the_reparametrised_model(kind):
    """a·β1 + b·β2 = a(β1 − β2) + (a + b)β2."""
    values = getattr(MIXED, kind).copy()
    values[:, 1] += values[:, 0]
    moved = vcm.fit(replace(MIXED, **{kind: values}), "two-stage", **EXACT).band(f"{kind}1")
    contrast = vcm.fit(MIXED, "two-stage", **EXACT).contrast({f"{kind}1": 1, f"{kind}2": -1})
    np.testing.assert_allclose(contrast, moved, atol=1e-8)


def test_a_contrast_across_the_stages_adds_their_curves():
    fit = vcm.fit(MIXED, "two-stage", **EXACT)
    x, z = (fit.band(term, kind="pointwise") for term in ("x1", "z1"))
    both = fit.contrast({"x1": 1, "z1": 1}, kind="pointwise")
    np.testing.assert_allclose(both.estimate, x.estimate + z.estimate)
    apart = np.hypot(x.upper - x.estimate, z.upper - z.estimate)
    np.testing.assert_allclose(both.upper - both.estimate, apart, rtol=0.25)


def test_the_band_at_the_means_is_the_intercepts_once_the_covariates_are_centred():
    centred = replace(MIXED, x=MIXED.x - MIXED.x.mean(axis=0), z=MIXED.z - MIXED.z.mean(axis=0))
    far = vcm.fit(replace(MIXED, x=MIXED.x + 50, z=MIXED.z - 20), "two-stage", **EXACT)
    np.testing.assert_allclose(
        far.band("(Intercept)", at_means=True),
        vcm.fit(centred, "two-stage", **EXACT).band("(Intercept)"),
        atol=1e-7,
    )


def test_a_level_curve_is_not_zero_and_a_wave_is_not_constant():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 150, 10, rng)
    x, z = rng.normal(size=(150, 2)), rng.normal(size=(1500, 2))
    y = x[subject, 0] + z[:, 0] + (x[subject, 1] + z[:, 1]) * wave(t) + rng.normal(size=1500)
    fit = vcm.fit(panel_of(subject, t, y, x=x, z=z), "two-stage", n_basis=5)
    for letter in "xz":
        assert (
            fit.test(f"{letter}1").p_value
            < 1e-4
            < 0.05
            < fit.test(f"{letter}1", "constant").p_value
        )
        assert fit.test(f"{letter}2", "constant").p_value < 1e-4


def test_the_quick_test_of_many_time_varying_covariates_changes_no_discovery(monkeypatch):
    fit = vcm.fit(
        replace(DESIGN, n_invariant=0, n_varying=12).generate(0), "differencing", n_basis=3
    )
    monkeypatch.setattr(staged, "MANY_COVARIATES", 0)
    quickly = fit.discoveries()
    assert len(fit.inference._known) < 8
    monkeypatch.undo()
    assert quickly == fit.discoveries() != []


def test_unpenalized_terms_get_least_squares_where_the_penalty_removes_the_rest():
    kept = vcm.fit(MIXED, "two-stage", n_basis=3, penalty=1e3, unpenalized=["x4", "z3"])
    alone = replace(MIXED, x=MIXED.x[:, [3]], z=MIXED.z[:, [2]], x_names=("x4",), z_names=("z3",))
    expected = vcm.fit(alone, "two-stage", **EXACT).curves()
    assert kept.selected == ["x4", "z3"]
    np.testing.assert_allclose(kept.curves()[expected.columns], expected, atol=1e-9)


def test_with_every_term_unpenalized_the_bands_are_those_of_least_squares():
    panel = replace(DESIGN, n_varying=0).generate(0)
    free = vcm.fit(panel, "projection", n_basis=3, delta=0, unpenalized=panel.x_names)
    np.testing.assert_allclose(free.band("x2"), vcm.fit(panel, "projection", **EXACT).band("x2"))


def test_an_unpenalized_confounder_leaves_no_trace_in_another_terms_band():
    def band(effect):
        panel = replace(DESIGN, n_varying=0, times="common", correlation=0.7).generate(0)
        panel = replace(panel, response=panel.response + effect * panel.column("x3"))
        return vcm.fit(panel, "projection", n_basis=3, unpenalized="x3").band("x4")

    np.testing.assert_allclose(band(0), band(0.3), atol=1e-9)


@pytest.mark.parametrize(
    ("method", "names", "message"),
    [
        ("two-stage", ["X1"], "Did you mean 'x1'"),
        ("two-stage", [1], "names of terms"),
        ("differencing", ["x1"], "cannot keep 'x1'"),
    ],
)
def test_what_cannot_be_unpenalized_is_named(method, names, message):
    with pytest.raises(vcm.VcmError, match=message):
        vcm.fit(MIXED, method, unpenalized=names)


def test_the_smooth_basis_is_orthonormal_and_begins_with_the_quadratics():
    t = (np.arange(20_000) + 0.5) / 20_000
    values = SmoothBasis(41)(t)
    np.testing.assert_allclose(values.T @ values / len(t), np.eye(41), atol=1e-4)
    np.testing.assert_allclose(values[:, 2], np.sqrt(5) * (6 * t**2 - 6 * t + 1), atol=1e-9)


def test_the_smooth_basis_is_orthonormal_to_rounding():
    """Gauss's rule is exact on each of its 60 intervals."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    values = SmoothBasis(41)(((np.arange(60)[:, None] + (nodes + 1) / 2) / 60).ravel())
    products = (values.T * np.tile(weights, 60) / 120) @ values
    np.testing.assert_allclose(products, np.eye(41), atol=1e-10)


def test_growth_warns_of_the_periodic_basis_and_is_fitted_by_the_other():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 200, 12, rng)
    x, z = rng.normal(size=(200, 1)), rng.normal(size=(2400, 1))
    y = 9 * t**2 + (x[subject, 0] + z[:, 0]) * 2 * t + 0.1 * rng.normal(size=2400)
    panel = vcm.Panel.from_arrays(subject, t, y, x=x, z=z)
    with pytest.warns(vcm.VcmWarning, match="basis='non-periodic'"):
        vcm.fit(panel, "two-stage", max_basis=5)
    fit = vcm.fit(panel, "two-stage", basis="non-periodic", max_basis=5)
    assert not fit.warnings
    for term in ("x1", "z1"):
        assert largest_error(fit, term, lambda t: 2 * t) < 0.1
        band = fit.band(term)
        assert (band.lower < 2 * band.time).all() and (2 * band.time < band.upper).all()
        assert (band.upper - band.lower).max() < 0.5


@pytest.mark.parametrize("cycles", [1, 2, 5])
def test_a_periodic_mean_brings_no_warning(cycles):
    rng = np.random.default_rng(0)
    subject, t = visits("common", 100, 12, rng)
    with warnings.catch_warnings(action="error"):
        y = mean(t) + 3 * wave(cycles * t) + rng.normal(size=1200)
        vcm.fit(panel_of(subject, t, y), "projection")


def test_the_state_is_plain_and_restores_the_bands():
    options = {"basis": "non-periodic", "unpenalized": ["x2"], "n_basis": np.int64(4)}
    fit = vcm.fit(MIXED, "two-stage", pairs="A", **options)
    state = json.loads(json.dumps(fit.inference.to_state(), default=np.ndarray.tolist))
    restored = replace(fit, inference=type(fit.inference).from_state(MIXED, state))
    for term in ("(Intercept)", "x1", "z2"):
        assert restored.band(term).equals(fit.band(term))
