"""The calls of a formula that make a block of columns, and their arguments."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, VcmWarning, listing
from vcm_bridge.preparation import r_bases, smooths
from vcm_bridge.preparation.expressions import constants
from vcm_bridge.preparation.margins import Margin
from vcm_bridge.preparation.syntax import Node

# Each function, and the names of its further arguments, in R's order.
_FUNCTIONS: dict[str, tuple[Callable[..., Margin], tuple[str, ...]]] = {
    "ns": (r_bases.ns, ("df", "knots", "Boundary.knots")),
    "bs": (r_bases.bs, ("df", "knots", "degree", "Boundary.knots")),
    "poly": (r_bases.poly, ("degree", "raw")),
    "cut": (r_bases.cut, ("breaks", "labels", "include.lowest", "right")),
    "s": (smooths.smooth, ("k",)),
    "since": (smooths.since, ("k",)),
    "until": (smooths.until, ("k",)),
}
_KEYWORDS = {"Boundary.knots": "boundary", "include.lowest": "closed"}
# Those of mgcv's smooths that have the same penalty.
_LIKE_OURS = [Node("=", "bs", (Node("string", name),)) for name in ("tp", "cr")]
_SEVERAL = ("knots", "Boundary.knots", "breaks")


def is_block(node: Node) -> bool:
    return node.kind == "call" and node.value in _FUNCTIONS


def margin_of(call: Node, values: Array, n_values: int, has_line: bool) -> Margin:
    """The margin for the (N,) values of the call's first argument.

    Of those, `n_values` are of different subjects or visits. A smooth `has_line` unless another
    term is its covariate.
    """
    function, given = _FUNCTIONS[call.value][0], arguments(call)
    if function is smooths.smooth:
        given |= {"n_values": n_values, "has_line": has_line}
    values = np.sort(values[np.isfinite(values)])
    try:
        if not len(values) or (values[0] == values[-1] and function is not smooths.since):
            raise r_bases.BadArgument("needs a covariate that varies.")
        return function(values, **given)
    except r_bases.BadArgument as error:
        raise OptionError(f"{call.text} {error}") from None


def margin_columns(call: Node, margin: Margin, values: Array) -> Array:
    """(m, K) the margin at the values, with a warning for those beyond the fitted ones."""
    columns = margin(values)
    if margin.is_factor and len(left := values[np.isnan(columns[:, 0]) & ~np.isnan(values)]):
        raise DataError(
            f"{call.text} has no interval for {listing(f'{k:g}' for k in np.unique(left))}. Widen "
            "its breaks, as with -Inf and Inf, or set include.lowest = TRUE."
        )
    if margin.beyond and len(outside := margin.outside(values)):
        warnings.warn(
            f"{call.text} was fitted from {margin.seen[0]:g} to {margin.seen[1]:g}, and is asked "
            f"for at {listing((f'{k:g}' for k in np.unique(outside)), most=3)}. Beyond the data "
            f"it goes on {margin.beyond}.",
            VcmWarning,
            stacklevel=2,
        )
    return columns


def arguments(call: Node) -> dict[str, Any]:
    """The values of all but the first, which R would match by name and then by place."""
    offered, (first, *rest) = _FUNCTIONS[call.value][1], call.parts
    rest = [k for k in rest if k not in _LIKE_OURS]
    named = {part.value: part.parts[0] for part in rest if part.kind == "="}
    placed = [part for part in rest if part.kind != "="]
    free = [name for name in offered if name not in named]
    given = named | dict(zip(free, placed, strict=False))
    has_columns = any(part.names for part in rest)
    if first.kind == "=" or not first.names or has_columns or len(placed) > len(free):
        raise OptionError(
            f"{call.text} must have one covariate, and then numbers as {listing(offered)}. For an "
            f"effect that differs between groups, write g * {call.value}(x)."
        )
    if others := [name for name in given if name not in offered]:
        raise OptionError(f"{call.text} cannot have {listing(others)}, only {listing(offered)}.")
    if call.value == "cut" and "breaks" not in given:
        raise OptionError(f"{call.text} needs its breaks, as cut(age, c(0, 40, Inf)).")
    return {_KEYWORDS.get(name, name): _value(name, node, call) for name, node in given.items()}


def _value(name: str, node: Node, call: Node) -> Any:
    found = constants(node, call)
    if name == "labels":
        return [one if isinstance(one, str) else f"{one:g}" for one in found]
    if any(isinstance(one, str) or np.isnan(one) for one in found):
        raise OptionError(f"In {call.text}, {name} must be numbers.")
    if name not in _SEVERAL and len(found) != 1:
        raise OptionError(f"In {call.text}, {name} must be one number.")
    return np.array(found) if name in _SEVERAL else found[0]
