from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import vcm_bridge as vcm
from tests.estimators.known_curves import GRID, mean, panel_of, visits, wave
from vcm_bridge.basis import FourierBasis
from vcm_bridge.inference.intervals import periodic_kernel

MIXED = vcm.Design(n_subjects=60, n_times=10, n_invariant=6, n_varying=3, n_active=2).generate(0)


def covers(band, values):
    return (band["lower"] <= values) & (values <= band["upper"])


def edited(panel, **covariates):
    covariates = {"x": panel.x, "z": panel.z, **covariates}
    return panel_of(panel.subject_index, panel.time, panel.response, **covariates)


@pytest.mark.parametrize("size", [1, 2, 7, 30])
def test_the_periodic_kernel_reproduces_every_basis_function(size):
    basis, knots = FourierBasis(size), np.arange(1, 2 * size + 1) / (2 * size)
    times = np.append(np.linspace(0, 1, 37), knots)
    np.testing.assert_allclose(
        periodic_kernel(times, 2 * size) @ basis(knots), basis(times), atol=1e-12
    )


@pytest.mark.parametrize(("term", "column"), [("(Intercept)", 0), ("x2", 2)])
def test_least_squares_bands_are_the_textbooks(term, column):
    panel = edited(MIXED, x=3 * MIXED.x + 2, z=None)
    fit = vcm.fit(panel, "projection", solver="least-squares", n_basis=7, delta=0)
    basis, design = FourierBasis(7), np.column_stack([np.ones(60), panel.x])
    omega = panel.response.reshape(60, 10) @ basis(np.arange(1, 11) / 10) / 10
    leverage = np.linalg.inv(design.T @ design)[column, column]

    coefficients, squares = np.linalg.lstsq(design, omega)[:2]
    widths = stats.t.isf(0.05 / 7, 53) * np.sqrt(leverage * squares / 53)
    band = fit.band(term, GRID, level=0.9)
    np.testing.assert_allclose(band["estimate"], basis(GRID) @ coefficients[column])
    np.testing.assert_allclose(band["upper"] - band["estimate"], np.abs(basis(GRID)) @ widths)
    assert band.attrs["label"] == "90% simultaneous confidence band"

    squares = np.linalg.lstsq(design, omega @ basis(GRID).T)[1]
    widths = stats.t.isf(0.05, 53) * np.sqrt(leverage * squares / 53)
    pointwise = fit.band(term, GRID, level=0.9, kind="pointwise")
    np.testing.assert_allclose(pointwise["estimate"] - pointwise["lower"], widths)
    assert pointwise.attrs["label"] == "90% pointwise confidence intervals"


@pytest.mark.parametrize("basis", ["periodic", "non-periodic"])
def test_the_intercepts_band_moves_with_the_responses_origin_and_keeps_its_width(basis):
    raised = replace(MIXED, response=MIXED.response + 170)
    low, high = (vcm.fit(p, "two-stage", basis=basis).band("(Intercept)") for p in (MIXED, raised))
    np.testing.assert_allclose(high[["lower", "upper"]] - 170, low[["lower", "upper"]], atol=1e-6)


def test_delta_widens_the_band_by_its_stated_formula():
    plain, wider = (vcm.fit(MIXED, "two-stage", n_basis=7, delta=d).band("z1") for d in (0, 2))
    size = np.sqrt(np.mean(plain["estimate"][1:] ** 2))
    np.testing.assert_allclose(wider["upper"] - plain["upper"], 2 * size * np.log(8) / 49)


