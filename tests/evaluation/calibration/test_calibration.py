"""Correct samplers pass simulation-based calibration, and broken ones fail it."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import vcm_bridge as vcm
from tests.evaluation.calibration.exact import SAME, Exact, from_prior
from vcm_bridge.evaluation.calibration.quantities import quantities
from vcm_bridge.evaluation.calibration.uniformity import FALSE_ALARM, detectable, uniformity

KNOWN = {"n_basis": 3, "mean_scale": 2, "effect_scale": 1, "noise_scale": 1}
JOINT = {"inclusion_rate": 0.5, "prior_scale": 0.5, "hyperparameters": KNOWN, "n_draws": 20}


def failing(result):
    return set(result.summary.index[result.summary.p_adjusted < FALSE_ALARM])


def test_an_exact_sampler_passes():
    result = vcm.calibrate(Exact(), from_prior, 100)
    assert result.passed and result.ranks.shape == (100, 9) and not result.unchecked
    assert {"log likelihood", "noise variance", "scale"} < set(result.ranks)
    assert "80% chance to find a bias of 0.4" in repr(result)
    assert len(result.plot().axes) == 12


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"noise": 2}, "too high for 'noise variance'"),
        ({"between": 2}, """too high for "random effects' variance"""),
        ({"prior": 2}, "too high for 'scale'"),
        ({"spread": 0.5}, "too narrow for '(Intercept)"),
    ],
)
def test_a_wrong_sampler_fails_and_is_told_where(fault, words):
    result = vcm.calibrate(Exact(**fault), from_prior, 50)
    assert result.verdict == "wrong" and not result.passed
    assert "FAILED" in repr(result) and words in repr(result)


def test_a_sampler_that_ignores_the_data_fails_on_its_fit_to_them_alone():
    result = vcm.calibrate(Exact(weight=0), from_prior, 50)
    assert failing(result) == {"residual sum of squares", "log likelihood"}


def test_short_chains_are_not_called_wrong():
    result = vcm.calibrate(Exact(stay=0.95, start=5), from_prior, 60)
    assert result.verdict == "run longer" and failing(result)
    assert "60 of 60 fits had not converged" in repr(result) and "FAILED" not in repr(result)


def test_correlated_draws_are_thinned():
    """The chains hold about three independent draws, so unthinned ranks pile up at both ends."""
    result = vcm.calibrate(Exact(stay=0.95), from_prior, 100)
    assert result.verdict == "run longer" and not failing(result)


def test_a_small_run_says_what_it_could_not_check(tmp_path):
    told = {"told": "scale typo"}
    result = vcm.calibrate(Exact(), from_prior, 5, design=told, out=tmp_path)
    assert result.verdict == "too few replicates" and not result.passed
    assert result.unchecked == ["noise variance", "random effects' variance"]
    assert "gives 'typo', but the sampler no draws" in (tmp_path / "verdict.txt").read_text()


@pytest.mark.parametrize(
    "told", ["noise_variance effect_variance", "noise_variance effect_covariance", "sigma2 omega"]
)
def test_the_log_likelihood_is_the_normal_density_at_the_truth_and_at_each_draw(told):
    panel = from_prior(3, told)
    fit, (noise, between) = Exact(aliases=True).fit(panel), panel.truth.parameters.values()
    drawn = {name: one[1, -1] for name, one in fit.posterior.parameters.items()}
    expected = [
        multivariate_normal(mean, one * np.eye(18) + other * SAME).logpdf(panel.response)
        for mean, one, other in [
            (panel.truth(panel.time).iloc[:, 0], noise, between),
            (fit.draws(panel.time)[1, -1, :, 0], drawn["sigma2"], drawn["omega"]),
        ]
    ]
    found = quantities(panel, fit.posterior, []).values["log likelihood"]
    np.testing.assert_allclose(found[[0, -1]], expected)


def test_the_stated_errors_are_found_four_times_in_five():
    rng, (bias, narrowing) = np.random.default_rng(0), detectable(400, 19, 19, 1)
    for shift, spread in ((bias, 1), (0, 1 - narrowing)):
        draws = rng.normal(shift, spread, (19, 400, 300))
        ranks = pd.DataFrame(np.sum(draws < rng.normal(size=(400, 300)), axis=0))
        assert np.mean(uniformity(ranks, 19).p_value < FALSE_ALARM) == pytest.approx(0.8, abs=0.08)


def test_joint_is_exact_with_fixed_hyperparameters():
    design = {"n_subjects": 8, "n_visits": 4, "n_varying": 0}
    assert vcm.calibrate(("joint", JOINT), replicates=60, design=design, n_ranked=19).passed


def test_the_default_joint_gives_the_truth_of_its_variances():
    result = vcm.calibrate(("joint", {"n_draws": 20}), replicates=3)
    assert {"log likelihood", "noise variance", "random effects' variance"} < set(result.ranks)
    assert result.ranks.notna().all(axis=None)


def test_the_test_has_its_level():
    ranks = pd.DataFrame(np.random.default_rng(0).integers(20, size=(200, 1000)))
    assert np.mean(uniformity(ranks, 19).p_value < 0.05) == pytest.approx(0.05, abs=0.02)


def test_a_few_extreme_ranks_are_judged_by_their_exact_chance():
    """Three ranks at one end have the chance 2 / 50³, where chi-squared gives 1e-12."""
    found = uniformity(pd.DataFrame([0, 0, 0]), 49).p_value[0]
    assert 2 / 50**3 / 4 < found < 2 / 50**3 * 4


@pytest.mark.filterwarnings("ignore:'rank' is blank")
def test_what_cannot_be_calibrated_says_why():
    with pytest.raises(vcm.OptionError, match="Give a generator"):
        vcm.calibrate("ridge")
    with pytest.raises(vcm.OptionError, match="Unknown term 'nonsense'"):
        vcm.calibrate(Exact(), from_prior, terms=["nonsense"])
    with pytest.raises(vcm.MethodFailedError, match="gives no posterior draws"):
        vcm.calibrate("mean-curve", from_prior, 2)
