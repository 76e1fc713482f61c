"""joint's draws: those of the stated model, and the source of all that the fit reports."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax

import vcm_bridge as vcm
from vcm_bridge.basis import SmoothBasis
from vcm_bridge.estimators.joint.blocks import blocks_of
from vcm_bridge.inference.posterior.curve_draws import RareCurveDraws

KNOWN = {"n_basis": 3, "mean_scale": 5.0, "effect_scale": 0.7, "noise_scale": 1.5}
TIMES = np.array([0.2, 0.6, 0.9])


def design(**changes):
    settings = {"n_subjects": 40, "n_times": 6, "n_invariant": 3, "n_active": 1, "times": "random"}
    return vcm.Design(**{**settings, **changes}).generate(3)


def enumerated(panel, rate, scale):
    """Inclusion probabilities, and the curves' means and variances, over the model's states."""
    shape = (1 + np.arange(3) / 2) ** -4
    shape, basis = np.diag(shape / shape.sum()), SmoothBasis(3)(panel.unit_time)
    same = np.equal.outer(panel.subject_index, panel.subject_index)
    errors = 0.7**2 * basis @ shape @ basis.T * same + 1.5**2 * np.eye(panel.n_visits)
    centres = np.r_[0, panel.x.mean(axis=0), panel.z.mean(axis=0)]
    spreads = np.r_[1, panel.x.std(axis=0), panel.z.std(axis=0)]
    columns = (np.column_stack([panel.column(term) for term in panel.terms]) - centres) / spreads
    matrix = np.hstack([column[:, None] * basis for column in columns.T])
    to_terms = np.diag(1 / spreads)
    to_terms[0] -= centres / spreads
    report = np.kron(to_terms, SmoothBasis(3)(panel.time_map.to_unit(TIMES)))
    sizes = np.r_[0, scale**2 * 4.0 ** np.arange(-1, 5)]
    chances = np.r_[1 - rate, rate * np.array([0.2, 0.6, 0.14, 0.04, 0.015, 0.005])]
    states, logs, means, squares = np.array(list(product(range(7), repeat=2))), [], [], []
    for state in states:
        prior = block_diag(25 * shape, *(size * shape for size in sizes[state]))
        around = errors + matrix @ prior @ matrix.T
        gain = np.linalg.solve(around, matrix @ prior).T
        fit = np.linalg.slogdet(around)[1] + panel.response @ np.linalg.solve(
            around, panel.response
        )
        logs.append(np.log(chances[state]).sum() - fit / 2)
        means.append(report @ gain @ panel.response)
        squares.append(
            means[-1] ** 2 + np.diag(report @ (prior - gain @ matrix @ prior) @ report.T)
        )
    mean, square = (softmax(logs) @ moments for moments in (means, squares))
    return softmax(logs) @ (states > 0), mean.reshape(3, 3).T, (square - mean**2).reshape(3, 3).T


def test_with_fixed_hyperparameters_the_draws_are_those_of_the_stated_model():
    panel = design(n_subjects=12, n_invariant=1, n_varying=1)
    response = np.random.default_rng(0).normal(3, 1.6, panel.n_visits) + 0.4 * panel.z[:, 0]
    panel = replace(
        panel, x=5 + 10 * panel.x, z=panel.z + 2 * panel.time[:, None], response=response
    )
    options = {"inclusion_rate": 0.4, "prior_scale": 0.5, "hyperparameters": KNOWN}
    fit = vcm.fit(panel, n_draws=1500, **options)
    inclusion, mean, variance = enumerated(panel, 0.4, 0.5)
    assert ((inclusion > 0.1) & (inclusion < 0.97)).all()
    np.testing.assert_allclose(fit.statistics["inclusion_probability"][1:], inclusion, atol=0.02)
    np.testing.assert_allclose((fit.curves(TIMES) - mean) / np.sqrt(variance), 0, atol=0.07)
    np.testing.assert_allclose(fit.draws(TIMES).var(axis=(0, 1)), variance, rtol=0.2)
    assert "credible" in fit.band("x1").attrs["label"]


def test_pairs_and_rare_visits_leave_that_posterior_as_it_is(monkeypatch):
    def with_a_pair(bounds, size):
        pairs = np.array([[0, 1]]) if len(bounds) == 3 else None
        return blocks_of(bounds, size, pairs, np.full(len(bounds) - 1, 0.3))

    monkeypatch.setattr("vcm_bridge.estimators.joint.pilot.blocks_of", with_a_pair)
    panel = design(n_subjects=12, n_invariant=2, correlation=0.8)
    response = np.random.default_rng(0).normal(3, 1.6, panel.n_visits)
    panel = replace(panel, response=response + 0.8 * panel.x[panel.subject_index, 0])
    fit = vcm.fit(panel, n_draws=3000, inclusion_rate=0.4, prior_scale=0.5, hyperparameters=KNOWN)
    inclusion, mean, variance = enumerated(panel, 0.4, 0.5)
    assert np.ptp(inclusion) > 0.1
    np.testing.assert_allclose(fit.statistics["inclusion_probability"][1:], inclusion, atol=0.025)
    np.testing.assert_allclose((fit.curves(TIMES) - mean) / np.sqrt(variance), 0, atol=0.07)


@pytest.fixture(scope="module")
def fit():
    panel = design(n_varying=2, n_active=2)
    shifted = {
        "x": panel.x + 3,
        "z": panel.z + 4 * panel.time[:, None],
        "response": 9 * panel.response,
    }
    return vcm.fit(replace(panel, **shifted), n_draws=400, n_chains=3, unpenalized=["x3"])


def test_the_curves_are_the_means_of_the_draws_which_give_bands_of_their_own(fit):
    draws = fit.draws(TIMES)
    assert draws.shape == (3, 400, 3, 6) and fit.converged
    np.testing.assert_allclose(draws.mean(axis=(0, 1)), fit.curves(TIMES), rtol=1e-9, atol=1e-12)
    assert fit.selected == fit.declared
    credible = fit.credible().band("x1", TIMES, kind="pointwise")
    confidence = fit.band("x1", TIMES, kind="pointwise")
    assert "credible" in credible.attrs["label"] and "confidence" in confidence.attrs["label"]
    ratios = (credible.upper - credible.lower) / (confidence.upper - confidence.lower)
    assert ratios.between(0.5, 1.3).all()


def test_the_covariance_is_the_mean_of_its_draws(fit):
    errors, unit_time = fit.posterior.errors, fit.panel.time_map.to_unit(TIMES)
    variances = np.sum((errors.basis(unit_time) @ errors.roots) ** 2, axis=3).reshape(-1, 3)
    np.testing.assert_allclose(variances.mean(0), np.sum(fit.errors.factors(unit_time) ** 2, 1))
    # Forty subjects could fix a variance this well only if their curves were seen without noise.
    assert (variances.std(axis=0) / variances.mean(axis=0) > np.sqrt(2 / 40)).all()


def test_a_new_subjects_interval_has_the_spread_of_its_simulations(fit):
    """Far from the data, most of that spread is the curves' own."""
    rows = fit.panel.to_frame().head(3).assign(subject=-1, x1=20.0)
    table, simulated = fit.predict_subjects(rows), fit.simulate(rows, n=4000)
    spreads = simulated.std(axis=0)
    assert (spreads > 2 * np.sqrt(np.diag(fit.covariance(rows["time"])))).all()
    np.testing.assert_allclose((table.upper - table.lower) / 2 / 2.02, spreads, rtol=0.2)
    np.testing.assert_allclose(table.prediction / spreads, simulated.mean(0) / spreads, atol=0.06)


