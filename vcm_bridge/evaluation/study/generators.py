"""Where a study's panels come from: the built-in designs, or a function of the user's."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from vcm_bridge.datasets.simulation import Design
from vcm_bridge.datasets.simulation.published import PUBLISHED
from vcm_bridge.errors import OptionError, VcmError, unknown
from vcm_bridge.methods.python_file import FileObject, is_python_file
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
        return {
            p.name: p.default for p in parameters if p.default is not p.empty and p.name != "fresh"
        }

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


def load_generator(asked: object, folder: Path) -> Generator:
    """From None, a published design's name, or whatever `load_function` takes."""
    if isinstance(asked, str) and asked in PUBLISHED:
        return Generator(PUBLISHED[asked])
    if isinstance(asked, str) and ":" not in asked:
        raise OptionError(
            f"{unknown(repr('generator'), asked, PUBLISHED)} Or write it as 'file.py:function' or "
            "'module:function'."
        )
    return Generator(None if asked is None else load_function(asked, folder, "The 'generator'"))


def load_function(asked: object, folder: Path, what: str) -> Callable[..., Any]:
    """From a function, "file.py:function" or "module:function"."""
    if callable(asked):
        return asked
    try:
        if ":" not in (name := str(asked)):
            raise ValueError("Write it as 'file.py:function' or 'module:function'.")
        function = FileObject.read(name, folder) if is_python_file(name) else resolve_name(name)
        inspect.signature(function)
    except Exception as error:
        raise OptionError(f"{what} {asked!r} cannot be loaded: {error}") from error
    return function
