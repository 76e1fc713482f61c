"""The scores of predictive distributions, against closed forms, R's loo and folds made by hand."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vcm_bridge as vcm
from tests.inference.posterior import known_posterior as known
from vcm_bridge.evaluation import distribution_scoring as scoring
from vcm_bridge.evaluation.compare.model_checks import predictive_check
from vcm_bridge.r.calling import call_r

FRAME = known.visits(60)
FOLDS = {subject: i % 3 for i, subject in enumerate(FRAME.id.unique())}


@dataclass(frozen=True)
class Exact:
    """The exact posterior; or that with the wrong noise, or from a chain that drifts in a fold."""

    noise: float = known.NOISE
    drifts: bool = False
    name = "exact"

    def fit(self, panel, *, seed=0):
        fit = known.known_fit(FRAME[FRAME.id.isin(panel.subjects)], 150)
        curves = fit.posterior.curves
        if self.drifts and FRAME.id.iloc[0] not in panel.subjects:
            curves = replace(curves, coefficients=np.sort(curves.coefficients, axis=1))
        errors = vcm.ErrorDraws([[self.noise]], known.line, known.ROOT[None, None])
        return vcm.Fit(self.name, panel, fit.expansion, posterior=vcm.Posterior(curves, errors))


@pytest.fixture(scope="module")
def comparison():
    methods = {"right": Exact(), "sure": Exact(noise=0.02), "stuck": Exact(drifts=True)}
    return vcm.compare(known.panel_of(FRAME), methods, folds=FOLDS, level=0.8)


def test_held_out_scores_are_those_of_the_closed_form(comparison):
    folds, densities, scores = FRAME.id.map(FOLDS), {}, []
    for subject, own in FRAME.groupby("id", sort=False):
        mean, around = known.predictive(FRAME[folds != FOLDS[subject]], own)
        densities[subject] = stats.multivariate_normal(mean, around).logpdf(own.y)
        spread = np.sqrt(np.diag(around))
        z = (own.y - mean) / spread
        crps = spread * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        columns = {"prediction": mean, "upper": mean + stats.norm.ppf(0.9) * spread, "crps": crps}
        scores.append(pd.DataFrame({**columns, "pit": stats.norm.cdf(z)}))
    expected, densities = pd.concat(scores).loc[FRAME.index], pd.Series(densities)
    found = comparison.predictions.query("method == 'right'")
    np.testing.assert_array_equal(found[["subject", "response"]], FRAME[["id", "y"]])
    for name, tolerance in {"prediction": 1e-9, "upper": 0.25, "pit": 0.06, "crps": 0.15}.items():
        np.testing.assert_allclose(found[name], expected[name], atol=tolerance)
    row = comparison.scores.set_index("method").loc["right"]
    assert row.elpd == pytest.approx(densities.sum(), abs=0.5)
    assert row.elpd_se == pytest.approx(np.sqrt(60) * densities.std(), rel=0.01)
    assert row.crps == pytest.approx(expected.crps.mean(), rel=0.01)
    np.testing.assert_allclose(found.lower, 2 * expected.prediction - expected.upper, atol=0.25)
    assert row.interval_coverage == found.response.between(found.lower, found.upper).mean()


def test_differences_are_paired_by_subject(comparison):
    table = comparison.densities.pivot(index="subject", columns="method", values="log_density")
    gaps = table["sure"] - table["right"]
    pair = comparison.differences.set_index(["method", "versus"]).loc["sure", "right"]
    assert pair.elpd_difference == pytest.approx(gaps.sum())
    assert pair.elpd_se == pytest.approx(np.sqrt(60) * gaps.std())
    assert gaps.sum() < -2 * pair.elpd_se


def test_tables_mark_plug_ins_and_a_chain_that_failed_in_one_fold(comparison, tmp_path):
    assert list(comparison.scores.density) == ["posterior"] * 3 + ["plug-in"]
    assert comparison.unconverged == ["stuck"]
    assert list(comparison.convergence.folds_unconverged) == [0, 0, 1]
    text = repr(comparison)
    row, _, verdict = (line for line in text.splitlines() if "stuck" in line)
    assert "stuck (not converged)" in row and "did not converge" in verdict
    assert comparison.named("stuck", whole=True) == "stuck"  # its tests rest on a sound fit
    comparison.save(tmp_path)
    assert "stuck (not converged)" in (tmp_path / "tables" / "distributions.tex").read_text()
    loaded = vcm.Comparison.load(tmp_path)
    for name in ("scores", "predictions", "densities", "checks", "convergence"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(comparison, name), check_dtype=False
        )


def test_nothing_is_discovered_from_a_chain_that_failed():
    class Stuck:
        name = "stuck"

        def fit(self, panel, *, seed=0):
            fit = Exact().fit(panel)
            draws = vcm.CurveDraws(known.line, np.sort(fit.posterior.curves.coefficients, axis=1))
            return vcm.Fit(
                "stuck", panel, fit.expansion, posterior=vcm.Posterior(draws, estimate="mode")
            )

    found = vcm.compare(known.panel_of(FRAME), [Stuck()], folds=2)
    assert "stuck did not converge" in repr(found) and "discovers" not in repr(found)


def test_the_predictive_check_shows_a_model_without_random_curves():
    frame = known.visits(300)
    right = known.known_fit(frame, 50)
    wrong = replace(right, posterior=replace(right.posterior, errors=vcm.ErrorDraws([[1.2]])))
    for fit, missed in ((right, False), (wrong, True)):
        check = predictive_check(fit, 0).set_index("statistic")
        np.testing.assert_allclose(check.observed["mean"], frame.groupby("t").y.mean())
        np.testing.assert_allclose(check.observed["sd"], frame.groupby("t").y.std(ddof=0))
        first = check.loc["correlation"].iloc[0]
        assert (first.observed > first.upper + 0.1) == missed
    ends = frame.pivot(index="id", columns="t", values="y")[[0, 1]].corr().iloc[0, 1]
    assert check.loc["correlation"].iloc[-1].observed == pytest.approx(ends, abs=0.02)


def test_compiling_is_no_part_of_a_methods_time():
    class Compiling:
        name = "compiling"

        def fit(self, panel, *, seed=0):
            return replace(Exact().fit(panel), details={"compile_seconds": 1000})

    found = vcm.compare(known.panel_of(FRAME), [Compiling()], folds=2)
    assert -1000 < found.scores.seconds[0] < -900
    assert list(found.convergence.compile_seconds) == [1000]


def test_stacking_weights_are_those_of_loo():
    values = np.random.default_rng(0).standard_t(4, 200)
    densities = stats.norm.logpdf(values[:, None], [0, 0, 3], [0.7, 2.5, 0.5])
    script = Path(known.__file__).with_name("references.R")
    expected = call_r(script, "loo::stacking_weights", densities).value
    np.testing.assert_allclose(scoring.stacking_weights(densities), expected, atol=2e-3)


def test_the_pit_of_counts_is_uniform():
    rng = np.random.default_rng(0)
    values = scoring.pit(rng.poisson(0.7, (30, 5000)), rng.poisson(0.7, 5000), rng)
    assert stats.kstest(values, "uniform").pvalue > 0.01