def test_the_covariance_is_held_on_request_and_on_large_panels_with_a_warning(monkeypatch):
    held = vcm.fit(design(), covariance="held")
    assert held.details["covariance"] == "held" and not np.ptp(held.posterior.errors.noise)
    assert not held.warnings
    monkeypatch.setattr("vcm_bridge.estimators.joint.settings.MOST_VISITS_DRAWN", 100)
    with pytest.warns(vcm.VcmWarning, match="With 240 visits, the covariance .* was held"):
        np.testing.assert_array_equal(vcm.fit(design()).curves(), held.curves())
    assert np.ptp(vcm.fit(design(), covariance="drawn").posterior.errors.noise)


def test_curves_that_are_seldom_drawn_are_kept_without_their_zeros(tmp_path):
    fit = vcm.fit(design(n_invariant=400, times="common"))
    assert any(isinstance(part, RareCurveDraws) for part in fit.posterior.parts)
    whole = [vcm.CurveDraws(part.basis, part._of_terms(range(401))) for part in fit.posterior.parts]
    plain = replace(fit, posterior=replace(fit.posterior, curves=whole))
    loaded = vcm.Fit.load(fit.save(tmp_path / "wide.vcm"))
    np.testing.assert_allclose(fit.draws(TIMES).mean(axis=(0, 1)), fit.curves(TIMES), atol=1e-12)
    for other in (plain, loaded):
        first, second = fit.thinned(7), other.thinned(7)
        np.testing.assert_allclose(second.log_density(), first.log_density())
        bands = (
            one.credible().band("(Intercept)", TIMES, kind="pointwise") for one in (first, second)
        )
        np.testing.assert_allclose(*bands)
    assert loaded.selected == fit.selected == ["x1"]


def test_the_same_draws_come_after_saving_and_in_another_process(tmp_path):
    fit = vcm.fit(design(), n_draws=30)
    sent = pickle.loads(pickle.dumps(fit))
    loaded = vcm.Fit.load(fit.save(tmp_path / "joint.vcm"))
    for other in (sent, loaded):
        np.testing.assert_array_equal(other.draws(), fit.draws())
        np.testing.assert_allclose(other.log_density(), fit.log_density())
    assert "confidence" in loaded.band("x1").attrs["label"]


def test_the_prior_can_be_set_in_the_users_units():
    panel = design(n_invariant=8)

    def nulls(panel, **options):
        return vcm.fit(panel, **options).statistics["inclusion_probability"][2:]

    rare, common = (nulls(panel, inclusion_rate=rate, prior_scale=1) for rate in (0.01, 0.8))
    assert rare.mean() < 0.02 < 0.1 < common.mean()
    # A slab too narrow to tell from zero leaves the prior's rate as it was.
    narrow = nulls(panel, inclusion_rate=0.3, prior_scale=1e-4, n_draws=2000, covariance="held")
    np.testing.assert_allclose(narrow, 0.3, atol=0.01)
    scaled = replace(panel, response=100 * panel.response, x=panel.x / 7)
    np.testing.assert_allclose(
        nulls(scaled, inclusion_rate=0.8, prior_scale=100), common, atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hyperparameters": KNOWN}, "Give inclusion_rate and prior_scale"),
        ({"hyperparameters": {"n_basis": 3}}, "exactly 'n_basis', 'mean_scale'"),
        ({"hyperparameters": KNOWN | {"noise_scale": 0}}, "noise_scale must be"),
        ({"inclusion_rate": 1}, "strictly between"),
    ],
)
def test_an_incomplete_prior_is_refused(options, message):
    with pytest.raises(vcm.OptionError, match=message):
        vcm.fit(design(), **options)
