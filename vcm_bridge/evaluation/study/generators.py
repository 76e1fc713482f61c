"""Where a study's panels come from: the built-in designs, or a function of the user's."""

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import joblib

from vcm_bridge.datasets.simulation import Design
from vcm_bridge.errors import OptionError, VcmError, unknown
from vcm_bridge.panel.panel import Panel

_DEFAULTS = asdict(Design())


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
        parameters = inspect.signature(self.function).parameters.values()
        return {p.name: p.default for p in parameters if p.default is not p.empty}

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

    def terms(self, options: Mapping[str, Any]) -> tuple[str, ...]:
        """The terms of a trial panel. Raises `OptionError` if the options make none."""
        if self.function is None:
            for key in options.keys() - _DEFAULTS.keys():
                raise OptionError(unknown("design key", key, _DEFAULTS))
            return replace(Design(**options), n_subjects=1, n_times=1).generate().terms
        try:
            panel = self(options, 0)
            for term in panel.truth(panel.time_map.grid()).columns:  # type: ignore[misc]
                panel.position(term)
        except Exception as error:
            cause = error if isinstance(error, VcmError) else f"{type(error).__name__}: {error}"
            raise OptionError(f"The 'generator' fails on {dict(options)}: {cause}") from error
        return panel.terms


@dataclass(frozen=True)
class _FileFunction:
    """A function of a Python file. It carries the text, so that a worker needs no copy."""

    source: str
    __name__: str

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(getattr(_module(self.source), self.__name__))

    def __call__(self, **options: Any) -> Any:
        return getattr(_module(self.source), self.__name__)(**options)


@cache
def _module(source: str) -> ModuleType:
    module = ModuleType(f"vcm_generator_{joblib.hash(source)}")
    sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up
    exec(compile(source, "<generator>", "exec"), vars(module))
    return module


def load_generator(asked: object, folder: Path) -> Generator:
    """From None, a function, "file.py:function" or "module:function"."""
    if asked is None or callable(asked):
        return Generator(asked)
    place, _, name = str(asked).rpartition(":")
    try:
        if not place:
            raise ValueError("Write it as 'file.py:function' or 'module:function'.")
        if place.endswith(".py"):
            source = (folder / Path(place).expanduser()).read_text(encoding="utf-8-sig")
            function = _FileFunction(source, name)
            inspect.signature(getattr(_module(source), name))
        else:
            inspect.signature(function := resolve_name(str(asked)))
    except Exception as error:
        raise OptionError(f"The 'generator' {asked!r} cannot be loaded: {error}") from error
    return Generator(function)
