"""Measures and their Monte Carlo errors, against values worked out by other means."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import simpson
from scipy.stats import bootstrap, sem

import vcm_bridge as vcm
from tests.evaluation.study.support import LeastSquares, Wedge, small_spec


def constant_effects(seed, n=30):
    """β_1 = 2 and β_2 = 0, with unit noise and one visit a subject."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    panel = vcm.Panel.from_arrays(
        np.arange(n), rng.random(n), 2 * x[:, 0] + rng.normal(size=n), x=x, time_range=(0, 1)
    )
    return replace(panel, truth=lambda times: pd.DataFrame({"x1": np.full(len(times), 2.0)}))


def test_a_row_can_be_reproduced_from_its_seed():
    row = vcm.study(small_spec()).replicates.iloc[-1]
    panel = vcm.Design(n_subjects=40, n_times=8, n_invariant=3, n_active=1).generate(row.seed)
    times = np.linspace(1 / 8, 1, 501)
    errors = LeastSquares().fit(panel).curves(times).sub(panel.truth(times), fill_value=0)
    assert row.ise == pytest.approx(simpson((errors**2).sum(axis=1), x=times) * 8 / 7, rel=1e-5)
    assert (row.true_selected, row.false_selected) == (1, 2)


def test_losses_contrasts_and_slopes_match_the_theory_of_least_squares():
    study = vcm.study(
        {
            "generator": constant_effects,
            "design": {"n": [20, 80]},
            "methods": {"both": LeastSquares(1), "oracle": LeastSquares(1)},
            "oracle": ["oracle"],
            "against": ["oracle"],
            "slopes": [{"option": "n", "theory": -1}],
            "replicates": 150,
            "fresh_subjects": False,
        }
    )
    for row in study.summary.query("measure == 'ise'").itertuples():
        p = 2 if row.method == "both" else 1
        assert abs(row.mean - p / (row.n - p - 1)) < 3 * row.se  # the inverse Wishart's mean
    slope = study.slopes.set_index("method").loc["both"]
    assert abs(slope.slope - np.log(17 / 77) / np.log(4)) < 3 * slope.se
    assert slope.se == pytest.approx(np.sqrt(2 / 150) / np.log(4), rel=0.3)  # χ² on 2 degrees

    losses = study.replicates.query("n == 20").pivot(index="seed", columns="method", values="ise")
    paired = study.contrasts.query("n == 20 and measure == 'ise'").squeeze()
    assert (paired.method, paired.against) == ("both", "oracle")
    assert paired.difference == pytest.approx((losses.both - losses.oracle).mean())
    assert paired.difference_se == pytest.approx(sem(losses.both - losses.oracle))
    resampled = bootstrap(
        (losses.both, losses.oracle),
        lambda a, b, axis: a.mean(axis) / b.mean(axis),
        paired=True,
        random_state=0,
    )
    assert paired.ratio_se == pytest.approx(resampled.standard_error, rel=0.1)


def test_bands_and_tests_are_scored_and_refusals_counted():
    asked = {"bands": ["x1", "x2", "x3"], "tests": ["x1", "x3"], "details": ["n_visits"]}
    asked["scored_times"] = "all"
    study = vcm.study(small_spec(methods=[Wedge(), LeastSquares()], replicates=2, **asked))
    means = study.summary.query("n_subjects == 20").set_index(["method", "measure"])["mean"]
    expected = {
        "ise": 4,
        "coverage:x1": 0,
        "coverage:x3": 1,
        "pointwise_coverage:x3": 101 / 201,
        "length:x3": 2,
        "width:x3": 1,
        "interval_score:x3": 0.5 + 40 * np.maximum(np.linspace(-0.5, 0.5, 201), 0).mean(),
        "no_band:x2": 1,
        "rejected:x1": 0,
        "rejected:x3": 1,
        "detail:n_visits": 160,
        "failed": 0,
    }
    assert dict(means["wedge"][list(expected)]) == pytest.approx(expected)
    assert "coverage:x2" not in means["wedge"]
    assert not means["least-squares"].index.str.contains(":").any()
    first = study.replicates.iloc[0]
    assert (first.message, first.warnings) == ("No band for the second covariate.", "flat")


def test_failures_are_counted_and_left_out_of_means_and_pairs():
    methods = {"sound": LeastSquares(), "shaky": LeastSquares(1, fails_on=2)}
    study = vcm.study(small_spec(methods=methods, replicates=12))
    rows = study.replicates.query("n_subjects == 20 and method == 'shaky'")
    odd = rows.seed % 2 == 1
    assert 1 < odd.sum() < 12
    assert list(rows.status) == ["ok" if one else "failed" for one in odd]
    assert set(rows.message[~odd]) == {"ArithmeticError: unlucky"}
    summary = study.summary.query("n_subjects == 20 and method == 'shaky'").set_index("measure")
    assert summary.loc["failed", "mean"] == pytest.approx(1 - odd.mean())
    assert list(summary.loc["ise", ["mean", "se", "replicates"]]) == pytest.approx(
        [rows.ise[odd].mean(), sem(rows.ise[odd]), odd.sum()]
    )
    assert study.contrasts.query("measure == 'ise'").replicates.iloc[0] == odd.sum()


