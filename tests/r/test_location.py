"""Which R is found, on mock installations of each platform."""

import os
import platform
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from vcm_bridge import r_location
from vcm_bridge.r_location import find_r, r_environment


def install_r(home, name="R"):
    (home / "bin").mkdir(parents=True, exist_ok=True)
    (home / "bin" / name).touch(0o755)
    return home / "bin" / name


def add_condas_rpy2(prefix):
    (prefix / "conda-meta").mkdir()
    (prefix / "conda-meta" / "rpy2-3.6.7-py314r45_0.json").touch()


@pytest.fixture
def system_r(no_r, monkeypatch, tmp_path):
    executable = install_r(tmp_path / "usr")
    monkeypatch.setenv("PATH", str(executable.parent))
    return executable


def test_r_beside_python_comes_before_the_path_and_after_r_home(no_r, system_r, monkeypatch):
    assert find_r() == system_r
    beside = install_r(no_r)
    assert find_r() == beside
    assert r_environment()["PATH"].split(os.pathsep) == [str(beside.parent), str(system_r.parent)]
    monkeypatch.setenv("R_HOME", str(system_r.parents[1]))
    assert find_r() == system_r


def test_condas_rpy2_gets_condas_r_and_nothing_of_another(no_r, system_r, monkeypatch):
    beside = install_r(no_r)
    add_condas_rpy2(no_r)
    monkeypatch.setenv("R_LIBS", "packages")
    monkeypatch.setenv("R_HOME", str(no_r / "lib" / "R"))
    assert r_environment()["R_LIBS"] == "packages"
    monkeypatch.setenv("R_HOME", str(system_r.parents[1]))
    assert find_r() == beside
    assert not {"R_HOME", "R_LIBS"} & set(r_environment())


@pytest.mark.parametrize("shares", ["true", "false"])
def test_a_venv_has_condas_r_if_it_has_its_rpy2(no_r, system_r, monkeypatch, tmp_path, shares):
    of_conda = install_r(tmp_path / "conda")
    add_condas_rpy2(tmp_path / "conda")
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path / "conda"))
    (no_r / "pyvenv.cfg").write_text(f"include-system-site-packages = {shares}\n")
    assert find_r() == (of_conda if shares == "true" else system_r)


def test_on_macos_r_need_not_be_on_the_path(no_r, monkeypatch, tmp_path):
    executable = install_r(tmp_path / "R.framework")
    monkeypatch.setattr(r_location, "_MACOS_HOME", tmp_path / "R.framework")
    assert find_r() is None
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    assert find_r() == executable


def test_on_windows_the_registry_names_the_newest_r_that_exists(no_r, monkeypatch, tmp_path):
    homes = {version: tmp_path / version for version in ("4.9.1", "4.10.0", "4.11.0")}
    install_r(homes["4.9.1"], "R.exe")
    newest = install_r(homes["4.10.0"], "R.exe")
    releases = {version: {"InstallPath": str(home)} for version, home in homes.items()}

    def entry(key, name):
        if name not in key:
            raise FileNotFoundError(name)
        return key[name]

    winreg = SimpleNamespace(
        HKEY_CURRENT_USER={},
        HKEY_LOCAL_MACHINE={r"Software\R-core\R": releases},
        OpenKeyEx=lambda key, name: nullcontext(entry(key, name)),
        QueryInfoKey=lambda key: (len(key), 0, 0),
        EnumKey=lambda key, index: list(key)[index],
        QueryValueEx=lambda key, name: (entry(key, name), 1),
    )
    monkeypatch.setitem(sys.modules, "winreg", winreg)
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    assert find_r() == newest
    assert r_environment()["PATH"].startswith(str(newest.parent))
    assert find_r("Rscript") is None
