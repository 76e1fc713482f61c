"""High-dimensional varying coefficient models, compared fairly with R baselines."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without NumPy, pandas or Numba.
_HOMES = {
    "Panel": "data.panel",
    "read_panel": "data.reading",
    "load_dataset": "data.datasets",
    "Design": "data.simulation",
    "Curves": "model.curves",
    "Fit": "model.fit",
    "Method": "model.method",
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
