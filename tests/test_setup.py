"""The route that tools/setup.sh takes for a user without root. What installs is a mock."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
_BASICS = "bash cat cksum cmp cp dirname env grep ln ls mkdir nproc rm tail tr true"
# Answers as a Python 3.12 that lives where it is called from.
_PYTHON = """
case "$*" in
  *_base_executable*) echo "$0" ;;
  *base_prefix*) dirname "$(dirname "$0")" ;;
  "-m venv"*) echo "$*" >>"$LOG"; mkdir -p .venv/bin; cp "$0" .venv/bin/python ;;
  "-m pip"*) echo "$RPY2_CFFI_MODE $*" >>"$LOG"; [ "$COMPILER$RPY2_CFFI_MODE" ] ;;
esac
"""
_R = """
case "$*" in
  *getRversion*) echo {version} ;;
  *R.home*) echo {home} ;;
  *setdiff*) echo {absent} ;;
esac
"""


class Machine:
    def __init__(self, folder):
        self.folder, self.bin, self.log = folder, folder / "bin", folder / "log"
        self.bin.mkdir()
        self.log.touch()
        shutil.copytree(ROOT / "tools", folder / "clone" / "tools")
        for name in ("environment.yml", "pyproject.toml"):
            shutil.copy(ROOT / name, folder / "clone")
        for name in _BASICS.split():
            if found := shutil.which(name):
                (self.bin / name).symlink_to(found)
        self.program("id", "echo 1000")
        self.program("sudo", "exit 1")
        self.program("dpkg-query", "exit 1")
        self.program("apt-get", 'echo apt-get >>"$LOG"')
        self.program("python3", _PYTHON)

    def program(self, name, text, folder=None):
        path = (folder or self.bin) / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)

    def add_r(self, version, absent="", folder=None):
        self.program("libR.so", "", self.folder / "R" / "lib")
        text = _R.format(version=version, home=self.folder / "R", absent=absent)
        self.program("Rscript", text, folder)

    def add_conda(self, name):
        made = self.folder / "environment"
        self.add_r("4.5.3", folder=made / "bin")
        self.program("python", _PYTHON, made / "bin")
        self.program("rpy2-3.6.7-0.json", "", made / "conda-meta")
        self.program(name, f'echo "{name} $*" >>"$LOG"; cp -r {made} .venv/conda')
        return made

    def set_up(self, **variables):
        variables = {"PATH": str(self.bin), "LOG": str(self.log), "COMPILER": "cc", **variables}
        script = self.folder / "clone" / "tools" / "setup.sh"
        run = subprocess.run([script], env=variables, capture_output=True, text=True)
        return run, self.log.read_text()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.mark.parametrize(("version", "extra"), [("4.4.1", "r-legacy"), ("4.5.3", "r")])
def test_a_sufficient_r_is_used(machine, version, extra):
    machine.add_conda("micromamba")
    machine.add_r(version)
    run, log = machine.set_up()
    assert run.returncode == 0, run.stderr
    assert f".[{extra}]" in log and "micromamba" not in log and "apt-get" not in log


def test_without_a_compiler_rpy2_takes_its_abi_mode(machine):
    machine.add_r("4.5.3")
    run, log = machine.set_up(COMPILER="")
    assert run.returncode == 0 and "ABI -m pip install" in log


def test_when_sudo_refuses_the_advice_is_printed(machine):
    machine.add_r("4.5.3", absent="glmnet")
    run, log = machine.set_up()
    assert run.returncode == 1 and not log
    assert 'install.packages("glmnet")' in run.stderr and "micromamba" in run.stderr


def test_apt_comes_before_conda_where_sudo_allows(machine):
    machine.add_conda("conda")
    machine.add_r("4.2.2", folder=machine.folder / "debian")
    machine.program("sudo", 'exec "$@"')
    machine.program("apt-get", f"cp {machine.folder}/debian/Rscript {machine.bin}")
    run, log = machine.set_up()
    assert run.returncode == 0 and ".[r-legacy]" in log and "conda" not in log


@pytest.mark.parametrize("tool", ["conda", "mamba", "micromamba"])
def test_conda_supplies_r_once_and_pip_brings_no_second_rpy2(machine, tool):
    machine.add_conda(tool)
    machine.add_r("4.1.2")
    machine.set_up()
    run, log = machine.set_up()
    assert run.returncode == 0, run.stderr
    assert log.count(f"{tool} env create") == 1 and "--system-site-packages" in log
    assert log.endswith("--editable .\n") and log.count("-m pip") == 1


def test_an_existing_conda_environment_is_used_as_it_is(machine):
    run, log = machine.set_up(PYTHON=str(machine.add_conda("conda") / "bin" / "python"))
    assert run.returncode == 0 and "env create" not in log and log.endswith("--editable .\n")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can bind a process to cores")
@pytest.mark.parametrize("venv", [sys.prefix, "absent"])
def test_jobs_follows_the_cores_that_make_may_use(venv):
    core = min(os.sched_getaffinity(0))
    command = ["taskset", "-c", str(core), "make", "--dry-run", "compare", f"VENV={venv}"]
    printed = subprocess.check_output(command, cwd=ROOT, env={"PATH": os.environ["PATH"]})
    assert b"--jobs 1 " in printed
