import os
import signal
import threading
import time
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import psutil
import pytest

import vcm_bridge as vcm
from tests.evaluation.rivals import Faulty, Lines, panel_of, visits

PANEL = panel_of(visits())


def outcome(result, label):
    return tuple(result.scores.set_index("method").loc[label, ["status", "message"]])


@dataclass(frozen=True)
class Spy:
    seen: list = field(default_factory=list)
    name = "spy"

    def fit(self, panel, *, seed=0):
        self.seen.append(frozenset(panel.subjects))
        return Lines().fit(panel)


def test_every_method_is_refitted_without_the_subjects_that_the_manifest_lists():
    first, second = Spy(), Spy()
    folds = vcm.compare(PANEL, {"first": first, "second": second}, seed=3).manifest["folds"]
    pairs = list(zip(folds["subject"], folds["fold"], strict=True))
    training = [frozenset(s for s, fold in pairs if fold != held_out) for held_out in range(6)]
    assert first.seen == second.seen == training
    assert [len(subjects) for subjects in training] == [30, 24, 24, 24, 24, 24]


@pytest.mark.parametrize(
    ("method", "status", "message"),
    [
        (Faulty("raises"), "failed", "ZeroDivisionError: no"),
        (Faulty("unavailable"), "unavailable", "Install it."),
        (Faulty("nan"), "failed", "not finite"),
        (Faulty("shape"), "failed", "each of the 4 terms"),
        (Faulty("returns nothing"), "failed", "expected a Fit"),
        (Faulty("interrupted"), "failed", "Ctrl-C"),
        (Faulty("raises", at_most=29), "failed", "With fold 1 held out"),
    ],
)
def test_a_method_fails_alone(method, status, message):
    result = vcm.compare(PANEL, [method, Lines()])
    assert list(result.scores["status"]) == [status, "ok", "ok"]
    assert message in outcome(result, "faulty")[1]
    assert set(result.curves["method"]) == {"lines", "mean-curve"}


def test_a_second_ctrl_c_ends_the_comparison():
    with pytest.raises(KeyboardInterrupt):
        vcm.compare(PANEL, {"one": Faulty("interrupted"), "two": Faulty("interrupted")})


def test_warnings_of_the_folds_are_kept_once():
    result = vcm.compare(PANEL, [Faulty("warns", at_most=29)], folds=2)
    assert result.manifest["methods"][0]["warnings"] == ["With fold 1 or 2 held out: Take care."]


def test_a_title_may_be_none():
    assert vcm.compare(PANEL, [Lines()], folds=2, title=None).manifest["title"] == ""


def test_a_comparison_says_when_a_log_would_suit_better():
    for response, advised in ((np.exp(visits()["y"] / 2), True), (visits()["y"] + 50, False)):
        result = vcm.compare(panel_of(visits().assign(y=response)), [Lines()], folds=2)
        assert ("A log of y" in str(result)) is advised


def test_two_jobs_give_the_results_of_one():
    methods = ["projection", "glmnet", Faulty("raises", at_most=29)]
    one, two = (vcm.compare(PANEL, methods, folds=3, jobs=jobs) for jobs in (1, 2))
    assert list(one.scores["status"]) == ["ok", "ok", "failed", "ok"]
    for name in ("scores", "differences", "curves", "terms"):
        left, right = (
            getattr(r, name).drop(columns="seconds", errors="ignore") for r in (one, two)
        )
        pd.testing.assert_frame_equal(left, right, check_exact=True)


@pytest.fixture
def hears_ctrl_c():
    """A shell starts background jobs, and so perhaps the tests, with Ctrl-C ignored."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.mark.usefixtures("hears_ctrl_c")
def test_a_lost_or_interrupted_worker_fails_one_method_and_leaves_no_process(tmp_path):
    def press_once_it_alone_is_left():
        while not (marker.exists() and done["mean-curve"] == 3 and done["dies"]):
            time.sleep(0.05)
        time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGINT)

    def workers():
        children = psutil.Process().children()
        return {one.pid for one in children if "LokyProcess" in " ".join(one.cmdline())}

    marker, done, before = tmp_path / "hanging", {}, workers()
    methods = {
        "dies": Faulty("dies"),
        "mean-curve": "mean-curve",
        "hangs": Faulty("hangs", at_most=29, marker=marker),
    }
    threading.Thread(target=press_once_it_alone_is_left, daemon=True).start()
    result = vcm.compare(
        PANEL,
        methods,
        folds=2,
        jobs=3,
        progress=lambda label, count, _: done.update({label: count}),
    )
    assert list(result.scores["status"]) == ["failed", "ok", "failed"]
    assert "crashed" in outcome(result, "dies")[1]
    assert "Ctrl-C" in outcome(result, "hangs")[1]
    assert workers() <= before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["aa"]}, "Unknown term 'aa'"),
        ({"folds": 1}, "at least 2"),
        ({"folds": {0: 1, 1: 2}}, "no fold for the subjects"),
        ({"folds": dict.fromkeys(range(30), 1)}, "one fold"),
        ({"folds": "absent.csv"}, "cannot be read"),
        ({"jobs": 0}, "jobs"),
        ({"level": 95}, "level"),
        ({"kind": "joint"}, "kind"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(options, message):
    spy = Spy()
    with pytest.raises(vcm.VcmError, match=message):
        vcm.compare(PANEL, [spy], **options)
    assert not spy.seen


def test_among_many_covariates_all_are_tested_and_only_some_curves_are_listed():
    panel = vcm.Design(n_subjects=20, n_times=4, n_invariant=1001, n_active=2).generate(0)
    result = vcm.compare(panel, ["projection"], terms=["x1", "x1001"], folds=2)
    fit = result.fits["projection"]
    assert result.covariates["p_value"].count() == 1001
    assert list(result.terms["p_adjusted"]) == pytest.approx(list(fit.summary()["p_adjusted"]))
    assert set(result.curves["term"]) == {"(Intercept)", "x1", "x2", "x1001", *fit.selected}


def test_the_profile_counts_every_visit_once():
    frame = visits().assign(t=lambda frame: frame["t"] + frame["id"] / 31)
    for panel, n_times in ((PANEL, 6), (panel_of(frame), 25)):
        profile = vcm.compare(panel, [Lines()], folds=2).manifest["data"]["profile"]
        assert (len(profile["time"]), sum(profile["visits"])) == (n_times, 180)
    assert profile["quartiles"][0, 1] == pytest.approx(frame.query("t < 0.238")["y"].median())


def test_curves_and_limits_are_those_of_the_fits():
    result = vcm.compare(PANEL, ["projection", Lines()], terms=["b"], level=0.9, folds=2)
    curves = result.curves.set_index(["method", "term"]).sort_index()
    fit = result.fits["projection"]
    assert list(curves.loc["projection", "b"]["estimate"]) == pytest.approx(list(fit.curves()["b"]))
    band = fit.band("b", level=0.9)
    assert list(curves.loc["projection", "b"]["upper"]) == pytest.approx(list(band["upper"]))
    assert curves.loc["projection", "a"]["lower"].isna().all()
    assert (curves.loc["lines", "c"]["estimate"] == 0).all()
    assert result.overlap.loc["lines", "projection"] == 1
