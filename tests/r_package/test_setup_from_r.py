"""How the R package finds or installs its Python side. What would install is a mock."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# A Python without vcm-bridge, whose venvs have one once pip has run.
_PYTHON = """#!/bin/sh
case "$*" in
  *"import vcm_bridge"*) exit 1 ;;
  "-m venv"*) mkdir -p "$3/bin"; cp "$0" "$3/bin/python" ;;
  "-m pip"*) echo "$*" >>pip.log ;;
esac
"""


@pytest.fixture
def bare(run_r, tmp_path):
    """Run R code where the only Python is the mock, and return its value or its refusal."""
    mock = tmp_path / "bin" / "python3"
    mock.parent.mkdir()
    mock.write_text(_PYTHON)
    mock.chmod(0o755)
    for name in "Rscript sh cp mkdir rm sed uname which".split():  # noqa: SIM905
        (mock.parent / name).symlink_to(shutil.which(name))

    def run(code, **variables):
        unset = dict.fromkeys(("RETICULATE_PYTHON", "VIRTUAL_ENV", "CONDA_PREFIX", "PYTHONPATH"))
        code = f"library(vcmbridge); cat(tryCatch({{{code}}}, SetupError = conditionMessage))"
        return run_r(tmp_path, "-e", code, **{**unset, "PATH": mock.parent, **variables})

    return run


def test_a_missing_piece_gets_its_remedy(bare, tmp_path):
    fit = 'vcm_fit(weight ~ Diet, ChickWeight, "Chick", "Time")'
    assert "Run vcm_setup()" in bare(fit)
    assert "-m pip install ." in bare(fit, RETICULATE_PYTHON=tmp_path / "bin" / "python3")
    assert "vcm_setup(source = " in bare("vcm_setup()")
    assert not (tmp_path / "pip.log").exists()
    (tmp_path / "bin" / "python3").unlink()
    assert "No Python 3.11" in bare(f'vcm_setup(source = "{ROOT}")')


def test_pip_is_given_the_clone_or_its_url_and_never_a_bare_name(bare, tmp_path):
    sources = f'c("{ROOT}", "git@git.example:lab/vcm-bridge.git")'
    bare(f"for (source in {sources}) vcmbridge:::install_python_side(source)")
    *_, from_clone, _, _, from_url = lines = (tmp_path / "pip.log").read_text().splitlines()
    assert f"{ROOT}[r" in from_clone
    assert from_url.endswith("] @ git+ssh://git@git.example/lab/vcm-bridge.git")
    assert all(str(ROOT) in line or "git+ssh" in line for line in lines)


def test_a_named_environment_is_remembered(bare):
    path = os.environ.get("PYTHONPATH")
    named = bare(f'vcm_setup("{sys.prefix}")', PYTHONPATH=path, PATH=os.environ["PATH"])
    assert Path(named).parent.samefile(Path(sys.executable).parent)
    assert bare("vcmbridge:::find_python()", PYTHONPATH=path) == named
