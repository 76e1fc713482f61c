"""What is installed of R and rpy2, and the command that mends it. Nothing here embeds R."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Sequence
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from vcm_bridge.r_location import conda_prefix, find_r, r_environment, version_numbers

ON_GITHUB = {"fosr": "drkowal/fosr"}
_CONDA = "conda install --channel conda-forge"
FIRST_NEW_R = (4, 5)  # rpy2 3.6.7 and later need it
FIRST_NEW_RPY2 = (3, 6, 7)
FIRST_NEW_RINTERFACE = (3, 6, 6)
FIRST_R_WITHOUT_LEGACY = (4, 6)


def r_version() -> str | None:
    if (executable := find_r()) is None:
        return None
    try:
        run = subprocess.run(
            [executable, "--version"],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=30,
            env=r_environment(),
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(r"R version (\d+\.\d+\.\d+)", run.stdout + run.stderr)
    return found[1] if found else None


def installed_version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def missing_requirement() -> str | None:
    """Why no worker can start, where that is plain without trying."""
    if (executable := find_r()) is None:
        if home := os.environ.get("R_HOME"):
            return f"R_HOME is {home!r}, which holds no R. Unset it, or set it to `R RHOME`."
        return f"R is not installed, or not on the PATH. {_how_to_install_r()}"
    if find_spec("rpy2") is None:
        of_conda = _in_conda() and executable.is_relative_to(sys.prefix)
        remedy = f"{_CONDA} rpy2" if of_conda else _pip(_extra(r_version()))
        return f"rpy2 is not installed. Run: {remedy}"
    return None


def _how_to_install_r() -> str:
    packages = 'and in R run install.packages("glmnet").'
    first = {
        "Windows": f"Run the installer of https://cran.r-project.org/bin/windows/base, {packages} "
        "For an R that is not in the registry, set R_HOME to its folder.",
        "Darwin": f"Run the installer of https://cran.r-project.org/bin/macosx, {packages}",
    }.get(
        platform.system(),
        "On Debian or Ubuntu: sudo apt-get install r-base-core r-base-dev r-cran-glmnet "
        "r-cran-mgcv libopenblas0-pthread. On a cluster, load its R module. Elsewhere see "
        "https://www.r-project.org.",
    )
    usual = f"{first} Then run: {_pip('r')} (for R 4.2 to 4.4: {_pip('r-legacy')})."
    with_conda = f"{_CONDA} r-base r-glmnet r-mgcv r-survival rpy2"
    if _in_conda():
        return f"In this conda environment, run: {with_conda}. Otherwise: {usual}"
    return f"{usual} Without an administrator's rights, use a conda environment: {with_conda}"


def _in_conda() -> bool:
    return Path(sys.prefix, "conda-meta").is_dir()


def explain_failed_start(output: str) -> str:
    """A wrong R makes rpy2 raise anything but ImportError, so judge by the versions."""
    r, rpy2 = r_version(), installed_version("rpy2")
    if prefix := conda_prefix():  # pip would put a second rpy2 over conda's
        return (
            f"rpy2 {rpy2} could not start the R of {prefix}. If pip has installed an rpy2 over "
            f"conda's, uninstall it. Then run: {_CONDA} --force-reinstall r-base rpy2. {output}"
        )
    new_rpy2 = (
        version_numbers(rpy2) >= FIRST_NEW_RPY2
        or version_numbers(installed_version("rpy2-rinterface")) >= FIRST_NEW_RINTERFACE
    )
    fits = (
        version_numbers(r) >= FIRST_NEW_R
        if new_rpy2
        else version_numbers(r) < FIRST_R_WITHOUT_LEGACY
    )
    if r and not fits:
        return f"The installed rpy2 ({rpy2}) does not fit R {r}. Run: {_pip(_extra(r))}"
    return (
        f"rpy2 {rpy2} could not start R {r or 'of unknown version'}. Rebuild it for this R: pip "
        "install --force-reinstall --no-cache-dir --no-deps rpy2-rinterface=="
        f"{installed_version('rpy2-rinterface')}. {output}"
    )


def install_packages(packages: Sequence[str]) -> str:
    """The message for R packages that are missing."""
    repositories = [ON_GITHUB[package] for package in packages if package in ON_GITHUB]
    on_cran = [package for package in packages if package not in ON_GITHUB]
    quoted = [f'"{package}"' for package in on_cran + ["remotes"] * bool(repositories)]
    vector = quoted[0] if len(quoted) == 1 else f"c({', '.join(quoted)})"
    commands = [f"install.packages({vector})"]
    commands += [f'remotes::install_github("{repository}")' for repository in repositories]
    subject = "package {} is" if len(packages) == 1 else "packages {} are"
    missing = subject.format(", ".join(packages))
    return f"The R {missing} not installed. In R, run: {'; '.join(commands)}"


def _extra(r: str | None) -> str:
    return "r-legacy" if r and version_numbers(r) < FIRST_NEW_R else "r"


def _pip(extra: str) -> str:
    return f'pip install "vcm-bridge[{extra}]"'
