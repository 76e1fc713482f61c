"""Filling the store, and what the shipped one holds."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.signal import lfilter

import vcm_bridge as vcm
from vcm_bridge.cli.app import main
from vcm_bridge.evaluation.entrants import make_entrants
from vcm_bridge.evaluation.suite.entries import Entry, built_in_entries
from vcm_bridge.evaluation.suite.filling import fill, lacking, named_entries
from vcm_bridge.evaluation.suite.running import Loaded
from vcm_bridge.evaluation.suite.store import SHIPPED, Store
from vcm_bridge.evaluation.suite.tasks import QUICK, TASKS
from vcm_bridge.methods.protocol import settings_of
from vcm_bridge.methods.registry import BASELINES, NATIVE
from vcm_bridge.model.bases import Basis


@dataclass(frozen=True)
class Sluggish:
    """Its chains are autoregressive."""

    correlation: float
    thin: int = 1
    name = "sluggish"

    def fit(self, panel, *, seed=0):
        steps = np.random.default_rng(seed).normal(size=(2, 400 * self.thin, 1, len(panel.terms)))
        chains = lfilter([0.01], [1, -self.correlation], steps, axis=1)[:, :: self.thin]
        curves = vcm.Curves(Basis(False, 1), chains.mean(axis=(0, 1)))
        posterior = vcm.Posterior(vcm.CurveDraws(curves.basis, chains))
        return vcm.Fit(self.name, panel, curves, posterior=posterior)


@pytest.mark.parametrize(
    ("correlation", "lengths", "converged"),
    [(0, [1], True), (0.9, [4, 8, 16], True), (0.9999, [16], False)],
)
def test_chains_are_lengthened_until_they_converge_or_reach_the_cap(
    correlation, lengths, converged
):
    entry = Entry(make_entrants([Sluggish(correlation)])[0], lengthen=("thin",), built_in=True)
    record = Loaded.of([TASKS["dense"]], Store().hashes()).fit(entry, "dense", 1)()
    assert record.length in lengths and record.converged is converged


@dataclass(frozen=True)
class Brittle(Sluggish):
    def fit(self, panel, *, seed=0):
        if self.thin > 1:
            raise vcm.MethodFailedError("The matrix is singular.")
        return super().fit(panel, seed=seed)


def test_a_sampler_that_fails_only_when_lengthened_keeps_the_scores_of_its_shorter_run():
    entry = Entry(make_entrants([Brittle(0.9999)])[0], lengthen=("thin",), built_in=True)
    fit = Loaded.of([TASKS["dense"]], Store().hashes()).fit(entry, "dense", 1)
    record = fit()
    assert (record.status, record.length, record.converged) == ("ok", 1, False)
    assert record.scores == replace(fit, length=1)().scores
    assert record.message == "The matrix is singular. (with chains 16 times as long)"


def test_every_built_in_sampler_can_be_lengthened():
    samplers = [entry for entry in built_in_entries(Store()).values() if entry.lengthen]
    assert "joint" in {entry.label for entry in samplers}
    for entry in samplers:
        short, long = settings_of(entry.method(1)), settings_of(entry.method(4))
        assert all(long[option] == 4 * short[option] > 0 for option in entry.lengthen)


def test_settings_for_one_family_are_run_on_no_other(store):
    methods = 'format_version = 1\nmethods = [{ method = "gee", families = ["binomial"] }]'
    (store.folder / "methods.toml").write_text(methods)
    tasks = Loaded.of([TASKS["dense"], TASKS["binary"]], store.hashes())
    entry = built_in_entries(store)["gee"]
    assert tasks.fit(entry, "binary", 1)().status == "ok"
    refused = tasks.fit(entry, "dense", 1)()
    assert refused.status == "unsuitable" and "'binomial' responses" in refused.message


def test_a_misspelt_family_is_refused_before_any_task_is_stored_as_unsuitable(store):
    methods = 'format_version = 1\nmethods = [{ method = "gee", families = ["binomal"] }]'
    (store.folder / "methods.toml").write_text(methods)
    with pytest.raises(vcm.OptionError, match=r"methods\.toml.*Did you mean 'binomial'"):
        built_in_entries(store)


def test_the_command_fills_only_what_is_lacking(store):
    before = store.read("projection").records
    lines = store.path("projection").read_text().splitlines(keepends=True)
    kept = "".join(line for line in lines if '"dense","part":7,' not in line)
    store.path("projection").write_text(kept)
    with pytest.raises(SystemExit) as ending:
        main(["suite-store", "projection", "--tier", "quick", "--store", str(store.folder)])
    assert ending.value.code == 0
    added = store.path("projection").read_text().removeprefix(kept)
    assert added.count('"task"') == 1
    found, stored = (
        one["dense", 7].scores[""] for one in (store.read("projection").records, before)
    )
    assert found["loss"] == pytest.approx(stored["loss"], rel=1e-3)


def test_a_crash_is_not_stored_and_a_failure_names_no_folder(store, monkeypatch):
    def fail(method, panel, seed):
        raise vcm.MethodFailedError("R crashed." if seed == 1 else "In /home/me/a.R: 1/0 is Inf.")

    monkeypatch.setattr("vcm_bridge.evaluation.suite.fitting.checked_fit", fail)
    store.path("gee").unlink()
    entries, tasks = named_entries(store, ["gee"]), [TASKS["dense"]]
    assert len(list(fill(store, entries, tasks, 1, None, lambda *_: None))) == 20
    assert lacking(store, entries, tasks) == [(entries[0], "dense", 1)]
    assert store.read("gee").records["dense", 2].message == "In a.R: 1/0 is Inf."


def test_the_quick_tier_is_filled_first_and_other_settings_count_as_lacking(store):
    ridge = built_in_entries(store)["ridge"]
    changed = replace(ridge, entrant=replace(ridge.entrant, options={"n_basis": 5}))
    assert ridge.saved_in(store).records and not changed.saved_in(store).records
    for file in store.folder.glob("*.jsonl"):
        file.unlink()
    wanted = lacking(store, named_entries(store, []), list(TASKS.values()))
    stages = [(task not in QUICK, entry.slow) for entry, task, _ in wanted]
    assert list(dict.fromkeys(stages)) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert "joint" not in {entry.label for entry, _, _ in wanted}


def test_the_shipped_scores_are_small_unaltered_and_mostly_converged():
    entries = built_in_entries(Store())
    assert {one.entrant.source for one in entries.values()} == {*NATIVE, *BASELINES}
    assert sum(file.stat().st_size for file in SHIPPED.iterdir()) < 5e6
    saved = [entry.saved_in(Store()) for entry in entries.values()]
    assert not any(one.altered for one in saved)
    chains = [k.converged for one in saved for k in one.records.values() if k.length]
    assert np.mean(chains) >= 0.8
