"""The arithmetic and logic of formulas and filters. Truth is 1 or 0, and NaN is "unknown"."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, VcmWarning, unknown
from vcm_bridge.notation.dates import is_date, read_dates
from vcm_bridge.notation.labels import level_key
from vcm_bridge.preparation.syntax import COMPARISONS, Node
from vcm_bridge.preparation.variables import recoded

_DAY_COUNTS = (3_000, 30_000)  # 1978 to 2052: above any year, below Excel's serial numbers

_FUNCTIONS: dict[str, Callable[[Array], Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "asinh": np.arcsinh,
    "exp": np.exp,
    "is.na": np.isnan,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sqrt": np.sqrt,
}
LEARNT_FUNCTIONS = ("center", "scale")
_ARITHMETIC: dict[str, Any] = {"+": np.add, "*": np.multiply, "/": np.divide, "^": np.power}
_TESTS = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal)
_COMPARE: dict[str, Any] = dict(zip(COMPARISONS, _TESTS, strict=True))


@dataclass(frozen=True)
class Scope:
    """Where an expression finds its columns, each with a value per visit."""

    numbers: Callable[[str], Array]
    labels: Callable[[str], tuple[Array, list[str]]]  # codes, and the labels they index
    moments: Callable[[Node, Array], tuple[float, float]] | None = None  # mean and deviation
    dated: Callable[[str], bool] = lambda _: False


def evaluate(node: Node, scope: Scope) -> Array:
    """The expression's value at each visit; a single value if it mentions no column."""
    with np.errstate(all="ignore"):
        return np.asarray(_value(node, scope), dtype=float)


def check_date_comparisons(expression: Node, dated: Callable[[str], bool]) -> None:
    """Refuse to compare a date with a bare number, which would count days since 1970.

    One that can hardly mean anything else earns a warning instead.
    """
    for node in expression.walk():
        if node.kind not in (*COMPARISONS, "%in%"):
            continue
        left, right = node.parts
        for other in right.parts if right.kind == "list" else (right,):
            of_labels = node.kind in ("==", "!=", "%in%") and "string" in (left.kind, other.kind)
            if of_labels and not any(
                _is_date(p, dated) for p in (left, other) if p.kind != "string"
            ):
                continue
            if _is_date(left, dated) == _is_date(other, dated):
                continue
            bare = other if _is_date(left, dated) else left
            days = float(bare.value) if bare.kind == "number" else 0
            if not _DAY_COUNTS[0] < days < _DAY_COUNTS[1]:
                raise OptionError(
                    f"{node.text} compares a date with something that is none. Compare dates with "
                    "dates between quotes, as '2012-01-01', and numbers with numbers."
                )
            warnings.warn(
                f"{node.text} compares a date with a number, which was taken as days since 1970: "
                f"'{np.datetime64(int(days), 'D')}'. Write the date itself, between quotes.",
                VcmWarning,
                stacklevel=2,
            )


def _is_date(node: Node, dated: Callable[[str], bool]) -> bool:
    """A date plus a number is a date, and the difference of two is a number."""
    if node.kind == "+":
        signed = ((-1, p.parts[0]) if p.kind == "-" else (1, p) for p in node.parts)
        return sum(sign * _is_date(part, dated) for sign, part in signed) == 1
    if node.kind == "call" and node.value == "I":
        return _is_date(node.parts[0], dated)
    if node.kind == "string":
        return isinstance(level_key(node.value), str) and is_date(node.value.strip())
    return node.kind == "name" and dated(node.value)


def _value(node: Node, scope: Scope) -> Any:
    kind = node.kind
    if kind == "number":
        return float(node.value)
    if kind == "name":
        return scope.numbers(node.value)
    if kind == "call":
        return _call(node, scope)
    if kind == "%in%":
        left, right = node.parts
        return _among(left, right.parts if right.kind == "list" else (right,), scope)
    if kind in COMPARISONS:
        return _compare(node, scope)
    if kind == "=":
        raise OptionError(f"{node.text} cannot be read. Compare with ==, and name no arguments.")
    if kind not in (*_ARITHMETIC, "-", "!", "&", "|"):
        raise OptionError(f"{node.text} cannot be used as a number or a condition.")
    values = [evaluate(part, scope) for part in node.parts]
    if kind in _ARITHMETIC:
        return reduce(_ARITHMETIC[kind], values)
    return -values[0] if kind == "-" else _logic(kind, [np.sign(np.abs(v)) for v in values])


def _logic(operator: str, truths: list[Array]) -> Array:
    if operator == "!":
        return 1 - truths[0]
    left, right = truths
    decisive = float(operator == "|")
    # Where neither side decides, both are equal or one is unknown.
    return np.where((left == decisive) | (right == decisive), decisive, left + 0 * right)


def _call(node: Node, scope: Scope) -> Any:
    known = [*_FUNCTIONS, *(LEARNT_FUNCTIONS if scope.moments else ())]
    if node.value in ("C", "factor", "as.factor"):
        raise OptionError(f"{node.text} can only be a term of a formula, and of one column.")
    if node.value not in known:
        raise OptionError(unknown("function", node.value, known))
    if len(node.parts) != 1:
        raise OptionError(f"{node.value} takes one argument, unlike in {node.text}.")
    (argument,) = node.parts
    if node.value == "is.na" and argument.kind == "name":
        return np.isnan(scope.labels(argument.value)[0])
    values = evaluate(argument, scope)
    if scope.moments and node.value in LEARNT_FUNCTIONS:
        mean, deviation = scope.moments(argument, values)
        return (values - mean) / (deviation if node.value == "scale" else 1.0)
    return _FUNCTIONS[node.value](values)


def _compare(node: Node, scope: Scope) -> Array:
    column, other = sorted(node.parts, key=lambda part: part.kind == "string")
    if other.kind == "string" and node.kind in ("==", "!="):
        equal = _among(column, (other,), scope)
        return equal if node.kind == "==" else 1 - equal
    left, right = (_comparand(part, node, scope) for part in node.parts)
    return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARE[node.kind](left, right))


def _comparand(node: Node, comparison: Node, scope: Scope) -> Array | float:
    if node.kind != "string":
        return evaluate(node, scope)
    text = node.value
    if isinstance(number := level_key(text), float):
        return number
    try:
        return float(read_dates([text.strip()], None, lambda _: text)[0])
    except DataError:
        raise OptionError(
            f"What {comparison.text} compares must be numbers, or dates such as '2024-01-31'."
        ) from None


def _among(column: Node, choices: tuple[Node, ...], scope: Scope) -> Array:
    if any(choice.names for choice in choices):
        raise OptionError(f"What follows {column.text} %in% must be numbers or quoted text.")
    if all(choice.kind != "string" for choice in choices) or _is_date(column, scope.dated):
        values = evaluate(column, scope)
        found = np.isin(values, np.array([_comparand(one, column, scope) for one in choices]))
        return np.where(np.isnan(values), np.nan, found)
    if column.kind != "name":
        raise OptionError(f"Only a column can be compared with text, not {column.text}.")
    codes, labels = scope.labels(column.value)
    wanted = {level_key(choice.value) for choice in choices}
    return recoded(codes, [level_key(text) in wanted for text in labels])
