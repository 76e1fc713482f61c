"""Checks of options."""

from collections.abc import Sequence
from numbers import Integral, Real

from vcm_bridge.errors import OptionError


def check_choice(option: str, value: object, choices: Sequence[object]) -> None:
    """Raise `OptionError` unless the value is one of the choices, and of its type."""
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        allowed = ", ".join(map(repr, choices))
        raise OptionError(f"{option} must be one of {allowed}, not {value!r}.")


def check_count(option: str, value: object, least: int = 1) -> None:
    """Raise `OptionError` unless the value is a whole number, and at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def check_positive(option: str, value: object, *, or_zero: bool = False) -> None:
    """Raise `OptionError` unless the value is a finite number above zero."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else -1.0
    if not (0 < number < float("inf") or (or_zero and number == 0)):
        bound = "of at least" if or_zero else "above"
        raise OptionError(f"{option} must be a finite number {bound} 0, not {value!r}.")


def check_share(option: str, value: object, *, example: float) -> None:
    """Raise `OptionError` unless the value is a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(
            f"{option} must lie strictly between 0 and 1, as {example}, not {value!r}."
        )
