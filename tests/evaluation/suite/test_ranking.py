"""A user's method among the stored scores."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.report.typesetting import compiled_text
from vcm_bridge.cli.app import main
from vcm_bridge.evaluation.suite.tasks import TASKS
from vcm_bridge.model.bases import Basis

TRIAL = {"tasks": "dense", "replicates": 3}


@dataclass(frozen=True)
class Constant:
    """Every curve is `level`."""

    level: float = 0.0
    fails_at: int = 0
    name: str = "constant"

    def fit(self, panel, *, seed=0):
        if seed == self.fails_at:
            raise RuntimeError("singular")
        curves = vcm.Curves(Basis(False, 1), np.full((1, len(panel.terms)), self.level))
        return vcm.Fit(self.name, panel, curves)


def row_of(result, method, measure="loss"):
    return result.leaderboard.set_index(["method", "measure"]).loc[method, measure]


def test_scores_and_paired_differences_are_those_of_the_definitions(store):
    result = vcm.suite(Constant(0.5), **TRIAL)
    truths = (TASKS["dense"].load()(part).truth(np.linspace(0, 1, 4001)) for part in (1, 2, 3))
    losses = pd.Series([((truth - 0.5) ** 2).iloc[:, 1:].mean().sum() for truth in truths])
    own = row_of(result, "constant")
    assert [own.value, own.se] == pytest.approx([losses.mean(), losses.sem()], rel=2e-3)
    assert not own.stored and "too few to cite" in own.note and "too few" in result.notes[0]
    records = store.read("mgcv").records
    gaps = losses - [records["dense", part].scores[""]["loss"][0] for part in (1, 2, 3)]
    pair = result.differences.set_index(["versus", "measure"]).loc["mgcv", "loss"]
    assert [pair.difference, pair.se] == pytest.approx([gaps.mean(), gaps.sem()], rel=5e-3)
    assert row_of(result, "mgcv").n == 3 and row_of(result, "mgcv")["rank"] < own["rank"]
    places = result.ranking.set_index("method")
    assert places.loss["constant"] < 0.2 < 0.6 < places.loss["mgcv"]
    assert np.isnan(places.elpd_own["constant"]) and places.elpd_common["constant"] < 0.2


def test_a_real_panel_is_scored_by_held_out_subject():
    own = row_of(vcm.suite(Constant(), tasks="chicks"), "constant")
    data = TASKS["chicks"].load()(1)
    squares = pd.Series(data.response**2).groupby(data.subject).mean()
    assert [own.value, own.se, own.n] == pytest.approx([squares.mean(), squares.sem(), 5], 1e-3)


def test_a_method_that_lacks_replicates_is_not_ranked_and_the_reader_is_told(store):
    lines = store.path("ridge").read_text().splitlines(keepends=True)
    store.path("ridge").write_text("".join(k for k in lines if '"dense","part":2,' not in k))
    result = vcm.suite(Constant(fails_at=3), **TRIAL)
    for method in ("ridge", "constant"):
        assert pd.isna(row_of(result, method)["rank"])
        assert row_of(result, method).note == "Only 2 of 20 replicates: not ranked"
    assert "'ridge'" in result.notes[-1] and "Not yet stored" in result.notes[-1]
    assert not result.ok and "1 of 3 replicates: RuntimeError: singular" in result.problems[0]


def test_a_method_that_suits_few_tasks_has_no_overall_rank():
    places = vcm.suite().ranking.set_index("method")
    assert places.tasks["fosr-vs"] == 1 and pd.isna(places["rank"]["fosr-vs"])
    ranked = places.dropna(subset="rank").sort_values("rank")
    assert ranked["loss"].is_monotonic_decreasing
    assert ranked["rank"]["mean-curve"] > ranked["rank"]["ridge"]


def test_a_run_resumes_unless_the_method_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(vcm.Suite, "save", lambda *_: None)
    first = vcm.suite(Constant(), tasks="dense", replicates=2, out=tmp_path)
    (saved,) = tmp_path.glob("*/*.jsonl")
    saved.write_bytes(saved.read_bytes()[:-20])  # as a crash leaves it
    seen = []
    second = vcm.suite(Constant(), **TRIAL, out=tmp_path, progress=lambda *now: seen.append(now))
    other = vcm.suite(Constant(), **TRIAL, out=tmp_path, options={"level": 1.0})
    assert [one.manifest["reused_fits"] for one in (first, second, other)] == [0, 1, 0]
    assert seen[-1] == ("dense", 2, 2)
    assert (
        row_of(second, "constant").value == row_of(vcm.suite(Constant(), **TRIAL), "constant").value
    )


def test_a_missing_panel_is_skipped_and_other_data_are_refused(store, tmp_path, monkeypatch):
    monkeypatch.delenv("VCM_BRIDGE_DATA", raising=False)
    monkeypatch.setattr("vcm_bridge.datasets.downloads._cache", lambda: tmp_path)
    result = vcm.suite(Constant(), tasks=["dense", "yeast", "binary"], replicates=1)
    assert result.ok and "vcm-bridge download yeast" in result.notes[0]
    assert any("does not suit 'binary'" in note for note in result.notes)
    (store.folder / "hashes.json").write_text(json.dumps({**store.hashes(), "dense": ["0"] * 20}))
    result = vcm.suite(Constant(), **TRIAL)
    assert result.leaderboard.empty and "hashes differ" in result.problems[0]
    assert result.save(tmp_path / "empty").exists()


@pytest.mark.parametrize("method", ["mgcv", "nvcssl"])
def test_stored_scores_verify(method):
    result = vcm.suite(method, tasks="law-ritov", replicates=1, verify=True)
    assert result.ok, result.problems
    assert {"loss", "coverage", "elpd_own", "elpd_common"} <= set(result.verification.measure)


def test_an_altered_score_fails_to_verify(store):
    assert vcm.suite("ridge", **TRIAL, verify=True).ok
    record = store.read("ridge").records["dense", 2]
    scores = {**record.scores[""], "loss": [3 * record.scores[""]["loss"][0]]}
    store.add("ridge", replace(record, scores={"": scores}))
    (problem,) = vcm.suite("ridge", **TRIAL, verify=True).problems
    assert problem.startswith("ridge on dense: loss is")
    # By hand, and in a replicate that is not run again.
    value = store.read("gee").records["dense", 20].scores[""]["loss"][0]
    store.path("gee").write_text(store.path("gee").read_text().replace(f"[{value}]", "[0.001]"))
    assert "were altered" in vcm.suite("gee", **TRIAL, verify=True).problems[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"tier": "fast"}, "tier"),
        ({"tasks": ["dence"]}, "dense"),
        ({"replicates": 21}, "20 replicates"),
        ({"verify": True}, "Only a built-in method"),
        ({"options": {"colour": 1}}, "colour"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, cause):
    with pytest.raises(vcm.OptionError, match=cause):
        vcm.suite(Constant(), **arguments)


def test_the_command_ranks_the_template_on_workers_and_keeps_its_name_as_text(tmp_path, capsys):
    script, out = tmp_path / "a_b&<i>.R", tmp_path / "out"
    trial = ["--tasks", "dense", "--replicates", "2", "--jobs", "2", "--out", str(out)]
    for words in (["new-method", str(script)], ["suite", str(script), *trial]):
        with pytest.raises(SystemExit) as ending:
            main(words)
        assert ending.value.code == 0
    assert "By loss, a_b&<i> ranks" in capsys.readouterr().out
    board = pd.read_csv(out / "leaderboard.csv")
    assert list(board)[:7] == ["task", "method", "measure", "value", "se", "converged", "stored"]
    assert set(board.method[~board.stored]) == {"a_b&<i>"}
    assert "<i>" not in (out / "report.html").read_text()
    assert "a b&<i>" in compiled_text(out).replace("_", " ")  # and each table fits the page
    assert (out / "figures" / "ranking.pdf").exists()
