import pandas as pd
import pytest

from vcm_bridge.api import diagnosis
from vcm_bridge.cli.app import main
from vcm_bridge.errors import MethodUnavailableError

BROKEN = {
    "raises": ('stop("no luck")', "no luck"),
    "hangs": ("repeat Sys.time()", "timed out after 2 s"),
    "crashes": ("tools::pskill(Sys.getpid(), tools::SIGKILL)", "R crashed"),
    "undefined": ("list(curves = matrix(NaN, length(data$grid), length(data$terms)))", "NaN"),
}


def status_of(line):
    with pytest.raises(SystemExit) as leaving:
        main(line.split())
    return leaving.value.code


@pytest.mark.usefixtures("without_figures")
def test_a_specs_optional_method_that_cannot_run_is_no_failure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.R").write_text("required_packages <- 'absent'\nfit_vcm <- function(data) 1")
    methods = 'methods = ["projection", {method = "mine.R", optional = true}]'
    (tmp_path / "spec.toml").write_text(f'{methods}\n[data]\nsource = "simulated"')
    assert status_of("compare spec.toml --folds 2 --out out") == 0
    assert list(pd.read_csv("out/scores.csv").method) == ["projection", "mean-curve"]


@pytest.mark.usefixtures("without_figures")
def test_the_template_runs_unedited_while_broken_baselines_fail_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert status_of("new-method mine.R") == 0
    for name, (body, _) in BROKEN.items():
        (tmp_path / f"{name}.R").write_text(f"fit_vcm <- function(data) {body}")
    methods = ",".join(f"{name}.R" for name in [*BROKEN, "mine"])
    line = f"compare simulated --methods {methods} --option hangs.timeout=2 --folds 2 --out out"
    assert status_of(line) == 1
    scores = pd.read_csv("out/scores.csv", index_col="method")
    report = (tmp_path / "out/report.html").read_text()
    for name, (_, message) in BROKEN.items():
        assert scores.status[name] == "failed"
        assert message in scores.message[name]
        assert message in report
    assert scores.status["mine"] == "ok"
    assert scores.ise["mine"] < scores.ise["mean-curve"] / 4


def test_new_method_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.R").write_text("precious")
    assert status_of("new-method mine.R") == status_of("new-method mine.py") == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_doctor_passes_where_r_works(capsys):
    assert status_of("doctor") == 0
    assert "through rpy2" in capsys.readouterr().out


def test_doctor_says_how_to_get_what_is_optional(monkeypatch, capsys):
    found = {"R": "4.2.2", "rpy2": "3.6.6", "BLAS": "blas/libblas.so.3", "glmnet": "4.1-6"}
    monkeypatch.setattr(diagnosis, "r_versions", lambda: found)
    assert status_of("doctor") == 0
    printed = capsys.readouterr().out
    assert 'install.packages("hdi")' in printed
    assert "libopenblas0-pthread" in printed


def test_doctor_fails_without_r(monkeypatch, capsys):
    def absent():
        raise MethodUnavailableError("R is not installed.")

    monkeypatch.setattr(diagnosis, "r_versions", absent)
    assert status_of("doctor") == 1
    assert "R is not installed." in capsys.readouterr().out
