"""From what a user calls a method to the method itself."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass, replace
from importlib.metadata import entry_points
from os import PathLike, fspath
from pkgutil import resolve_name
from typing import Any

from vcm_bridge.errors import MethodUnavailableError, OptionError, VcmError, unknown
from vcm_bridge.methods.protocol import Method
from vcm_bridge.methods.python_file import FileMethod, FileObject, is_python_file
from vcm_bridge.r.catalogue import BASELINES, is_r_method, r_method

ENTRY_POINTS = "vcm_bridge.methods"
DEFAULT = "joint"
REFERENCE = "mean-curve"

# Each name's class within `vcm_bridge.estimators`, imported on first use, and what it is.
NATIVE = {
    "joint": ("joint:Joint", "Selects whole curves, in a basis chosen from the data"),
    "projection": ("paper.projection:Projection", "Law and Ritov, for time-invariant covariates"),
    "differencing": (
        "paper.differencing:Differencing",
        "Law and Ritov, for time-varying covariates",
    ),
    "two-stage": ("paper.two_stage:TwoStage", "Law and Ritov: differencing, then projection"),
    "gee": ("gee:Gee", "Estimating equations with cluster-robust errors, for few covariates"),
    "ridge": ("ridge:Ridge", "Ridge regression on all visits pooled: the plain rival"),
    REFERENCE: ("mean_curve:MeanCurve", "One curve over time, using no covariate"),
}

MethodLike = str | PathLike[str] | Method | type


def make_method(method: MethodLike, options: Mapping[str, Any] | None = None) -> Method:
    """The method for a name, a file, a class or an object, with its options set."""
    options = dict(options or {})
    if isinstance(method, type):
        return _build(method, options, getattr(method, "name", method.__name__))
    if not isinstance(method, str | PathLike):
        return _with_options(_checked(method), options)
    name = fspath(method)
    if name in NATIVE:
        return _build(resolve_name(f"vcm_bridge.estimators.{NATIVE[name][0]}"), options, name)
    if is_python_file(name):
        return _from_file(name, options)
    if is_r_method(name):
        return r_method(name, options)
    if name in plug_ins():
        return _build(_load_plug_in(name), options, name)
    raise OptionError(
        f"{unknown('method', name, known_methods())} Or give the path of an .R file, or "
        "'file.py:Class'."
    )


def known_methods() -> list[str]:
    """Every name: native methods, R baselines, then other packages' plug-ins."""
    return list(dict.fromkeys([*NATIVE, *BASELINES, *plug_ins()]))


def is_script(name: str) -> bool:
    """Whether the name is the path of a user's R file, or of a class in a Python file."""
    return is_python_file(name) or (is_r_method(name) and name not in BASELINES)


def plug_ins() -> dict[str, str]:
    """The methods that other installed packages register, and where each comes from."""
    return {entry.name: entry.value for entry in entry_points(group=ENTRY_POINTS)}


def _from_file(name: str, options: dict[str, Any]) -> Method:
    try:
        factory = FileObject.read(name)
    except Exception as error:
        raise OptionError(f"The method {name!r} cannot be loaded: {error}") from error
    return FileMethod(factory, options, _build(factory, options, factory.__name__).name)


def _load_plug_in(name: str) -> Callable[..., Any]:
    entry = entry_points(group=ENTRY_POINTS)[name]
    try:
        return entry.load()
    except Exception as error:
        raise MethodUnavailableError(
            f"The plug-in {name!r} ({entry.value}) cannot be imported: {error}. Reinstall it."
        ) from error


def _build(factory: Callable[..., Any], options: dict[str, Any], name: str) -> Method:
    _check_names(factory, options, name)
    try:
        return _checked(factory(**options))
    except VcmError:
        raise
    except (TypeError, ValueError) as error:
        raise OptionError(f"{name} cannot take the options {options}: {error}") from error


def _with_options(method: Any, options: dict[str, Any]) -> Method:
    if not options:
        return method
    if isinstance(method, FileMethod):
        options = {**method.options, **options}
        return FileMethod(
            method.factory, options, _build(method.factory, options, method.name).name
        )
    if not is_dataclass(type(method)):
        raise OptionError("This method object takes no further options. Set them as you build it.")
    _check_names(type(method), options, _checked(method).name)
    return _checked(replace(method, **options))


def _check_names(factory: Callable[..., Any], options: dict[str, Any], name: str) -> None:
    parameters = inspect.signature(factory).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    for option in options:
        if option not in parameters:
            raise OptionError(unknown(f"option of {name}:", option, parameters))


def _checked(method: object) -> Method:
    if not isinstance(method, Method):
        raise OptionError(
            f"{method!r} is not a method. Give a name, the path of an .R file, or an object with "
            "a `name` and a `fit(panel, *, seed)` that returns a Fit."
        )
    return method
