"""The arithmetic and logic of formulas and filters. Truth is 1 or 0, and NaN is "unknown"."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, VcmWarning, listing, suggestion
from vcm_bridge.notation.dates import is_date, read_dates
from vcm_bridge.notation.labels import label, level_key, likeness
from vcm_bridge.notation.precision import as_typed
from vcm_bridge.preparation.levels import labels_meant
from vcm_bridge.preparation.syntax import COMPARISONS, Node
from vcm_bridge.preparation.variables import recoded

_DAY_COUNTS = (3_000, 30_000)  # 1978 to 2052: above any year, below Excel's serial numbers

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "asinh": np.arcsinh,
    "ceiling": np.ceil,
    "exp": np.exp,
    "floor": np.floor,
    "ifelse": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
    "is.na": np.isnan,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "pmax": np.maximum,
    "pmin": np.minimum,
    "qlogis": lambda share: np.log(share / (1 - share)),
    "round": np.round,
    "sqrt": np.sqrt,
}
_N_ARGUMENTS = {"ifelse": 3, "pmax": 2, "pmin": 2}  # the others take one
LEARNT_FUNCTIONS = ("center", "scale")
_OF_OTHER_VISITS = ("lead", "diff", "shift", "cumsum", "cummean", "first", "last", "L", "D")
NO_LAGS = (
    "a subject's earlier visits are written lag(x) or lag(x, 2), and a difference I(x - lag(x)). "
    "For any other function of its visits, make that column first, and name it."
)
_LONGEST_RANGE = 1_000_000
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


def check_function(call: Node, learnt: bool = True) -> None:
    """Refuse a function that is not offered. Another of a like name would be another model."""
    name, known = call.value, [*_FUNCTIONS, *(LEARNT_FUNCTIONS if learnt else ())]
    if name in known:
        return
    if name in ("C", "factor", "as.factor", "ns", "bs", "poly", "cut", "s", "since", "until"):
        raise OptionError(f"{call.text} can only be a term of a formula, and of one column.")
    if name == "lag":
        raise OptionError(
            f"{call.text} can only stand among a formula's terms, and not within another lag."
        )
    if name in _OF_OTHER_VISITS:
        raise OptionError(f"{call.text} cannot be computed: {NO_LAGS}")
    if name == "offset":
        raise OptionError(f"{call.text} can only be added to a formula's terms, as a + offset(b).")
    meant = [one for one in known if one.lower() == {"ln": "log"}.get(name, name.lower())]
    advice = f"Did you mean {meant[0]!r}?" if meant else "Make that column first, and name it."
    raise OptionError(
        f"Unknown function {name!r}. {advice} The functions are {listing(known, most=24)}."
    )


def constants(node: Node, whole: Node) -> list[float | str]:
    """The numbers or texts of an argument of the `whole`, such as 3, 1:3 or c(0, 40, Inf)."""
    return list(_choices(node, whole, Scope(lambda _: np.empty(0), lambda _: (np.empty(0), []))))


def is_condition(node: Node, is_logical: Callable[[str], bool]) -> bool:
    """Whether R would give it the values TRUE and FALSE."""
    if (node.kind, node.value) == ("call", "I"):
        return is_condition(node.parts[0], is_logical)
    if node.kind in ("name", "call"):
        return is_logical(node.value) if node.kind == "name" else node.value == "is.na"
    return node.kind in (*COMPARISONS, "&", "|", "!", "%in%")


def label_doubts(expression: Node, labels: Callable[[str], Sequence[str] | None]) -> Iterator[str]:
    """Warnings for quoted labels that their column lacks, or also spells otherwise.

    `labels` gives None for a column of dates.
    """
    for node in expression.walk():
        if node.kind not in ("==", "!=", "%in%"):
            continue
        column, other = sorted(node.parts, key=lambda part: part.kind == "string")
        texts = [part.value for part in other.walk() if part.kind == "string" and part.value]
        if not texts or column.kind != "name" or (known := labels(column.value)) is None:
            continue
        meant = np.array([labels_meant(text, known) for text in texts], dtype=bool)
        others, unmet = (np.asarray(~meant.any(axis=axis)) for axis in (0, 1))
        alike = {key for key in map(likeness, texts) if isinstance(key, str)}
        if absent := list(compress(texts, unmet)):
            yield (
                f"Column {column.value!r} has no label {listing(absent)}, which {node.text} asks "
                f"for.{suggestion(absent[0], known)} It has {listing(known)}."
            )
        elif missed := [k for k in compress(known, others) if likeness(k) in alike]:
            yield (
                f"Column {column.value!r} also has {listing(missed)}, which {node.text} takes for "
                "another label. If they mean the same, spell them alike."
            )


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
        choices = list(_choices(right, node, scope))
        # As in R, a missing value is among the choices if NA is, and is never unknown.
        wants_gap = any(one == "" or one != one for one in choices)
        return np.nan_to_num(_among(left, choices, scope), nan=wants_gap)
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
    check_function(node, learnt=scope.moments is not None)
    if len(node.parts) != (count := _N_ARGUMENTS.get(node.value, 1)):
        wanted = ("one argument", "two arguments", "three arguments")[count - 1]
        raise OptionError(f"{node.value} takes {wanted}, unlike in {node.text}.")
    argument = node.parts[0]
    if node.value == "is.na" and argument.kind == "name":
        return np.isnan(scope.labels(argument.value)[0])
    values = evaluate(argument, scope)
    if scope.moments and node.value in LEARNT_FUNCTIONS:
        mean, deviation = scope.moments(argument, values)
        return (values - mean) / (deviation if node.value == "scale" else 1.0)
    return _FUNCTIONS[node.value](values, *(evaluate(part, scope) for part in node.parts[1:]))


def _compare(node: Node, scope: Scope) -> Array:
    column, other = sorted(node.parts, key=lambda part: part.kind == "string")
    if any(part.kind == "number" and part.value == "nan" for part in node.parts):
        raise OptionError(f"{node.text} is never true or false. Ask for a gap with is.na().")
    if other.kind == "string" and node.kind in ("==", "!="):
        equal = _among(column, [other.value], scope)
        equal = equal if other.value else np.nan_to_num(equal, nan=1)  # '' is an empty cell
        return equal if node.kind == "==" else 1 - equal
    left, right = (
        _number(part.value, node) if part.kind == "string" else evaluate(part, scope)
        for part in node.parts
    )
    if node.parts[0].kind == "name" and not np.ndim(right):
        left = as_typed(np.asarray(left), float(right))
    elif node.parts[1].kind == "name" and not np.ndim(left):
        right = as_typed(np.asarray(right), float(left))
    return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARE[node.kind](left, right))


def _number(text: str, comparison: Node) -> float:
    if isinstance(number := level_key(text), float):
        return number
    try:
        return float(read_dates([text.strip()], None, lambda _: text)[0]) if text else np.nan
    except DataError:
        raise OptionError(
            f"What {comparison.text} compares must be numbers, or dates such as '2024-01-31'."
        ) from None


def _choices(node: Node, whole: Node, scope: Scope) -> Iterator[float | str]:
    if node.names:
        raise OptionError(f"In {whole.text}, what follows %in% must be numbers or quoted text.")
    if node.kind == "list":
        for part in node.parts:
            yield from _choices(part, whole, scope)
    elif node.kind == ":":
        first, last = (float(evaluate(part, scope)) for part in node.parts)
        if not abs(last - first) < _LONGEST_RANGE:
            raise OptionError(f"{node.text} is too long. Compare with >= and <= instead.")
        yield from (first + np.sign(last - first) * np.arange(abs(last - first) // 1 + 1)).tolist()
    else:
        yield node.value if node.kind == "string" else float(evaluate(node, scope))


def _among(column: Node, choices: Sequence[float | str], scope: Scope) -> Array:
    """NaN where the column has a gap."""
    choices = [one for one in choices if one != "" and one == one]
    of_text = not choices or any(isinstance(one, str) for one in choices)
    if of_text and column.kind == "name" and not _is_date(column, scope.dated):
        codes, labels = scope.labels(column.value)
        meant = np.zeros(len(labels), dtype=bool)
        for choice in choices:
            meant |= np.array(labels_meant(label(choice), labels), dtype=bool)
        return recoded(codes, meant.tolist())
    if choices and of_text and not _is_date(column, scope.dated):
        raise OptionError(f"Only a column can be compared with text, not {column.text}.")
    values = evaluate(column, scope)
    numbers = [_number(one, column) if isinstance(one, str) else one for one in choices]
    for number in numbers if column.kind == "name" else ():
        values = as_typed(values, number)
    return np.where(np.isnan(values), np.nan, np.isin(values, numbers))