@pytest.mark.parametrize("solver", ["lasso", "least-squares"])
def test_two_stage_intervals_cover_when_z_is_far_from_zero_and_follows_x(solver):
    """Then the first stage's error is most of the second's."""
    truths = {"(Intercept)": mean(GRID), "x1": wave(GRID), "z1": wave(-GRID), "z2": 0 * GRID}
    whole, pointwise = [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        subject, t = visits("common", 80, 20, rng)
        x = rng.normal(size=(80, 3))
        z = rng.normal(size=(1600, 2))
        z[:, 0] += 8 + x[subject, 0]
        y = mean(t) + x[subject, 0] * wave(t) + z[:, 0] * wave(-t) + rng.normal(size=1600)
        panel = panel_of(subject, t, y + rng.normal(size=80)[subject], x=x, z=z)
        fit = vcm.fit(panel, "two-stage", solver=solver, n_basis=7, delta=0)
        whole.append([covers(fit.band(k, GRID), v).all() for k, v in truths.items()])
        pointwise.append(
            [covers(fit.band(k, GRID, kind="pointwise"), v).mean() for k, v in truths.items()]
        )
    assert (np.mean(whole, axis=0) >= 0.9).all()
    np.testing.assert_allclose(np.mean(pointwise, axis=0), 0.95, atol=0.045)


def test_bands_cover_and_tests_hold_their_level_with_more_covariates_than_subjects():
    design = vcm.Design(n_subjects=100, n_times=12, n_invariant=150, n_active=3)
    covered, rejected = [], []
    for seed in range(30):
        panel = design.generate(seed)
        fit = vcm.fit(panel, "projection")
        covered.append(covers(fit.band("x1", GRID), panel.truth(GRID)["x1"].to_numpy()).all())
        p_values = fit.summary(panel.x_names[:33])["p_value"]
        assert p_values[:3].min() < 1e-4
        rejected.append(np.mean(p_values[3:] < 0.05))
    assert np.mean(covered) >= 0.93
    assert 0.01 < np.mean(rejected) <= 0.07


def test_errors_are_clustered_by_subject():
    """Each subject has its own slope, so more visits cannot stand in for more subjects."""
    rng = np.random.default_rng(0)
    subject, t = visits("common", 100, 200, rng)
    z, slopes = rng.normal(size=(20_000, 1)), rng.normal(size=100)
    fit = vcm.fit(panel_of(subject, t, z[:, 0] * slopes[subject], z=z), "differencing", delta=0)
    band = fit.band("z1", kind="pointwise")
    assert np.mean(band["upper"] - band["estimate"]) == pytest.approx(
        1.98 * slopes.std() / 10, rel=0.2
    )


@pytest.mark.parametrize("p", [6, 200])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda x: 3 * x[:, 1] + 1, r"'x1'.*'x2'"),
        (lambda x: x[:, 1] - x[:, 2] + x[:, 3], r"'x1'.*'x2', 'x3', 'x4'"),
        (lambda x: 0 * x[:, 0] + 7, r"'x1'.*constant"),
    ],
)
@pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning")
def test_a_column_without_information_of_its_own_gets_a_message_not_a_band(column, message, p):
    x = np.random.default_rng(0).normal(size=(60, p))
    x[:, 0] = column(x)
    fit = vcm.fit(edited(MIXED, x=x), "two-stage")
    with pytest.raises(vcm.InferenceError, match=message):
        fit.band("x1")
    table = fit.summary(["x1", "x5"])
    assert table["p_value"].isna().tolist() == [True, False]
    assert "'x1'" in table["note"][0]


@pytest.mark.parametrize("kind", ["x", "z"])
def test_a_nearly_collinear_column_gets_a_wide_band_and_a_warning(kind):
    values = getattr(MIXED, kind).copy()
    values[:, 1] = values[:, 0] + 0.01 * values[:, 1]
    with pytest.warns(vcm.VcmWarning, match=f"'{kind}1' is nearly collinear with '{kind}2'"):
        band = vcm.fit(edited(MIXED, **{kind: values}), "two-stage").band(f"{kind}1")
    usual = vcm.fit(MIXED, "two-stage").band(f"{kind}1")
    assert np.mean(band["upper"] - band["lower"]) > 20 * np.mean(usual["upper"] - usual["lower"])


def test_a_covariate_that_changes_with_time_alone_has_no_band():
    age = 40 + MIXED.x[MIXED.subject_index, 5] + MIXED.time
    with pytest.warns(vcm.VcmWarning, match="'z4' change with time alone"):
        fit = vcm.fit(edited(MIXED, z=np.column_stack([MIXED.z, age])), "two-stage")
    assert "z4" not in fit.selected
    with pytest.raises(vcm.InferenceError, match="'z4'"):
        fit.band("z4")


def test_a_covariate_that_changes_in_two_subjects_is_not_given_a_confident_band():
    z = MIXED.z * np.where(MIXED.subject_index[:, None] < 2, 1, [1, 1, 0])
    with pytest.warns(vcm.VcmWarning, match="rests on about [12] subjects"):
        band = vcm.fit(replace(MIXED, z=z), "two-stage").band("z3")
    assert (band["upper"] - band["lower"]).min() > 5
