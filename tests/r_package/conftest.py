import os
import shutil
import subprocess
import sys

import pytest

from vcm_bridge.resources import shipped


def _run(command, folder, **variables):
    """R in `folder`, where it also keeps its settings. A variable that is None is unset."""
    own = {"R_USER_CONFIG_DIR": folder, "R_USER_DATA_DIR": folder}
    variables = {**os.environ, "RETICULATE_PYTHON": sys.executable, **own, **variables}
    environment = {name: str(value) for name, value in variables.items() if value is not None}
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


@pytest.fixture(scope="session")
def checked(tmp_path_factory):
    """What R CMD check leaves: its logs, and the installed package. The build runs the vignette."""
    folder = tmp_path_factory.mktemp("check")
    _run(["R", "CMD", "build", shipped("r_scripts") / "vcmbridge"], folder)
    (archive,) = folder.glob("*.tar.gz")
    # The check would ask CRAN for its index, and a time server for the time.
    (folder / "src" / "contrib").mkdir(parents=True)
    (folder / "src" / "contrib" / "PACKAGES").touch()
    (folder / "profile").write_text(f'options(repos = c(CRAN = "{folder.as_uri()}"))\n')
    offline = {"R_PROFILE_USER": folder / "profile", "_R_CHECK_SYSTEM_CLOCK_": "false"}
    _run(["R", "CMD", "check", "--no-manual", "--no-vignettes", archive], folder, **offline)
    return folder / "vcmbridge.Rcheck"


@pytest.fixture(scope="session")
def run_r(tmp_path_factory):
    """Run Rscript with these arguments in a folder, and return what it prints."""
    library = tmp_path_factory.mktemp("library")
    # From a copy, so that the package knows of no clone.
    source = shutil.copytree(shipped("r_scripts") / "vcmbridge", library / "a" / "b" / "source")
    quick = ["--no-docs", "--no-test-load", "--no-byte-compile"]
    _run(["R", "CMD", "INSTALL", *quick, f"--library={library}", source], library)
    libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))

    def run(folder, *arguments, **variables):
        return _run(["Rscript", "--vanilla", *arguments], folder, R_LIBS=libraries, **variables)

    return run
