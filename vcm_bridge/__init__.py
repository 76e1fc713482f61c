"""High-dimensional varying coefficient models, compared fairly with R baselines."""

import os
import sys
from importlib import import_module
from typing import Any

__version__ = "0.1.0"

if sys.platform == "linux":
    import resource

    # Arrow's own allocator reserves a gigabyte of addresses at once, which `ulimit -v` counts as
    # used. Arrow reads this setting when it is first imported.
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

# Loaded on first use, so that the command line starts without NumPy, pandas or Numba.
_HOMES = {
    "Panel": "panel.panel",
    "read_panel": "reading.sources",
    "load_dataset": "datasets.named",
    "Design": "datasets.simulation",
    "Curves": "model.curves",
    "Fit": "results.fit",
    "Method": "methods.protocol",
    "fit": "api.fitting",
    "compare": "api.comparing",
    "Comparison": "api.comparing",
    "study": "api.studying",
    "Study": "api.studying",
    "validate": "api.validating",
    "VaryingCoefficientRegressor": "api.regressor",
    "VcmError": "errors",
    "DataError": "errors",
    "OptionError": "errors",
    "UnsuitableMethodError": "errors",
    "InferenceError": "errors",
    "MethodFailedError": "errors",
    "MethodUnavailableError": "errors",
    "VcmWarning": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
