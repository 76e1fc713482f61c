"""The flags that say how to read and prepare data, shared by every command that takes DATA."""

import csv
import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from vcm_bridge.reading.options import DataOptions


def split_names(text: str) -> list[str]:
    """Split at commas; a name that has one goes between double quotes."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def _references(text: str) -> dict[str, str]:
    pairs = (item.partition("=") for item in split_names(text))
    return {name.strip(): level.strip() for name, _, level in pairs}


def _codes(text: str) -> list[Any]:
    pairs = ((item, *item.partition("=")) for item in split_names(text))
    return [{name.strip(): code} if name and code else item for item, name, _, code in pairs]


_CONVERSIONS: dict[str, Callable[[str], Any]] = {
    "A,B": split_names,
    "FIRST,LAST": split_names,
    "A,B=LEVEL": _references,
    "A,COLUMN=B": _codes,
    "FILE": lambda text: Path(text).absolute(),  # not relative to a spec's folder
}


def with_data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's parameter `data_options` by flags; it receives those given."""
    signature = inspect.signature(command, eval_str=True)
    own = [item for name, item in signature.parameters.items() if name != "data_options"]
    flags = [_flag(option) for option in fields(DataOptions)]

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {}
        for option in fields(DataOptions):
            if (value := arguments.pop(option.name)) is not None:
                convert = _CONVERSIONS.get(option.metadata["form"])
                given[option.name] = convert(value) if convert else value
        command(**arguments, data_options=given)

    with_flags.__signature__ = signature.replace(parameters=[*own, *flags])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {item.name: item.annotation for item in (*own, *flags)}
    return with_flags


def _flag(option: Field[Any]) -> inspect.Parameter:
    form = option.metadata["form"]
    kind = {"": bool, "NUMBER": float}.get(form, str)
    flag = typer.Option(
        "--" + option.name.replace("_", "-"),
        metavar=form or None,
        help=option.metadata["help"],
        rich_help_panel="Data",
        show_default=False,
    )
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
