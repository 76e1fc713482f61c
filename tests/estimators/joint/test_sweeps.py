"""The sampler against posteriors that can be computed exactly."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax

import vcm_bridge as vcm
from tests.estimators.known_curves import panel_of, visits
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.smoothing import Covariance, Views
from vcm_bridge.estimators.joint import rounds, settings
from vcm_bridge.estimators.joint.dense import Components
from vcm_bridge.estimators.joint.group import DensePart, Group
from vcm_bridge.estimators.joint.priors import bounded_root
from vcm_bridge.estimators.joint.residuals import Residual, add_curve, read_scores
from vcm_bridge.estimators.joint.rounds import Round
from vcm_bridge.estimators.joint.sweeps import sweep
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import Columns

BASIS = Basis(False, 3)
BOUNDS = np.array([0, 1, 2, 4])  # two correlated covariates and a factor


def small_problem(times, by_subject, dense):
    rng = np.random.default_rng(1)
    subject, t = visits(times, 14, 4, rng)
    schedule = Schedule.of(panel_of(subject, t, rng.normal(size=len(t))))
    values = rng.normal(size=(4, 14 if by_subject else len(t)))
    values[1] = values[0] + 0.5 * values[1]
    values /= np.sqrt(np.mean(values**2, axis=1, keepdims=True))
    columns = Columns(values, by_subject, ("a", "b", "f"), BOUNDS, None)
    group = Group(columns, ErrorEstimator(schedule, [Basis(False, 6)]), [BASIS], 2, kept=False)
    if dense:
        components = Components.of(values, values[0])
        group.dense = DensePart(components, group.slab, np.zeros((2, 4, 3)))
    at_visits = values[:, schedule.subject] if by_subject else values
    response = 0.8 * at_visits[0] + 0.4 * at_visits[2] + rng.normal(size=len(t))
    return group, at_visits, response


def exact_posterior(group, at_visits, response):
    """By the normal density of the response under each of the 7³ states of the units."""
    noise, schedule = group.noise, group.noise.schedule
    factors, functions = schedule.at_visits(noise.factors), schedule.at_visits(group.functions)
    errors = factors @ factors.T * np.equal.outer(schedule.subject, schedule.subject)
    errors += np.diag(schedule.at_visits(1 / noise.weights.precisions))
    design = np.hstack([column[:, None] * functions for column in at_visits])
    root = bounded_root(group.slab, group.likelihood().typical, kept=False)
    shared = 0 * root if group.dense is None else group.dense.covariance.root
    scales, weights = np.r_[0, settings.SCALES], np.r_[1, settings.SCALE_WEIGHTS]
    by_count = [1 / 4, 1 / 12, 1 / 12, 1 / 4]
    states, logs, means = np.array(list(product(range(7), repeat=3))), [], []
    for state in states:
        own = scales[state].repeat(np.diff(BOUNDS))
        prior = block_diag(*(scale * root @ root.T + shared @ shared.T for scale in own))
        covariance = errors + design @ prior @ design.T
        solved = np.linalg.solve(covariance, response)
        chance = by_count[np.count_nonzero(state)] * weights[state].prod()
        logs.append(np.log(chance) - (np.linalg.slogdet(covariance)[1] + response @ solved) / 2)
        means.append(prior @ design.T @ solved)
    return softmax(logs) @ (states > 0), (softmax(logs) @ means).reshape(4, 3)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("by_subject", [False, True])
@pytest.mark.parametrize("times", ["common", "random"])
def test_it_samples_the_posterior_of_the_stated_model(times, by_subject, dense):
    group, at_visits, response = small_problem(times, by_subject, dense)
    rng, weights = np.random.default_rng(0), group.noise.weights
    for n_sweeps in (20, 30_000):  # the second round has pairs that trade places
        current = Round(group, weights(response - group.fitted), step=0.0, head_start=0)
        current.advance(weights(response - group.fitted), n_sweeps, rng)
    inclusion, curves = exact_posterior(group, at_visits, response)
    assert 0.1 < np.median(inclusion) < 0.9
    np.testing.assert_allclose(current.sums.probabilities, inclusion, atol=0.03)
    np.testing.assert_allclose(current.sums.curves / n_sweeps, curves, atol=0.03)


@pytest.mark.parametrize("n_columns", [4, 20])  # fewer than the 14 subjects, and more
@pytest.mark.parametrize("by_subject", [False, True])
@pytest.mark.parametrize("times", ["common", "random"])
def test_each_layout_keeps_the_scores_true_to_the_residual(times, by_subject, n_columns):
    group, _, response = small_problem(times, by_subject, dense=False)
    rng, weights, likelihood = np.random.default_rng(2), group.noise.weights, group.likelihood()
    columns, curve = rng.normal(size=(n_columns, group.columns.values.shape[1])), rng.normal(size=3)
    layout, found = likelihood.layout(columns), np.empty((n_columns, 3))
    values = layout.arrange(likelihood.residuals(weights(response[None])))[0]
    residual = Residual.of(layout.rows, values)
    add_curve(layout.rows, layout.columns[1], curve, residual)
    for m, scores in enumerate(found):
        read_scores(layout.rows, layout.columns, m, residual, scores)
    at_visits = columns[:, weights.schedule.subject] if by_subject else columns
    functions = weights.schedule.at_visits(group.functions)
    moved = response + at_visits[1] * (functions @ curve)
    np.testing.assert_allclose(found, at_visits * weights(moved[None]) @ functions, atol=1e-9)


def test_the_last_digits_do_not_depend_on_where_the_arrays_lie(monkeypatch):
    def curves_with(gap):
        def relocated(rows, units, chain, tally, *random):
            block = np.r_[units.axes, np.zeros(gap), tally.coefficients]
            axes, sums = block[: len(units.axes)], block[len(units.axes) + gap :]
            sweep(
                rows, units._replace(axes=axes), chain, tally._replace(coefficients=sums), *random
            )
            tally.coefficients[:] = sums

        monkeypatch.setattr(rounds, "sweep", relocated)
        panel = vcm.Design(n_subjects=24, n_times=8, n_invariant=4, n_active=1).generate(0)
        return vcm.fit(panel, seed=0).curves()

    np.testing.assert_array_equal(curves_with(0), curves_with(10_000))


def test_a_covariance_is_recovered_from_noisy_views_of_many_curves():
    rng = np.random.default_rng(0)
    root = np.array([[1.0, 0, 0], [0.8, 0.4, 0], [-0.3, 0.1, 0.2]])
    precisions = rng.uniform(0.5, 20, (4000, 3))
    curves = rng.normal(size=(4000, 3)) @ root.T
    scores = precisions * curves + np.sqrt(precisions) * rng.normal(size=(4000, 3))
    views = Views(scores[None], precisions[:, None] * np.eye(3))
    covariance = Covariance.prior(BASIS, 1.0)
    for _ in range(12):
        covariance = covariance.updated(views, 1.0, prior_curves=5)
    np.testing.assert_allclose(covariance.root @ covariance.root.T, root @ root.T, atol=0.06)
