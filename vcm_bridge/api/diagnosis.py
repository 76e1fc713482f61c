"""The state of the installation, for `vcm-bridge doctor`."""

import platform
from typing import Literal, NamedTuple

from vcm_bridge.datasets.downloads import find_file
from vcm_bridge.errors import MethodUnavailableError
from vcm_bridge.evaluation.versions import software_versions
from vcm_bridge.r.calling import KNOWN_PACKAGES, r_versions
from vcm_bridge.r.catalogue import why_unavailable
from vcm_bridge.r.installation import install_packages
from vcm_bridge.r_location import find_r

_TUNED_BLAS = ("openblas", "mkl", "blis", "atlas", "accelerate", "veclib", "flexiblas")
_TUNING = {
    "Darwin": "To switch to Accelerate, see 'Which BLAS is used' in the R for macOS FAQ.",
    "Windows": "To replace Rblas.dll, see 'Can I use a fast BLAS?' in the R for Windows FAQ.",
}


class Finding(NamedTuple):
    status: Literal["ok", "note", "problem"]
    subject: str
    text: str


def diagnose() -> list[Finding]:
    return [*_python(), *_r(), *map(_data, ("yeast", "yeast542", "dti", "gravitropism"))]


def _python() -> list[Finding]:
    versions = software_versions()
    packages = ", ".join(f"{name} {version}" for name, version in versions["packages"].items())
    return [
        Finding("ok", "Python", f"{versions['python']} on {versions['platform']}"),
        Finding("ok", "Packages", packages),
        Finding("ok", "Python's BLAS", ", ".join(versions["blas"]) or "unknown"),
    ]


def _r() -> list[Finding]:
    try:
        versions = r_versions()
    except MethodUnavailableError as error:
        return [Finding("problem", "R", str(error))]
    return [
        Finding("ok", "R", f"{versions['R']}, through rpy2 {versions['rpy2']}, at {find_r()}"),
        _r_blas(versions["BLAS"]),
        *(_r_package(name, versions.get(name)) for name in KNOWN_PACKAGES),
    ]


def _r_blas(library: str) -> Finding:
    if any(name in library.lower() for name in _TUNED_BLAS):
        return Finding("ok", "R's BLAS", library)
    name = library.strip("/.") or "R's own BLAS"  # on Windows R gives no path
    remedy = _TUNING.get(
        platform.system(), "On Debian or Ubuntu: sudo apt-get install libopenblas0-pthread."
    )
    return Finding(
        "note",
        "R's BLAS",
        f"{name} looks like the reference BLAS, which makes timings unfair to R. {remedy} "
        "The R of conda-forge comes with a tuned one.",
    )


def _r_package(name: str, version: str | None) -> Finding:
    if name == "glmnet" and (reason := why_unavailable(name)):
        return Finding("problem", name, reason)
    if version is None:
        return Finding("note", name, install_packages([name]))
    return Finding("ok", name, version)


def _data(name: str) -> Finding:
    if path := find_file(name):
        return Finding("ok", f"Data {name}", str(path))
    return Finding("note", f"Data {name}", f"Not at hand. Run: vcm-bridge download {name}")
