import json
import subprocess
import sys

import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.evaluation.rivals import panel_of, visits
from vcm_bridge.cli.app import main

DATA = "visits.csv --subject id --time t --response y"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    visits().to_csv("visits.csv", index=False)

    def call(line):
        with pytest.raises(SystemExit) as leaving:
            main(line.split())
        return leaving.value.code, *capsys.readouterr()

    return call


@pytest.mark.usefixtures("without_figures")
def test_compare_takes_labels_options_and_folds_and_isolates_a_failure(run, tmp_path):
    (tmp_path / "bad.R").write_text('fit_vcm <- function(data, options) stop("out of luck")')
    pd.DataFrame({"id": range(30), "fold": [1, 2] * 15}).to_csv("folds.csv", index=False)
    line = (
        f"compare {DATA} --methods k.3=projection,bad.R --option k.3.n_basis=3 --terms a "
        "--folds folds.csv --out out"
    )
    status, printed, errors = run(line)
    assert status == 1
    assert "Subjects: 30" in printed and "k.3 predicts held-out subjects best" in printed
    assert "out of luck" in errors
    folds = {subject: subject % 2 for subject in range(30)}
    expected = vcm.compare(panel_of(visits()), [("projection", {"n_basis": 3})], folds=folds)
    scores = pd.read_csv("out/scores.csv")
    assert list(scores["status"]) == ["ok", "failed", "ok"]
    assert scores["cv_mse"][0] == pytest.approx(expected.scores["cv_mse"][0])
    manifest = (tmp_path / "out/manifest.json").read_text()
    assert json.loads(manifest)["command"] == f"vcm-bridge {line}"

    assert run(f"compare {DATA} --methods bad.R --out out")[0] == 1
    assert (tmp_path / "out/manifest.json").read_text() == manifest


def test_a_spec_takes_the_users_data_and_its_claims_are_reported(run, tmp_path):
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs/mine.toml").write_text(
        'title = "Mine"\nnotes = ["A stand-in."]\nmethods = ["projection"]\nterms = ["b"]\n'
        '[data]\nsubject = "id"\ntime = "t"\nresponse = "y"\n'
        '[[claims]]\nterm = "a"\ncurve = "mean-curve"\nband = "projection"\n'
    )
    status, _, errors = run("compare specs/mine.toml --out out")
    assert status == 2 and "--data FILE" in errors
    status, printed, _ = run("compare specs/mine.toml --data visits.csv --seed 4 --out out")
    assert status == 0 and "Claim fails" in printed
    page = (tmp_path / "out/report.html").read_text()
    assert all(text in page for text in ("<h1>Mine</h1>", "A stand-in.", "Does not hold", "seed 4"))
    assert (tmp_path / "out/figures/claims.pdf").is_file()


def test_a_spec_and_the_flags_ask_for_the_same_comparison(run, tmp_path, monkeypatch):
    asked = []

    def note(panel, settings, *_, **__):
        asked.append(vars(settings) | {"entrants": [one.options for one in settings.entrants]})

    monkeypatch.setattr("vcm_bridge.cli.analysis.run", note)
    (tmp_path / "mine.toml").write_text(
        'methods = ["all", { method = "projection", options = { n_basis = 3 } }]\n'
        'repeats = 3\nforecast = true\nunpenalized = ["a", "b"]\nfdr = 0.05\n'
        '[data]\nsource = "visits.csv"\nsubject = "id"\ntime = "t"\nresponse = "y"\n'
    )
    flags = "--methods all --option projection.n_basis=3 --repeats 3 --forecast --unpenalized a,b"
    assert run("compare mine.toml --out out")[0] == 0
    assert run(f"compare {DATA} {flags} --fdr 0.05 --out out")[0] == 0
    expected = {"all_methods": True, "entrants": [{"n_basis": 3}], "repeats": 3, "forecast": True}
    expected |= {"unpenalized": ["a", "b"], "fdr": 0.05}
    assert [{key: one[key] for key in expected} for one in asked] == [expected] * 2


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")
def test_the_commands_own_workers_lose_one_method_and_draw_the_whole_report(run, tmp_path):
    """They are forked, which only a command in a process of its own may do."""
    (tmp_path / "killer.R").write_text(
        "fit_vcm <- function(data, options) "
        'tools::pskill(as.integer(scan("/proc/self/stat", "")[4]), tools::SIGKILL)'  # its parent
    )
    line = f"compare {DATA} --methods killer.R,projection --folds 2 --terms a --jobs 2 --out out"
    done = subprocess.run([sys.executable, "-m", "vcm_bridge", *line.split()], capture_output=True)
    assert done.returncode == 1 and b"process was lost" in done.stderr
    assert list(pd.read_csv("out/scores.csv")["status"]) == ["failed", "ok", "ok"]
    assert (tmp_path / "out/report.html").read_text().count("<img") == 5


@pytest.mark.usefixtures("without_figures")
def test_fit_writes_the_curves_of_the_library(run):
    assert run(f"fit {DATA} --method projection --option n_basis=3 --terms a --out out")[0] == 0
    curves = pd.read_csv("out/curves.csv").query("term == 'a'")
    fit = vcm.fit(panel_of(visits()), "projection", n_basis=3)
    assert list(curves["estimate"]) == pytest.approx(list(fit.curves()["a"]))
    assert list(curves["lower"]) == pytest.approx(list(fit.band("a")["lower"]))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare absent.csv --subject id --time t --response y --out out", "absent.csv"),
        ("compare absent.toml --out out", "no spec"),
        (f"compare {DATA} --methods projektion --out out", "Did you mean 'projection'"),
        (f"compare {DATA} --methods projection --terms z --out out", "Unknown term 'z'"),
        (f"compare {DATA} --methods projection --option n_basis=3 --out out", "LABEL.NAME=VALUE"),
        (f"compare {DATA} --methods glmnet --option glmnet.depth=3 --out out", "depth"),
        (f"compare {DATA} --data other.csv --out out", "--data goes with"),
        (f"compare {DATA} --scheduler absent.json --out out", "No Dask scheduler"),
        (f"compare {DATA} --out visits.csv", "cannot be written"),
        (f"fit {DATA} --option n_basis --out out", "NAME=VALUE"),
        (f"fit {DATA} --method differencing --out out", "varies within subjects"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, tmp_path, line, message):
    status, _, errors = run(line)
    assert status == 2
    assert errors.count("Error: ") == 1 and message in errors
    assert not (tmp_path / "out").exists()


def test_methods_lists_what_is_ready(run):
    status, printed, _ = run("methods")
    rows = {line.split()[0]: line.split()[1:3] for line in printed.splitlines() if line.strip()}
    assert status == 0
    assert rows["joint"] == ["Python", "ready"] and rows["glmnet"] == ["R", "ready"]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "vcm_bridge", "compare", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--methods" in done.stdout and "typer" in imported
    assert not imported & {"numpy", "pandas", "matplotlib", "numba", "rpy2"}
