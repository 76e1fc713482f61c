"""The one check of options: a type annotation says what is allowed, and words the refusal.

A *kind* is `bool`, `int`, `float`, `str`, `list`, `dict`, a `Literal`, a type annotated with a
`Rule`, or a union of these and None. Any other annotation allows everything.

pydantic does not serve here: its import would slow `--help` and every worker's start, and it either
refuses NumPy's integers or takes True and "3" for numbers.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from math import inf
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from vcm_bridge.errors import OptionError, suggestion


@dataclass(frozen=True)
class Rule:
    """Which values an option takes, in words and as a test, and the form in which it keeps them."""

    wording: str
    accepts: Callable[[Any], bool]
    tidy: Callable[[Any], Any] = lambda value: value


def is_number(value: object) -> bool:
    """Python's and NumPy's real numbers, but not True and False."""
    return isinstance(value, Real) and not isinstance(value, bool)


def number(wording: str, allowed: Callable[[Any], bool]) -> Rule:
    """The numbers that pass a test."""
    return Rule(wording, lambda value: is_number(value) and allowed(value), float)


def at_least(least: int) -> Rule:
    """The whole numbers from `least` up."""
    return Rule(
        f"a whole number of at least {least}",
        lambda value: _is_whole(value) and value >= least,
        int,
    )


def as_tuple(value: Any) -> tuple[Any, ...]:
    """A collection's items; a lone value, text included, counts as one."""
    many = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return tuple(value) if many else (value,)


def _is_whole(value: object) -> bool:
    return is_number(value) and isinstance(value, Integral)


def _names(value: Any) -> tuple[Any, ...]:
    return () if value is None else as_tuple(value)


_NAMES = Rule(
    "names of terms or factors", lambda v: all(isinstance(name, str) for name in _names(v)), _names
)

Whole = Annotated[int, at_least(0)]
Count = Annotated[int, at_least(1)]
Several = Annotated[int, at_least(2)]
Positive = Annotated[float, number("a finite number above 0", lambda v: 0 < v < inf)]
NonNegative = Annotated[float, number("a finite number of at least 0", lambda v: 0 <= v < inf)]
Probability = Annotated[float, number("strictly between 0 and 1", lambda v: 0 < v < 1)]
TermNames = Annotated[Sequence[str], _NAMES]

_hints = cache(get_type_hints)
_PLAIN: dict[Any, Rule] = {
    bool: Rule("true or false", lambda value: isinstance(value, bool)),
    int: Rule("a whole number", _is_whole, int),
    float: Rule("a number", is_number, float),
    str: Rule("text in quotes", lambda value: isinstance(value, str)),
    list: Rule("a list", lambda value: isinstance(value, list)),
    dict: Rule("a table", lambda value: isinstance(value, dict)),
    NoneType: Rule("", lambda value: value is None),
}


def checked(option: str, value: Any, kind: Any) -> Any:
    """The value in its kept form, if it is of that kind. Otherwise raise `OptionError`."""
    members = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    rules = [_rule(member) for member in members]
    if hasattr(value, "__next__"):  # an iterator can be read only once
        value = list(value)
    for rule in rules:
        if rule.accepts(value):
            return rule.tidy(value)
    wanted = " or ".join(rule.wording for rule in rules if rule.wording)
    choices = [one for m in members if get_origin(m) is Literal for one in get_args(m)]
    raise OptionError(f"{option} must be {wanted}, not {value!r}.{suggestion(value, choices)}")


class CheckedOptions:
    """A base for frozen dataclasses, whose fields are then checked against their annotations.

    A subclass with rules that tie options together extends `__post_init__`.
    """

    def __post_init__(self) -> None:
        for name, kind in kinds_of(type(self)).items():
            object.__setattr__(self, name, checked(name, getattr(self, name), kind))


def kinds_of(options: Any) -> dict[str, Any]:
    """The annotation of each field of a dataclass."""
    hints = _hints(options, include_extras=True)
    return {item.name: hints[item.name] for item in fields(options)}


def _rule(kind: Any) -> Rule:
    if get_origin(kind) is Annotated:
        return kind.__metadata__[-1]
    if get_origin(kind) is Literal:
        choices = get_args(kind)
        wording = "one of " * (len(choices) > 1) + ", ".join(map(repr, choices))
        return Rule(wording, lambda value: isinstance(value, str) and value in choices, str)
    return _PLAIN.get(kind) or Rule("", lambda value: True)
