"""R-hat, effective sizes and Pareto smoothing against R's posterior and loo."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import vcm_bridge as vcm
from tests.inference.posterior.known_posterior import known_fit, line, predictive, visits
from vcm_bridge.inference.posterior.convergence import diagnose
from vcm_bridge.inference.posterior.loo import leave_one_out
from vcm_bridge.r.calling import call_r

REFERENCES = Path(__file__).with_name("references.R")


@pytest.mark.parametrize(("n_chains", "n_draws"), [(4, 500), (1, 400), (3, 101)])
def test_r_hat_and_effective_sizes_are_those_of_posterior(n_chains, n_draws):
    draws = np.random.default_rng(0).normal(size=(6, n_chains, n_draws))
    draws[1] = signal.lfilter([1], [1, -0.8], draws[1])
    draws[2, 0] += 2  # one chain apart
    draws[3, :, :50] *= 4  # a spread that changes, which only folding shows
    draws[4] = np.where(draws[1] > 0, draws[4], 0)  # a spike and a slab
    draws[5] = np.exp(draws[1])
    # Folded about the median the two middle draws tie, which R sees only where nothing rounds.
    whole = np.round(2.0**30 * draws)
    expected = call_r(REFERENCES, "diagnostics", whole.transpose(0, 2, 1)).value
    for unit in (1, 1e-30):
        np.testing.assert_allclose(diagnose(unit * whole), expected, rtol=1e-8)


@pytest.mark.parametrize("n_draws", [50, 500])
def test_elpd_and_pareto_k_are_those_of_loo(n_draws):
    noise = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(6, 4, n_draws)))
    log_likelihood = -np.linspace(0.02, 1, 6) * np.moveaxis(noise, 0, 2) ** 2
    found = leave_one_out(log_likelihood, pd.Index(list("abcdef")))
    expected = call_r(REFERENCES, "leave_one_out", log_likelihood.transpose(1, 0, 2)).value
    np.testing.assert_allclose(found.pointwise.elpd, expected["elpd"], rtol=1e-6)
    np.testing.assert_allclose(found.pareto_k, expected["k"], atol=1e-6)
    totals = expected["totals"]
    np.testing.assert_allclose([found.elpd, found.se, found.p_loo], [*totals[0], totals[1, 0]])
    assert "cannot be trusted" in found.warnings[0]
    assert "'f'" in found.warnings[0] and "'a'" not in found.warnings[0]


def test_loo_is_what_refitting_without_each_subject_gives():
    frame = visits()
    errors = vcm.ErrorDraws([[0.3]], line, known_fit(frame, 1).posterior.errors.roots[:1])
    found = known_fit(frame, errors=errors).loo()
    refitted = {
        subject: stats.multivariate_normal(*predictive(frame[frame.id != subject], own)).logpdf(
            own.y
        )
        for subject, own in frame.groupby("id", sort=False)
    }
    assert list(found.pointwise.index) == list(refitted)
    np.testing.assert_allclose(found.pointwise.elpd, list(refitted.values()), atol=0.06)
    assert found.warnings == () and 2 < found.p_loo < 6
    assert "held at estimates" in repr(found)


def test_convergence_gives_each_curves_worst_time():
    fit = known_fit(visits(), 200)
    draws = fit.posterior.curves.coefficients.copy()
    draws[0, :, 1, 1] += 3  # x's slope, which does not show at time 0
    fit = replace(fit, posterior=replace(fit.posterior, curves=vcm.CurveDraws(line, draws)))
    table = fit.convergence()
    assert table.mixed.to_dict() == {"(Intercept)": True, "x": False}
    assert fit.converged is False and fit.convergence([0]).mixed.all()
    np.testing.assert_allclose(table.ess_per_second, table.ess_bulk / 2)
    with pytest.warns(vcm.VcmWarning) as caught:
        fit.loo()
    assert any("mixed poorly for 'x'" in str(one.message) for one in caught)


def test_r_reads_the_table_of_draws(tmp_path):
    fit = known_fit(visits(), 20)
    fit.draws_frame([0.1, 0.7]).to_csv(path := tmp_path / "draws.csv", index=False)
    found = call_r(REFERENCES, "summarise_file", str(path)).value
    np.testing.assert_allclose(found["x"][..., 0].T, fit.draws([0.7], "x")[..., 0, 0])
