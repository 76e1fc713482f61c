"""Correct samplers pass simulation-based calibration, and broken ones fail it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.inference.posterior.known_posterior import line
from vcm_bridge.evaluation.calibration.ranks import uniformity

KNOWN = {"n_basis": 3, "mean_scale": 2, "effect_scale": 1, "noise_scale": 1}
JOINT = {"inclusion_rate": 0.5, "prior_scale": 0.5, "hyperparameters": KNOWN, "n_draws": 20}


def from_prior(seed):
    """A straight mean curve with standard normal coefficients, plus standard normal noise."""
    rng = np.random.default_rng(seed)
    time, coefficients = rng.random(12), rng.normal(size=2)

    def truth(times):
        return pd.DataFrame({"(Intercept)": line(np.asarray(times)) @ coefficients})

    response = line(time) @ coefficients + rng.normal(size=12)
    return vcm.Panel.from_arrays(np.arange(12) // 3, time, response, time_range=(0, 1), truth=truth)


@dataclass(frozen=True)
class Conjugate:
    """Its posterior, unless the data count for more or less than they should."""

    weight: float = 1.0
    name = "conjugate"

    def fit(self, panel, *, seed=0):
        design = line(panel.unit_time)
        spread = np.linalg.inv(np.eye(2) + self.weight * design.T @ design)
        mean = self.weight * spread @ design.T @ panel.response
        draws = np.random.default_rng([seed, 1]).multivariate_normal(mean, spread, (1, 7))
        posterior = vcm.Posterior(vcm.CurveDraws(line, draws[..., None]))
        return vcm.Fit(self.name, panel, vcm.Curves(line, mean[:, None]), posterior=posterior)


def test_a_correct_sampler_passes():
    result = vcm.calibrate(Conjugate(), from_prior, 150, n_ranked=7)
    assert result.passed and result.ranks.shape == (150, 5)
    assert len(result.plot().axes) == 8


def test_too_narrow_a_posterior_fails():
    result = vcm.calibrate(Conjugate(weight=4), from_prior, 150, n_ranked=7)
    assert not result.passed and "FAILED" in repr(result)
    assert result.summary.narrowness["(Intercept), middle"] > 4


def test_a_sampler_that_ignores_the_data_fails_on_the_residuals_alone():
    summary = vcm.calibrate(Conjugate(weight=0), from_prior, 60, n_ranked=7).summary
    assert list(summary.index[summary.p_adjusted < 0.01]) == ["residual sum of squares"]


def test_joint_is_exact_with_fixed_hyperparameters():
    design = {"n_subjects": 8, "n_visits": 4, "n_varying": 0}
    assert vcm.calibrate(("joint", JOINT), replicates=60, design=design, n_ranked=19).passed


def test_the_test_has_its_level():
    ranks = pd.DataFrame(np.random.default_rng(0).integers(20, size=(200, 1000)))
    assert np.mean(uniformity(ranks, 19).p_value < 0.05) == pytest.approx(0.05, abs=0.02)


@pytest.mark.filterwarnings("ignore:'rank' is blank")
def test_what_cannot_be_calibrated_says_why():
    with pytest.raises(vcm.OptionError, match="only if all of it is fixed"):
        vcm.calibrate("joint")
    with pytest.raises(vcm.OptionError, match="Give a generator"):
        vcm.calibrate("ridge")
    with pytest.raises(vcm.MethodFailedError, match="gives no posterior draws"):
        vcm.calibrate("mean-curve", from_prior, 2)
