"""A term builds its columns for any rows."""

import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.estimators.joint import Joint
from vcm_bridge.estimators.joint.responses import response_of
from vcm_bridge.model.design import TermDesign
from vcm_bridge.terms.term import Role


@pytest.fixture(scope="module")
def terms():
    design = vcm.Design(n_subjects=30, n_times=9, n_invariant=2, n_varying=2, n_active=1)
    panel = design.generate(0)
    ones = np.ones(panel.n_visits)
    response = response_of(panel, ones, ones == 0, None)
    return Joint(constant=["x2"]).model(TermDesign(panel, response.values), response).terms


def test_some_subjects_alone_get_the_values_that_they_have_among_all(terms):
    assert {term.role for term in terms} == set(Role)
    for term in terms:
        panel, chosen = term.panel, term.panel.subject_index % 3 == 1
        curves = np.random.default_rng(0).normal(size=(term.bounds[-1], term.time.size))
        alone = term.values(panel.take(chosen), curves)
        np.testing.assert_allclose(alone, term.values(panel, curves)[chosen], atol=1e-12)


def test_own_trends_are_each_subjects_least_squares_parabola_without_its_constant(terms):
    (term,) = (term for term in terms if term.role is Role.TREND)
    varying = next(term for term in terms if term.name == "time-varying")
    times, values = term.panel.unit_time[:9], varying.fitted_columns[0].reshape(30, 9)
    fitted = np.polynomial.polynomial.polyval(
        times, np.polynomial.polynomial.polyfit(times, values.T, 2)
    )
    expected = (fitted - values.mean(axis=1, keepdims=True)).ravel()
    np.testing.assert_allclose(term.fitted_columns[0], expected / np.sqrt(np.mean(expected**2)))
