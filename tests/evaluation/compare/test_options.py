"""Repeats, clusters, last visits, "all", unpenalized terms, discoveries and scores of bands."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.evaluation.rivals import Faulty, Lines, panel_of, visits
from tests.evaluation.study.support import Wedge
from vcm_bridge.estimators.paper import staged
from vcm_bridge.evaluation.compare import field as field_module
from vcm_bridge.evaluation.compare import trials
from vcm_bridge.evaluation.compare.spec import read_comparison
from vcm_bridge.methods import registry
from vcm_bridge.r import process as r_process

pytestmark = pytest.mark.usefixtures("short_chains")

PANEL = panel_of(visits())
TWO = {"short": Lines(1), "right": Lines(2)}
ZERO = Faulty("never", at_most=0)


@dataclass(frozen=True)
class Recorder:
    unpenalized: tuple = ()
    seen: list = field(default_factory=list)
    name = "recorder"

    def fit(self, panel, *, seed=0):
        self.seen.append((panel, self.unpenalized))
        return Lines().fit(panel)


def test_curves_only_gives_the_same_errors_without_densities_or_the_costly_fit(
    tmp_path, monkeypatch
):
    @dataclass(frozen=True)
    class Costly:
        name = "costly"

        def fit(self, panel, *, seed=0):
            raise AssertionError("sampled")

        predictions_only = lambda self: self  # noqa: E731
        curves_only = lambda self: Lines(2)  # noqa: E731

    whole = vcm.compare(PANEL, TWO, folds=3)
    monkeypatch.delattr(trials, "score_distribution")
    quick = vcm.compare(PANEL, {"short": Lines(1), "right": Costly()}, folds=3, curves_only=True)
    assert list(quick.scores["cv_mse"]) == list(whole.scores["cv_mse"])
    assert quick.scores["elpd"].isna().all() and whole.scores["elpd"].notna().all()
    assert not any(one["warnings"] for one in quick.manifest["methods"])
    assert "Only the curves were scored" in quick.save(tmp_path).read_text()
    (spec := tmp_path / "quick.toml").write_text("curves_only = true")
    assert read_comparison(spec).settings.curves_only


def test_repeats_average_the_splits_and_claim_no_more_data():
    singles = [vcm.compare(PANEL, TWO, seed=4 + repeat, folds=3) for repeat in range(4)]
    result = vcm.compare(PANEL, TWO, seed=4, folds=3, repeats=4)
    errors = np.array([one.scores["cv_mse"] for one in singles])
    assert list(result.scores["cv_mse"]) == pytest.approx(errors.mean(axis=0))
    assert list(result.scores["cv_mse_split_sd"]) == pytest.approx(errors.std(axis=0, ddof=1))
    for table, column in (("scores", "cv_mse_se"), ("differences", "se")):
        single = np.mean([getattr(one, table)[column] for one in singles], axis=0)
        assert list(getattr(result, table)[column]) == pytest.approx(single, rel=0.15)
    assert "short is ahead in 0 of the 4 splits" in repr(result)
    assert list(result.manifest["folds"]["further_splits"][2]) == list(
        singles[3].manifest["folds"]["fold"]
    )


def test_folds_and_standard_errors_follow_clusters():
    frame = visits().assign(site=lambda frame: frame["id"] // 3)
    panel, recorder = panel_of(frame, cluster="site"), Recorder()
    result = vcm.compare(panel, [recorder, ZERO])
    for training, _ in recorder.seen[1:]:
        assert set(np.bincount(np.array(training.subjects) // 3)) == {0, 3}
    by_site = (frame["y"] ** 2).groupby(frame["site"]).mean()
    assert result.scores["cv_mse_se"][1] == pytest.approx(by_site.sem())
    assert "recorder and faulty ignore the clusters of site" in repr(result)
    aware = type("Aware", (Lines,), {"uses_clusters": True})()
    assert "ignore" not in repr(vcm.compare(panel, [aware], folds=2))
    with pytest.raises(vcm.OptionError, match="cluster in one fold"):
        vcm.compare(panel, [ZERO], folds={subject: subject % 2 for subject in range(30)})


def test_last_visits_are_predicted_from_earlier_ones_alone():
    frame = visits().sample(frac=1, random_state=0)
    frame["y"] += 3 * np.random.default_rng(1).normal(size=30)[frame["id"]]
    recorder, folds = Recorder(), {subject: subject % 2 for subject in range(30)}
    result = vcm.compare(panel_of(frame), [recorder], folds=folds, forecast=True)
    assert [panel.n_visits for panel, _ in recorder.seen] == [180, 90, 90, 150, 150]
    errors = []
    for fold in (0, 1):
        later = (frame["t"] >= 4) & (frame["id"] % 2 == fold)
        fit = Lines().fit(panel_of(frame[~later]))
        predicted = fit.predict_subjects(frame[later])["prediction"].to_numpy()
        errors += list(((frame["y"][later] - predicted) ** 2).groupby(frame["id"]).mean())
    scores = result.scores.iloc[0]
    assert scores["forecast_mse"] == pytest.approx(np.mean(errors), rel=1e-6)
    assert scores["forecast_mse_se"] == pytest.approx(np.std(errors, ddof=1) / 30**0.5, rel=1e-6)
    assert scores["forecast_mse"] < scores["cv_mse"] / 3
    gap = result.differences["forecast_difference"][0]
    assert gap == pytest.approx(-result.scores["forecast_mse"].diff()[1])
    assert "predicts known subjects' last visits best" in repr(result)


def test_a_method_that_cannot_forecast_keeps_its_other_score():
    class GridOnly(Lines):
        def fit(self, panel, *, seed=0):
            if panel.common_times is None:
                raise vcm.UnsuitableMethodError("It needs a grid.")
            return super().fit(panel)

    result = vcm.compare(PANEL, [GridOnly()], folds=2, forecast=True)
    assert list(result.scores.loc[0, ["cv_mse", "forecast_mse"]].isna()) == [False, True]
    assert "It needs a grid." in result.manifest["methods"][0]["warnings"][0]


def test_all_leaves_out_what_is_missing_or_unsuitable_and_says_why(monkeypatch):
    def method(**parts):
        return lambda: type("Plugged", (Lines,), parts)()

    plugged = {
        "fine": method(),
        "absent": method(unavailable=lambda _: "Install it."),
        "picky": method(unsuitable=lambda _, panel: f"Not for {panel.n_subjects}."),
        "broken": lambda: Faulty("raises"),
    }
    monkeypatch.setattr(registry, "plug_ins", lambda: plugged)
    monkeypatch.setattr(registry, "_load_plug_in", plugged.get)
    monkeypatch.setattr(field_module, "known_methods", lambda: ["differencing", *plugged])
    result = vcm.compare(PANEL, "all", folds=2)
    statuses = dict(zip(result.scores["method"], result.scores["status"], strict=True))
    assert statuses == {"fine": "ok", "broken": "failed", "mean-curve": "ok"}
    differencing, *others = result.manifest["method_notes"]
    assert differencing.startswith("differencing was left out")
    assert others == ["absent was left out: Install it.", "picky was left out: Not for 30."]


def test_unpenalized_reaches_the_methods_that_take_it_and_the_others_are_named():
    recorder, own = Recorder(), Recorder(unpenalized=("b",))
    result = vcm.compare(PANEL, {"k": recorder, "own": own, "l": Lines()}, unpenalized="c", folds=2)
    assert [kept for _, kept in recorder.seen + own.seen] == [["c"]] * 3 + [("b",)] * 3
    assert "Unpenalized in k: c." in repr(result) and "penalize every term: l." in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unpenalized": ["c"]}, "'lines' cannot leave terms unpenalized"),
        ({"unpenalized": ["cc"]}, "Did you mean 'c'"),
        ({"repeats": 0}, "repeats"),
        ({"repeats": 2, "folds": 30}, "same way"),
        ({"repeats": 2, "folds": {subject: subject % 2 for subject in range(30)}}, "not both"),
        ({"fdr": 10}, "fdr"),
        ({"jobs": 2, "scheduler": "absent.json"}, "not both"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(vcm.VcmError, match=message):
        vcm.compare(PANEL, [Lines()], **options)


def test_discoveries_are_the_fits_own():
    result = vcm.compare(PANEL, ["projection", Lines()], folds=2, fdr=0.01)
    assert result.discoveries == {"projection": result.fits["projection"].discoveries(0.01)}
    assert repr(result).count("At a false discovery rate of 1%, projection discovers a and b.") == 1


def test_joint_tests_every_one_of_many_covariates():
    panel = vcm.Design(n_subjects=60, n_times=6, n_invariant=200, n_active=2).generate(0)
    result = vcm.compare(panel, ["joint"], folds=2)
    assert result.covariates["p_value"].count() == result.terms["p_value"].count() - 1 == 200


def test_bands_are_scored_against_a_known_truth():
    """`Wedge` has the band ±t and the intervals from t − 1/2 to t, and refuses one band."""
    panel = vcm.Design(n_subjects=12, n_times=4, n_invariant=3, n_active=0).generate(0)
    panel = replace(panel, x=2 * panel.x / panel.x.std(axis=0))
    result = vcm.compare(panel, [Wedge(), Lines()], folds=2, level=0.9)
    wedge = result.scores.iloc[0]
    assert (wedge["coverage"], wedge["width"]) == (1, pytest.approx(2 * 1.25))  # t from 1/4 to 1
    assert wedge["pointwise_coverage"] == pytest.approx(1 / 3, abs=0.01)
    assert wedge["interval_score"] == pytest.approx(2 * (0.5 + 20 / 6), rel=0.01)
    assert result.scores["interval_score"][1:].isna().all()
    assert "A band was not scored" in " ".join(result.manifest["methods"][0]["warnings"])


def test_discoveries_are_drawn_before_terms_of_more_influence():
    """`Wedge` selects nothing, and discovers every covariate but the first."""
    panel = panel_of(visits("abcdefg"))
    drawn = vcm.compare(panel, [Wedge(), Lines(7)], folds=2).manifest["options"]["terms"]
    assert drawn[:2] == ["(Intercept)", "b"] and len(drawn) == 6 and "a" not in drawn


def test_the_first_methods_discovery_is_drawn_among_many_of_a_rivals():
    class Last(Wedge):
        def p_value(self, term):
            return 1e-9 if term == 7 else 1.0

    class Others(Wedge):
        def p_value(self, term):
            return 1.0 if term == 7 else 1e-9

    result = vcm.compare(panel_of(visits("abcdefg")), {"one": Last(), "two": Others()}, folds=2)
    assert result.manifest["options"]["terms"][1] == "g"


def test_workers_resolve_the_settings_so_that_their_parent_runs_no_r():
    """A process that runs R cannot fork, and would draw the report on one core."""
    r_process.stop_workers()
    result = vcm.compare(PANEL, ["glmnet-pooled"], folds=2, jobs=2)
    assert not r_process._living
    assert result.manifest["methods"][0]["settings"]["basis"]


def test_slow_effects_that_a_quick_test_settles_are_left_out_and_said_to_be(monkeypatch):
    monkeypatch.setattr(staged, "MANY_COVARIATES", 5)
    panel = vcm.Design(n_subjects=40, n_times=8, n_invariant=0, n_varying=12, n_active=2).generate(
        0
    )
    result = vcm.compare(panel, ["differencing"], folds=2)
    tests, effects = (one.set_index("covariate") for one in (result.covariates, result.effects))
    left_out = tests.index.difference(effects.index)
    assert len(tests) == 12 and len(left_out) > 5 and tests["p_value"][left_out].min() > 0.1
    assert effects["curve_q_value"]["z1"] == tests["q_value"]["z1"]
    warnings = " ".join(result.manifest["methods"][0]["warnings"])
    assert f"leaves out {len(left_out)} time-varying covariates" in warnings
