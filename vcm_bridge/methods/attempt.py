"""Fitting one method so that its result is checked, and its failure is its own."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from time import perf_counter, process_time
from typing import Literal

import numpy as np

from vcm_bridge.checks import Whole, checked
from vcm_bridge.errors import (
    DataError,
    MethodFailedError,
    MethodUnavailableError,
    VcmError,
)
from vcm_bridge.limits import within_memory
from vcm_bridge.methods.protocol import Method, check_takes_response, fit_of
from vcm_bridge.panel.panel import Panel
from vcm_bridge.progress import report_step
from vcm_bridge.results.checking import data_checks
from vcm_bridge.results.diagnosed import diagnosed
from vcm_bridge.results.fit import Fit

Status = Literal["ok", "failed", "unavailable"]


@dataclass
class Attempt:
    """How a piece of work went."""

    status: Status = "ok"
    message: str = ""
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    bad_input: bool = False  # the fault is in the data or the options, not in the method


@contextmanager
def attempt() -> Iterator[Attempt]:
    """Time the block and collect its warnings; any error but Ctrl-C is recorded, not raised."""
    record = Attempt()
    start = perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        try:
            yield record
        except KeyboardInterrupt:  # R's is a VcmError too
            raise
        except MethodUnavailableError as error:
            record.status, record.message = "unavailable", str(error)
        except VcmError as error:
            record.status, record.message = "failed", str(error)
            record.bad_input = not isinstance(error, MethodFailedError)
        except (Exception, SystemExit) as error:  # a plug-in may raise anything
            record.status, record.message = "failed", f"{type(error).__name__}: {error}"
    record.seconds = perf_counter() - start
    record.warnings = list(dict.fromkeys([*record.warnings, *(str(w.message) for w in caught)]))


def check_inputs(panel: object, seed: object) -> None:
    if not isinstance(panel, Panel):
        raise DataError(
            f"Expected a Panel, not a {type(panel).__name__}. Build one with Panel.from_frame, "
            "read_panel or load_dataset."
        )
    checked("seed", seed, Whole)


def checked_fit(method: Method, panel: Panel, seed: int) -> Fit:
    """The method's fit, provided that it is one: a finite curve for each of the panel's terms."""
    # How far a lasso's active set grows, for one, cannot be known beforehand.
    with within_memory(method.name, "Use fewer subjects, covariates or basis functions."):
        return _checked_fit(method, panel, seed)


def _checked_fit(method: Method, panel: Panel, seed: int) -> Fit:
    check_takes_response(method, panel)
    report_step("")  # the last fit's step is over, and this one may report none
    start = process_time()
    fit = fit_of(method, panel, seed)
    if not isinstance(fit, Fit):
        raise MethodFailedError(f"{method.name} returned a {type(fit).__name__}; expected a Fit.")
    coefficients = fit.expansion.coefficients
    if coefficients.ndim != 2 or coefficients.shape[1] != len(panel.terms):
        raise MethodFailedError(
            f"{method.name} returned coefficients of shape {coefficients.shape}; expected a row "
            f"per basis function and a column for each of the {len(panel.terms)} terms."
        )
    if not np.isfinite(coefficients).all():
        raise MethodFailedError(f"{method.name} returned curves that are not finite.")
    fit = diagnosed(fit, process_time() - start)
    failed = [check.message for check in data_checks(panel, fit.expansion, fit.details)]
    return replace(fit, warnings=(*failed, *fit.warnings)) if failed else fit


def compile_seconds(fit: Fit) -> float:
    """The part of a fit's time that went into compiling, which is done once and not counted."""
    return float(fit.details.get("compile_seconds") or 0)
