import pytest

from vcm_bridge.r import installation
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


def test_without_r(monkeypatch, tmp_path, script):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt-get install r-base-core" in why_unavailable(script)


def test_with_a_wrong_r_home(monkeypatch, tmp_path, script):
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
