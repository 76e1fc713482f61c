"""One job, two jobs, Dask with a lost worker and a killed study all give the same results."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import vcm_bridge as vcm
from tests.evaluation.rivals import Faulty, Lines, panel_of, visits
from tests.evaluation.study.support import LeastSquares, small_spec, without_times
from vcm_bridge.cli.app import main

SPEC = """
seed = 5
replicates = 4
methods = [{ method = "projection", options = { n_basis = 3 } }, "random.R"]
bands = ["x1"]
[design]
n_subjects = 30
n_times = 8
n_invariant = 10
n_active = 2
times = ["common", "random"]
"""
# It depends on the data and on R's seed, and is slow enough to be caught part-way.
BASELINE = """
fit_vcm <- function(data, options = list()) {
  Sys.sleep(0.2)
  list(curves = outer(data$grid_u, rnorm(length(data$terms), mean(data$y))))
}
"""


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spec")
    (folder / "random.R").write_text(BASELINE)
    (folder / "spec.toml").write_text(SPEC)
    return folder / "spec.toml"


@pytest.fixture(scope="module")
def one_job(spec):
    assert set(vcm.study(spec, out=spec.parent).replicates.status) == {"ok"}
    return written(spec.parent)


def written(folder):
    return without_times(pd.read_csv(folder / "replicates.csv", dtype=str)).to_csv()


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def n_saved(folder):
    return sum(file.read_bytes().count(b"\n") for file in folder.glob("checkpoints/*.jsonl"))


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_two_jobs_killed_and_resumed(spec, one_job, tmp_path, capsys):
    arguments = ["study", str(spec), "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "vcm_bridge", *arguments, "--jobs", "2"]) as study:
        try:
            wait_for(lambda: n_saved(tmp_path) >= 5 or study.poll() is not None)
            children = psutil.Process(study.pid).children(recursive=True)
        finally:
            study.kill()
    saved = n_saved(tmp_path)
    assert 5 <= saved < 16
    wait_for(lambda: not any(map(is_running, children)))
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert f"Reused {saved} saved fits" in capsys.readouterr().out
    assert written(tmp_path) == one_job


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,  # as a user's process has no default
    ):
        yield client


def test_dask_with_a_worker_lost_part_way(spec, one_job, client, tmp_path):
    lost = []

    def lose_a_worker(done, total):
        if done == 4:
            wait_for(lambda: any(client.processing().values()))
            busy = max(tasks := client.processing(), key=lambda worker: len(tasks[worker]))
            victim = psutil.Process(client.run(os.getpid)[busy])
            victim.send_signal(signal.SIGKILL)
            wait_for(lambda: not is_running(victim))
            lost.append(victim)

    vcm.study(
        spec, out=tmp_path, scheduler=client.cluster.scheduler_address, progress=lose_a_worker
    )
    assert len(lost) == 1
    assert written(tmp_path) == one_job


def test_a_comparison_on_dask_loses_only_the_method_that_kills_its_workers(client, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)  # each costs a restart
    panel, methods = panel_of(visits()), [Faulty("dies", at_most=15), Lines()]
    folds = {subject: subject < 10 for subject in range(30)}  # only one of which leaves 15 or fewer
    scores = vcm.compare(panel, methods, folds=folds, scheduler=client).scores
    assert list(scores["status"]) == ["failed", "ok", "ok"]
    assert "process was lost" in scores["message"][0]
    assert list(scores["cv_mse"][1:]) == list(
        vcm.compare(panel, [Lines()], folds=folds).scores.cv_mse
    )


@dataclass(frozen=True)
class KilledOnce(LeastSquares):
    marker: str = ""

    def fit(self, panel, *, seed=0):
        with suppress(FileExistsError):
            Path(self.marker).touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return super().fit(panel, seed=seed)


def test_a_killed_worker_fails_one_fit_alone_which_a_later_run_tries_again(tmp_path, monkeypatch):
    monkeypatch.setattr(vcm.Study, "save", lambda *_: None)
    methods = {
        "a": LeastSquares(1),
        "b": KilledOnce(marker=str(tmp_path / "m")),
        "c": LeastSquares(),
    }
    first = vcm.study(small_spec(methods=methods), jobs=2, out=tmp_path)
    (problem,) = first.problems.itertuples()
    assert (problem.method, problem.status, problem.replicates) == ("b", "failed", 1)
    assert "process was lost" in problem.message
    again = vcm.study(small_spec(methods=methods), out=tmp_path)
    assert again.problems.empty and again.provenance["reused_fits"] == 17


@dataclass(frozen=True)
class CountsThreads(LeastSquares):
    def fit(self, panel, *, seed=0):
        raise ValueError(max(pool["num_threads"] for pool in threadpool_info()))


def test_a_fit_gets_one_blas_thread():
    with threadpool_limits(2):
        study = vcm.study(small_spec(methods=[CountsThreads()]))
    assert set(study.replicates.message) == {"ValueError: 1"}


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"jobs": 0}, "jobs"),
        ({"jobs": 2, "scheduler": "absent.json"}, "not both"),
        ({"scheduler": "absent.json"}, "No Dask scheduler"),
        ({"replicates": 0}, "replicates"),
    ],
)
def test_wrong_ways_to_run_are_named(options, named):
    with pytest.raises(vcm.OptionError, match=named):
        vcm.study(small_spec(), **options)