def test_a_generators_failure_is_a_failed_replicate():
    def fragile(seed):
        return constant_effects(seed, n=30 // (1 - seed % 2))

    rows = vcm.study(small_spec(generator=fragile, design={}, replicates=8)).replicates
    assert list(rows.message.str.startswith("The generator failed")) == list(rows.seed % 2 == 1)
    assert set(rows.status) == {"ok", "failed"}


def test_blocks_have_their_own_methods_and_counts():
    methods = {"a": LeastSquares(1), "b": LeastSquares(3)}
    blocks = [{"name": "few", "methods": ["b"], "replicates": 1}, {"design": {"n_subjects": 30}}]
    study = vcm.study(small_spec(methods=methods, scenarios=blocks))
    assert study.replicates.groupby(["n_subjects", "method"]).size().to_dict() == {
        (20, "b"): 1,
        (30, "a"): 3,
        (30, "b"): 3,
        (40, "b"): 1,
    }


def test_discoveries_and_bands_are_scored_over_the_covariates_together():
    """`Wedge` gives x1 to x4 the p-values 0.32, 0.046, 0.003 and 0.00006, and x2 no band."""

    def generate(seed):
        panel = vcm.Design(n_subjects=9, n_invariant=4, n_active=0).generate(seed)
        x = 3 * panel.x / panel.x.std(axis=0)
        return replace(panel, x=x, truth=lambda t: pd.DataFrame({"x1": 0 * t + 2, "x4": t / 2}))

    asked = {"all_bands": True, "fdr": 0.1, "loss": "standardised", "design": {}}
    asked["scored_times"] = "all"
    study = vcm.study(small_spec(generator=generate, methods=[Wedge(), LeastSquares(1)], **asked))
    means = study.summary.set_index(["method", "measure"])["mean"]
    expected = {
        "discoveries": 3,
        "false_discovery_rate": 2 / 3,
        "power": 1 / 2,
        "coverage": 2 / 3,
        "active_coverage": 1 / 2,
        "null_coverage": 1,
        "no_band": 1 / 4,
        "width": 3,
        "scaled_ise": 9 * (4 + 1 / 12),
    }
    assert dict(means["wedge"][list(expected)]) == pytest.approx(expected)
    assert "power" not in means["least-squares"]


def redrawn_effects(seed):
    return vcm.Design(n_subjects=60, n_times=4, n_invariant=2, n_active=1).generate(seed)


@dataclass(frozen=True)
class Shrunk:
    """The true curves times `share`, plus a constant of standard deviation `spread` in each."""

    share: float = 1.0
    spread: float = 0.0
    name: str = "shrunk"

    def fit(self, panel, *, seed=0):
        noise = np.random.default_rng(seed + 1).normal(0, self.spread, len(panel.terms))

        def curves(times):
            truth = panel.truth(times).reindex(columns=panel.terms, fill_value=0.0)
            return self.share * truth.to_numpy() + noise

        return vcm.Fit(self.name, panel, vcm.Curves(curves, np.eye(len(panel.terms))))


@pytest.mark.parametrize(
    ("source", "noise"),
    [
        ({"design": {"n_subjects": 60, "n_times": 4, "n_invariant": 2, "n_active": 1}}, 2),
        ({"generator": redrawn_effects, "design": {}}, 2),
        ({"generator": constant_effects, "design": {"n": 200}}, 1),
    ],
)
def test_on_fresh_subjects_the_true_curves_err_by_the_noise_alone(source, noise):
    own = {"seen": lambda fit, fresh: np.isin(fresh.x, fit.panel.x).any()}
    spec = small_spec(methods=[Shrunk()], replicates=6, fresh_subjects=True, measures=own, **source)
    rows = vcm.study(spec).replicates
    assert rows.test_mse.mean() == pytest.approx(noise, rel=0.12)
    assert not rows.seen.any()


def test_bias_and_variance_are_those_of_a_known_estimator():
    spec = small_spec(methods=[Shrunk(0.75, 0.2)], replicates=100, generator=constant_effects)
    errors = vcm.study(spec | {"design": {}}).curve_errors.set_index("curve")
    assert errors.bias["x1"].to_numpy() == pytest.approx(-0.5, abs=0.06)
    assert errors.bias_se["x1"].to_numpy() == pytest.approx(0.02, rel=0.2)
    assert errors.variance.to_numpy() == pytest.approx(0.04, rel=0.4)
    assert set(errors.index) == {"x1", "(zero curves)"}


def test_shrinkage_shows_as_bias_although_redrawn_curves_cancel():
    spec = small_spec(methods=[Shrunk(0.5)], replicates=20, generator=redrawn_effects, design={})
    errors = vcm.study(spec).curve_errors.query("curve == '(true curves)'")
    assert (errors.bias < -4 * errors.bias_se).all()
