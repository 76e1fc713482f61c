"""What is installed of R and rpy2, and the command that mends it. Nothing here embeds R."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

INSTALL_R = (
    "On Debian or Ubuntu: sudo apt-get install r-base-core r-base-dev r-cran-glmnet r-cran-mgcv "
    "libopenblas0-pthread. Elsewhere see https://www.r-project.org."
)
ON_GITHUB = {"VCBART": "skdeshpande91/VCBART", "fosr": "drkowal/fosr"}
FIRST_NEW_R = (4, 5)  # rpy2 3.6.7 and later need it
FIRST_NEW_RPY2 = (3, 6, 7)
FIRST_NEW_RINTERFACE = (3, 6, 6)
FIRST_R_WITHOUT_LEGACY = (4, 6)


def r_executable() -> str | None:
    """The R that rpy2 will embed: that of R_HOME where it is set, else the one on the path."""
    home = os.environ.get("R_HOME")
    return shutil.which("R", path=str(Path(home, "bin")) if home else None)


def r_version() -> str | None:
    if (executable := r_executable()) is None:
        return None
    try:
        run = subprocess.run([executable, "--version"], capture_output=True, text=True, timeout=30)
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
    if r_executable() is None:
        if home := os.environ.get("R_HOME"):
            return f"R_HOME is {home!r}, which holds no R. Unset it, or set it to `R RHOME`."
        return (
            f"R is not installed, or not on the PATH. {INSTALL_R} Then run: "
            f"{_pip('r')} (for R 4.2 to 4.4: {_pip('r-legacy')})"
        )
    if find_spec("rpy2") is None:
        return f"rpy2 is not installed. Run: {_pip(_extra(r_version()))}"
    return None


def explain_failed_start(output: str) -> str:
    """A wrong R makes rpy2 raise anything but ImportError, so judge by the versions."""
    r, rpy2 = r_version(), installed_version("rpy2")
    new_rpy2 = (
        _numbers(rpy2) >= FIRST_NEW_RPY2
        or _numbers(installed_version("rpy2-rinterface")) >= FIRST_NEW_RINTERFACE
    )
    fits = _numbers(r) >= FIRST_NEW_R if new_rpy2 else _numbers(r) < FIRST_R_WITHOUT_LEGACY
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
    return "r-legacy" if r and _numbers(r) < FIRST_NEW_R else "r"


def _pip(extra: str) -> str:
    return f'pip install "vcm-bridge[{extra}]"'


def _numbers(version: str | None) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version or "")[:3]))
