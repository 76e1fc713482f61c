"""Where a study's panels come from: the built-in designs, or a function of the user's."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.datasets.simulation import Design
from vcm_bridge.datasets.simulation.published import PUBLISHED
from vcm_bridge.errors import (
    InferenceError,
    MethodUnavailableError,
    OptionError,
    VcmError,
    unknown,
)
from vcm_bridge.methods.python_file import FileObject, is_python_file
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.functions import RFunction, RGenerator, is_r_function

_DEFAULTS = asdict(Design())
_FORMS = "'file.R:function', 'file.py:function' or 'module:function'"
_OTHER_SEED = 0x5BD1E994  # flips bits of a seed, and leaves it within 31


@dataclass(frozen=True)
class Generator:
    """Panels from `function(seed=seed, **options)`, or from `Design` where there is none."""

    function: Callable[..., Any] | None = None

    def __call__(self, options: Mapping[str, Any], seed: int) -> Panel:
        if self.function is None:
            return Design(**options).generate(seed)
        panel = self.function(seed=seed, **options)
        if not isinstance(panel, Panel) or not callable(panel.truth):
            raise OptionError(
                "The generator must return a Panel whose `truth` is a function from times to a "
                "DataFrame with a column for each non-zero curve."
            )
        return panel

    def fresh(self, options: Mapping[str, Any], seed: int, panel: Panel) -> Panel:
        """Other subjects under the true curves of `panel`, which came from that seed.

        A function without the keyword `fresh` is called with another seed. If that changes the
        curves, the new subjects keep their covariates and errors, and take the panel's curves.
        """
        if self.function is None:
            return Design(**options).generate(seed, fresh=True)
        if "fresh" in arguments_of(self.function):
            return self({**options, "fresh": True}, seed)
        other = self(options, seed ^ _OTHER_SEED)
        if np.array_equal(other.response, panel.response):
            raise InferenceError("The generator ignores its seed, so there are no fresh subjects.")
        if _same_curves(panel, other):
            return other
        if not panel.continuous:
            raise InferenceError(
                "There are no fresh subjects, since the generator's curves change with the seed. "
                "Give it a keyword `fresh` that draws other subjects under the same curves."
            )
        response = other.response - _signal(other, other) + _signal(panel, other)
        return replace(other, response=response, truth=panel.truth)

    @property
    def name(self) -> str:
        if self.function is None:
            return "vcm.Design"
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def defaults(self) -> dict[str, Any]:
        """The value of each option that may be left out."""
        if self.function is None:
            return dict(_DEFAULTS)
        arguments = arguments_of(self.function).items()
        return {k: v for k, v in arguments if v is not inspect.Parameter.empty and k != "fresh"}

    def essence(self, options: Mapping[str, Any]) -> list[tuple[str, Any]]:
        """The options in a form that ignores their order, 1 against 1.0, and stated defaults.

        Seeds derive from it, so a design may gain an option without changing any old seed.
        """
        defaults = self.defaults
        return sorted(
            (key, float(value) if type(value) is int else value)
            for key, value in options.items()
            if key not in defaults or value != defaults[key]
        )

    def trial(self, options: Mapping[str, Any]) -> tuple[tuple[str, ...], pd.DataFrame | None]:
        """The terms of a trial panel, and its true curves by time unless they are always redrawn.

        Raises `OptionError` if the options make no panel.
        """
        if self.function is None:
            for key in options.keys() - _DEFAULTS.keys():
                raise OptionError(unknown("design key", key, _DEFAULTS))
            design = Design(**options)
            if not design.has_formula:  # whose terms depend on the data
                design = replace(design, n_subjects=1, n_times=1)
            return design.generate().terms, None
        try:
            panel = self(options, 0)
            curves = panel.truth(times := panel.time_map.grid(11))  # type: ignore[misc]
            for term in curves.columns:
                panel.position(term)
            return panel.terms, curves.set_axis(times)
        except (KeyboardInterrupt, MethodUnavailableError):
            raise
        except Exception as error:
            cause = error if isinstance(error, VcmError) else f"{type(error).__name__}: {error}"
            raise OptionError(f"The 'generator' fails on {dict(options)}: {cause}") from error


def arguments_of(function: Callable[..., Any]) -> dict[str, Any]:
    """Each argument of a Python or R function, with its default or `Parameter.empty`."""
    if isinstance(function, RFunction):
        arguments = list(function.arguments.items())[1:]  # the first is given by position
        return {k: inspect.Parameter.empty if v is None else v for k, v in arguments}
    return {name: one.default for name, one in inspect.signature(function).parameters.items()}


def _same_curves(one: Panel, other: Panel) -> bool:
    return bool(one.truth(one.time).equals(other.truth(one.time)))  # type: ignore[misc]


def _signal(source: Panel, rows: Panel) -> Array:
    """(N,) what the true curves of `source` add to the response at the visits of `rows`."""
    truth = source.truth(rows.time)  # type: ignore[misc]
    parts = (rows.column(term) * curve.to_numpy() for term, curve in truth.items())
    return sum(parts, np.zeros(rows.n_visits))


def load_generator(asked: object, folder: Path) -> Generator:
    """From None, a published design's name, or whatever `load_function` takes."""
    if isinstance(asked, Generator):
        return asked
    if isinstance(asked, str) and asked in PUBLISHED:
        return Generator(PUBLISHED[asked])
    if isinstance(asked, str) and ":" not in asked:
        raise OptionError(
            f"{unknown(repr('generator'), asked, PUBLISHED)} Or write it as {_FORMS}."
        )
    if asked is None:
        return Generator()
    return Generator(load_function(asked, folder, "The 'generator'", RGenerator.read))


def load_function(
    asked: object, folder: Path, what: str, read_r: Callable[[str, Path], Callable[..., Any]]
) -> Callable[..., Any]:
    """From a function, "file.R:function", "file.py:function" or "module:function"."""
    if callable(asked):
        return asked
    try:
        if ":" not in (name := str(asked)):
            raise ValueError(f"Write it as {_FORMS}.")
        if is_r_function(name):
            return read_r(name, folder)
        function = FileObject.read(name, folder) if is_python_file(name) else resolve_name(name)
        inspect.signature(function)
    except (KeyboardInterrupt, MethodUnavailableError):
        raise
    except Exception as error:
        raise OptionError(f"{what} {asked!r} cannot be loaded: {error}") from error
    return function
