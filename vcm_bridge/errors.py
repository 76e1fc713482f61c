"""The package's exceptions and warning, and the wording that their messages share."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches


class VcmError(ValueError):
    """Base of every error that the package raises on purpose."""


class DataError(VcmError):
    """The data cannot be read, or do not form a panel."""


class OptionError(VcmError):
    """An argument, option or spec is wrong."""


class WriteError(OptionError, OSError):
    """Results could not be written where they were asked for; the message names the place."""


class UnsuitableMethodError(VcmError):
    """The method cannot fit this kind of panel."""


class InferenceError(VcmError):
    """No honest band or test exists for the term."""


class MethodUnavailableError(VcmError):
    """Something the method needs is not installed; the message says how to install it."""


class MethodFailedError(VcmError):
    """The method started and did not deliver a result."""


class VcmWarning(UserWarning):
    """A result was delivered, with a caveat."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message, and count the rest."""
    names = [repr(str(item)) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(counts: Mapping[str, int], most: int = 12) -> str:
    """List counts by column for a message, the largest first."""
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    rest = f", and some in {len(ranked) - most} more columns" if len(ranked) > most else ""
    return ", ".join(f"{count:,} in {name!r}" for name, count in ranked[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is no known `kind`, and what would be."""
    choices = [str(choice) for choice in known]
    if not choices:
        return f"Unknown {kind} {name!r}: there are none."
    hint = suggestion(name, choices)
    return f"Unknown {kind} {name!r}.{hint} Choose from {listing(choices, most=16)}."


def suggestion(name: object, choices: Iterable[str]) -> str:
    """A sentence that offers the choice closest to a misspelt name, or nothing."""
    by_case = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(str(name).casefold(), list(by_case), n=1)
    return f" Did you mean {by_case[close[0]]!r}?" if close else ""
