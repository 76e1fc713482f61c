"""High-dimensional varying coefficient models, compared fairly with R baselines.

How does each covariate's effect on a response change with time, and which covariates have one?

>>> import vcm_bridge as vcm
>>> panel = vcm.load_dataset("simulated")  # or read_panel, for a file; or Panel.from_frame
>>> fit = vcm.fit(panel)
>>> found = fit.discoveries(fdr=0.1)
>>> band = fit.band("x1")

`help(vcm.fit)` gives the model and the methods, and `help(vcm.Fit)` what can be asked of a fit.
`compare` scores methods on held-out subjects, `rehearse` on your design with a planted truth, and
`study` in simulations. `suite` ranks a new method among the stored scores of its rivals.
`calibrate` checks a sampler, and `validate` the native code against R.
"""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if sys.platform == "linux":
    import resource

    # Arrow's own allocator reserves a gigabyte of addresses at once, which `ulimit -v` counts as
    # used. Arrow reads this setting when it is first imported.
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

if TYPE_CHECKING:  # what editors and type checkers see of the names below
    from vcm_bridge.api.calibrating import Calibration, calibrate
    from vcm_bridge.api.comparing import Comparison, compare
    from vcm_bridge.api.exporting import effects_latex, means_latex
    from vcm_bridge.api.fitting import fit
    from vcm_bridge.api.from_r import r_file
    from vcm_bridge.api.regressor import VaryingCoefficientRegressor
    from vcm_bridge.api.rehearsing import rehearse
    from vcm_bridge.api.studying import Study, study
    from vcm_bridge.api.suite import Suite, suite
    from vcm_bridge.api.validating import validate
    from vcm_bridge.datasets.named import load_dataset
    from vcm_bridge.datasets.simulation import Design
    from vcm_bridge.errors import (
        DataError,
        InferenceError,
        MethodFailedError,
        MethodUnavailableError,
        OptionError,
        UnsuitableMethodError,
        VcmError,
        VcmWarning,
    )
    from vcm_bridge.inference.curve import CurveEstimate
    from vcm_bridge.inference.posterior.draws import CurveDraws, ErrorDraws, GroupDraws, Posterior
    from vcm_bridge.methods.protocol import Method
    from vcm_bridge.model.curves import Curves
    from vcm_bridge.panel.from_file import read_panel
    from vcm_bridge.panel.panel import Grouping, Panel
    from vcm_bridge.results.fit import Fit

# Loaded on first use, so that the command line starts without NumPy, pandas or Numba.
_HOMES = {
    "Panel": "panel.panel",
    "Grouping": "panel.panel",
    "read_panel": "panel.from_file",
    "load_dataset": "datasets.named",
    "Design": "datasets.simulation",
    "Curves": "model.curves",
    "Posterior": "inference.posterior.draws",
    "CurveDraws": "inference.posterior.draws",
    "ErrorDraws": "inference.posterior.draws",
    "GroupDraws": "inference.posterior.draws",
    "Fit": "results.fit",
    "Method": "methods.protocol",
    "fit": "api.fitting",
    "effects_latex": "api.exporting",
    "means_latex": "api.exporting",
    "CurveEstimate": "inference.curve",
    "compare": "api.comparing",
    "Comparison": "api.comparing",
    "study": "api.studying",
    "calibrate": "api.calibrating",
    "Calibration": "api.calibrating",
    "rehearse": "api.rehearsing",
    "Study": "api.studying",
    "suite": "api.suite",
    "Suite": "api.suite",
    "validate": "api.validating",
    "VaryingCoefficientRegressor": "api.regressor",
    "r_file": "api.from_r",
    "VcmError": "errors",
    "DataError": "errors",
    "OptionError": "errors",
    "UnsuitableMethodError": "errors",
    "InferenceError": "errors",
    "MethodFailedError": "errors",
    "MethodUnavailableError": "errors",
    "VcmWarning": "errors",
}
__all__ = [
    "Calibration",
    "Comparison",
    "CurveDraws",
    "CurveEstimate",
    "Curves",
    "DataError",
    "Design",
    "ErrorDraws",
    "Fit",
    "GroupDraws",
    "Grouping",
    "InferenceError",
    "Method",
    "MethodFailedError",
    "MethodUnavailableError",
    "OptionError",
    "Panel",
    "Posterior",
    "Study",
    "Suite",
    "UnsuitableMethodError",
    "VaryingCoefficientRegressor",
    "VcmError",
    "VcmWarning",
    "calibrate",
    "compare",
    "effects_latex",
    "fit",
    "load_dataset",
    "means_latex",
    "r_file",
    "read_panel",
    "rehearse",
    "study",
    "suite",
    "validate",
]


if not TYPE_CHECKING:  # which would otherwise accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
