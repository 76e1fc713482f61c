"""The rivals' designs, by the moments of large panels."""

import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.datasets.simulation.published import after_bai, after_kowal


def errors_of(panel):
    truth = panel.truth(panel.time)
    return panel.response - sum(panel.column(term) * truth[term].to_numpy() for term in truth)


def test_bais_design_has_its_visits_errors_and_null_covariates():
    panel = after_bai(0, n_subjects=3000, n_covariates=7)
    errors, same = errors_of(panel), np.diff(panel.subject_index) == 0
    assert panel.n_visits / 3000 == pytest.approx(8, rel=0.02)
    assert np.mean(errors**2) == pytest.approx(1.4, rel=0.04)
    assert np.mean((errors[1:] * errors[:-1])[same]) == pytest.approx(0.5, abs=0.05)
    null, lags = panel.column("z7"), np.diff(panel.time)[same]
    assert np.mean((null[1:] * null[:-1])[same]) == pytest.approx(np.mean(0.5**lags), abs=0.03)
    assert list(panel.truth([10.0]).iloc[0]) == pytest.approx(
        [8.66, 0, -0.235, -1, 7, -5], abs=0.01
    )


def test_kowals_design_has_four_factors_and_noise_of_a_fifth():
    panel = after_kowal(0, n_subjects=3000)
    assert list(panel.truth([0.5])) == ["(Intercept)", "x1", "x6", "x11", "x15", "x20"]
    assert np.corrcoef(panel.x.T)[3, 5] == pytest.approx(0.75**2, abs=0.04)
    variances = np.linalg.eigvalsh(np.cov(errors_of(panel).reshape(-1, 30).T))[::-1]
    noise = variances[4:].mean()
    assert (variances[:4] - noise) / 30 == pytest.approx(1 / np.arange(1, 5) ** 2, rel=0.1)
    assert noise / panel.response.var() == pytest.approx(1 / 26, rel=0.05)


@pytest.mark.parametrize(
    "generate", [after_bai, after_kowal, vcm.Design(n_invariant=2, n_active=1).generate]
)
def test_fresh_subjects_are_others_under_the_same_curves(generate):
    panel, fresh = generate(4), generate(4, fresh=True)
    assert panel.truth(panel.time).equals(fresh.truth(panel.time))
    assert not np.isin(fresh.column(panel.terms[1]), panel.column(panel.terms[1])).any()
    assert not np.isin(errors_of(fresh), errors_of(panel)).any()
