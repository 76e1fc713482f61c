"""The software that a run used."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from threadpoolctl import threadpool_info

from vcm_bridge import __version__
from vcm_bridge.execution.accelerate import uses_accelerate

_PACKAGES = ("numpy", "scipy", "pandas", "numba", "scikit-learn", "formulaic", "matplotlib", "rpy2")


def software_versions(r_versions: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Python, its packages and each BLAS; under `r`, what the R methods reported, if any ran."""
    packages = {"vcm-bridge": __version__}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            packages[name] = version(name)
    libraries = [one for one in threadpool_info() if one["user_api"] == "blas"]
    names = {f"{one['internal_api']} {one['version']}" for one in libraries}
    if uses_accelerate():
        names.add("Accelerate")
    return {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": packages,
        "blas": sorted(names),
        "r": dict(r_versions or {}),
    }
