import os
import subprocess
from functools import cache
from pathlib import Path

import pytest

from vcm_bridge import r_location

os.environ["VCM_BRIDGE_PROGRESS"] = "0"


@pytest.fixture(scope="session")
def shared_file():
    """Find a file that the project may not contain, relative to VCM_BRIDGE_DATA, or skip."""

    def find(name):
        folder = os.environ.get("VCM_BRIDGE_DATA")
        if not folder or not (Path(folder) / name).is_file():
            pytest.skip(f"{name} is not part of the project; point VCM_BRIDGE_DATA at its folder")
        return Path(folder) / name

    return find


@pytest.fixture(scope="module")
def short_chains():
    """Shorten joint's default chains, for a file whose tests need few draws."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vcm_bridge.estimators.joint.settings.CHAINS", 2)
        patch.setattr("vcm_bridge.estimators.joint.settings.DRAWS", 60)
        yield


@pytest.fixture
def no_r(monkeypatch, tmp_path):
    """A Linux machine without R, whose Python is in the folder that this returns."""
    prefix = tmp_path / "python"
    prefix.mkdir()
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(r_location.sys, "prefix", str(prefix))
    monkeypatch.setattr(r_location.platform, "system", lambda: "Linux")
    return prefix


@cache
def _installed_r_packages():
    listing = "cat(.packages(all.available = TRUE))"
    return subprocess.check_output(["Rscript", "-e", listing], text=True).split()


@pytest.fixture(scope="session")
def r_package():
    """Skip unless an optional R package is installed. A missing R is an error, not a skip."""

    def need(name):
        if name not in _installed_r_packages():
            pytest.skip(f"the optional R package {name} is not installed")

    return need
