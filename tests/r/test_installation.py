import platform
from pathlib import Path

import pytest

from vcm_bridge import r_location
from vcm_bridge.api import diagnosis
from vcm_bridge.r import installation
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.catalogue import why_unavailable


@pytest.fixture
def script(tmp_path):
    """A file of its own gets a worker of its own, so R has to start."""
    path = tmp_path / "mine.R"
    path.write_text("fit_vcm <- function(data, options) NULL")
    return str(path)


def pretend(monkeypatch, r, rpy2, rinterface):
    monkeypatch.setattr(installation, "r_version", lambda: r)
    versions = {"rpy2": rpy2, "rpy2-rinterface": rinterface}
    monkeypatch.setattr(installation, "installed_version", versions.get)
    monkeypatch.setattr(installation, "conda_prefix", lambda: None)
    monkeypatch.setattr(installation, "_in_conda", lambda: False)


@pytest.mark.parametrize(
    ("system", "advice"),
    [
        ("Linux", "apt-get install r-base-core"),
        ("Darwin", "bin/macosx"),
        ("Windows", "bin/windows"),
    ],
)
def test_without_r_the_advice_suits_the_platform(no_r, monkeypatch, script, system, advice):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(r_location, "_installers_homes", tuple)
    message = why_unavailable(script)
    assert advice in message and "conda-forge" in message
    assert ("apt-get" in message) == (system == "Linux")


@pytest.mark.parametrize(
    ("system", "library", "status", "text"),
    [
        ("Darwin", "Accelerate/libBLAS.dylib", "ok", "Accelerate"),
        ("Darwin", "lib/libRblas.vecLib.dylib", "ok", "vecLib"),
        ("Darwin", "lib/libRblas.0.dylib", "note", "macOS FAQ"),
        ("Windows", "/", "note", "R's own BLAS looks like"),
        ("Linux", "blas/libblas.so.3.11.0", "note", "libopenblas0-pthread"),
    ],
)
def test_doctor_knows_each_platforms_blas(monkeypatch, system, library, status, text):
    versions = {"R": "4.5.1", "rpy2": "3.6.7", "BLAS": library}
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(diagnosis, "r_versions", lambda: versions)
    monkeypatch.setattr(diagnosis, "find_r", lambda: "R")
    monkeypatch.setattr(diagnosis, "why_unavailable", lambda name: None)
    (finding,) = (one for one in diagnosis.diagnose() if one.subject == "R's BLAS")
    assert finding.status == status and text in finding.text
    assert system == "Linux" or "apt-get" not in finding.text


def test_r_names_accelerate():
    path = "/System/Library/Frameworks/Accelerate.framework/Versions/A/Frameworks/vecLib.framework"
    runtime = Path(installation.__file__).with_name("runtime.R")
    name = call_r(runtime, "library_name", f"{path}/Versions/A/libBLAS.dylib").value
    assert name == ["Accelerate/libBLAS.dylib"]


def test_pip_is_not_advised_over_condas_rpy2(monkeypatch, tmp_path):
    pretend(monkeypatch, "4.2.2", "3.6.7", "3.6.6")
    monkeypatch.setattr(installation, "conda_prefix", lambda: tmp_path)
    message = installation.explain_failed_start("")
    assert "conda install" in message and "pip install " not in message


def test_with_a_wrong_r_home(no_r, monkeypatch, tmp_path, script):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert "holds no R" in why_unavailable(script)


@pytest.mark.parametrize(("r", "extra"), [("4.4.3", "r-legacy"), ("4.5.0", "r")])
def test_without_rpy2_the_extra_fits_r(monkeypatch, script, r, extra):
    pretend(monkeypatch, r, None, None)
    monkeypatch.setattr(installation, "find_spec", lambda name: None)
    assert f'pip install "vcm-bridge[{extra}]"' in why_unavailable(script)


@pytest.mark.parametrize(
    ("versions", "remedy"),
    [
        (("4.2.2", "3.6.7", "3.6.6"), "vcm-bridge[r-legacy]"),
        (("4.2.2", "3.6.6", "3.6.6"), "vcm-bridge[r-legacy]"),
        (("4.6.0", "3.6.6", "3.6.5"), "vcm-bridge[r]"),
        (("4.5.1", "3.6.7", "3.6.6"), "R_getVar"),
    ],
)
def test_with_an_rpy2_that_fails_at_import(monkeypatch, tmp_path, script, versions, remedy):
    (tmp_path / "rpy2.py").write_text("raise OSError('undefined symbol: R_getVar')")
    monkeypatch.syspath_prepend(tmp_path)
    pretend(monkeypatch, *versions)
    assert remedy in why_unavailable(script)
