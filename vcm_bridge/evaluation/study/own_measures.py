"""A user's own measures: functions from a fit to a number, or to a dict of numbers."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from vcm_bridge.evaluation.spec_file import SpecTable
from vcm_bridge.evaluation.study.generators import arguments_of, load_function
from vcm_bridge.evaluation.study.plan import Measures
from vcm_bridge.r.functions import RMeasure


def read_own_measures(
    spec: SpecTable, measures: Measures, reserved: Collection[str]
) -> tuple[dict[str, Callable[..., Any]], Measures]:
    """The functions of the spec's `measures` by name, and `measures` with those names."""
    functions, best = {}, {}
    for name, entry in _entries(spec):
        given = entry if isinstance(entry, Mapping) else {"function": entry}
        table = SpecTable(given, f"{spec.where}, measure {name!r}").only(("function", "best"))
        asked = table.get("function", object)
        with table.located():
            function = load_function(asked, spec.folder, "The measure", RMeasure.read)
        if not name.strip() or ":" in name or name in reserved or name in functions:
            raise table.error("That name is taken, is empty or has a colon. Choose another.")
        try:
            inspect.signature(function).bind(
                None, **{"fresh": None} if wants_fresh(function) else {}
            )
        except TypeError:
            raise table.error("A measure takes the fit, and if it wishes `fresh`.") from None
        functions[name], best[name] = function, table.get("best", Literal["lowest", "highest"], "")
    lowest, highest = (tuple(k for k in best if best[k] == way) for way in ("lowest", "highest"))
    return functions, replace(measures, own=tuple(best), lowest_best=lowest, highest_best=highest)


def _entries(spec: SpecTable) -> list[tuple[str, Any]]:
    """A table names its measures, and those of a list go by their functions' names."""
    asked = spec.values.get("measures", {})
    if isinstance(asked, Mapping):
        return [(str(name), entry) for name, entry in asked.items()]
    listed = asked if isinstance(asked, list) else [asked]
    return [(getattr(one, "__name__", str(one).rpartition(":")[2]), one) for one in listed]


def wants_fresh(function: Callable[..., Any]) -> bool:
    """Whether the measure asks for the panel of fresh subjects."""
    return "fresh" in arguments_of(function)


def as_columns(name: str, result: object) -> dict[str, float]:
    """What a measure returned, by column. None and NaN mean that it does not apply."""
    parts = {f"{name}:{k}": v for k, v in result.items()} if isinstance(result, Mapping) else {}
    values = {}
    for column, value in (parts if isinstance(result, Mapping) else {name: result}).items():
        if not isinstance(value, Real | np.bool_ | None):
            raise TypeError(f"it returned a {type(value).__name__}, not a number or a dict of them")
        if value is not None and not np.isnan(number := float(value)):
            values[column] = number
    return values
