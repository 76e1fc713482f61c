"""Which of a method's options a study crosses, and the settings that this gives."""

import inspect
import re
from collections.abc import Mapping
from itertools import combinations, product
from typing import Any

import numpy as np

from vcm_bridge.errors import OptionError
from vcm_bridge.methods.protocol import Method
from vcm_bridge.methods.python_file import FileMethod
from vcm_bridge.methods.registry import MethodLike, make_method
from vcm_bridge.r.method import RMethod

_SINGLE = re.compile(r"\b(?:bool|int|float|str|None|Optional|typing|class)\b|Literal\[.*?\]|\W")


def axes_of(
    method: MethodLike, options: Mapping[str, Any], sweep: Mapping[str, Any]
) -> dict[str, list[Any]]:
    """The values of each option in `sweep`, and of each list given for an option of one value."""
    if both := options.keys() & sweep.keys():
        raise OptionError(f"{min(both)!r} is in both 'options' and 'sweep'. Keep one.")
    axes = {k: _listed(v) if _is_list(v) else [v] for k, v in sweep.items()}
    lists = {k: _listed(v) for k, v in options.items() if _is_list(v) and len(v)}
    for name, values in axes.items():
        if not values:
            raise OptionError(f"The sweep of {name!r} is an empty list. Give it a value.")
    if lists:
        refused, built = _refused({**options, **{k: v[0] for k, v in axes.items()}}, lists, method)
        single = {*refused, *_declared_single(built)}
        axes = {k: values for k, values in lists.items() if k in single} | axes
    for name, values in axes.items():
        if len(set(map(repr, values))) < len(values):
            raise OptionError(f"The sweep of {name!r} has a value twice. Remove one.")
    return axes


def settings(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Every combination of the values."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def setting_text(setting: Mapping[str, Any]) -> str:
    """As "scale = 0.5, basis = spline"."""
    return ", ".join(f"{name} = {value_text(value)}" for name, value in setting.items())


def value_text(value: Any) -> str:
    """An option's value as a label shows it: 0 for 0.0, and a vector with spaces."""
    if isinstance(value, list | tuple):
        return " ".join(map(value_text, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    )


def _listed(values: Any) -> list[Any]:
    return [one.item() if isinstance(one, np.generic) else one for one in values]


def _refused(
    options: Mapping[str, Any], lists: Mapping[str, list[Any]], method: MethodLike
) -> tuple[tuple[str, ...], Method]:
    """The fewest options that must be single values for the method to be built, and that method."""
    for count in range(len(lists)):
        for names in combinations(lists, count):
            try:
                return names, make_method(method, {**options, **{k: lists[k][0] for k in names}})
            except OptionError:
                continue
    return tuple(lists), make_method(method, {**options, **{k: v[0] for k, v in lists.items()}})


def _declared_single(method: Method) -> list[str]:
    """The options that take one value, as their types say, or without a type their defaults."""
    if isinstance(method, RMethod):
        return method.single_options()
    factory = method.factory if isinstance(method, FileMethod) else type(method)
    return [
        name
        for name, one in inspect.signature(factory).parameters.items()
        if (
            isinstance(one.default, int | float | str)
            if one.annotation is one.empty
            else not _SINGLE.sub("", str(one.annotation))
        )
    ]
