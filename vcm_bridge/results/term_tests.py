"""Tests of a term, of a factor or a spline, or of several together."""

from collections.abc import Sequence
from typing import Literal

from vcm_bridge.checks import as_tuple, checked
from vcm_bridge.errors import InferenceError, OptionError
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.results.findings import (
    CurveTest,
    FitLike,
    nested_p_value,
    p_value,
    positions_of,
    required,
    unit_p_value,
)
from vcm_bridge.results.shapes import Block

Null = Literal["zero", "constant", "linear"]


def test(fit: FitLike, term: str | Sequence[str], hypothesis: Null = "zero") -> CurveTest:
    """The work of `Fit.test`, which describes the arguments."""
    checked("hypothesis", hypothesis, Null)
    panel, names = fit.panel, as_tuple(term)
    if not names or (len(names) > 1 and INTERCEPT in names):
        raise OptionError("Name one term or more to test. The intercept is tested alone.")
    positions = tuple(dict.fromkeys(j for name in names for j in _whole(panel, name)))
    inference = required(fit, "tests")
    in_event_time = [name in panel.constant_units for name in names]
    if hypothesis == "linear" or (hypothesis == "constant" and all(in_event_time)):
        found = nested_p_value(inference, [_departures(panel, name, hypothesis) for name in names])
    elif hypothesis == "zero" and len(names) == 1 and names[0] in panel.margins:
        found = unit_p_value(inference, panel, names[0])
    else:
        found = p_value(inference, positions, hypothesis)
    fit._warn_of_checks(positions, 4)
    terms = tuple(panel.terms[j] for j in positions)
    return CurveTest(" + ".join(names), hypothesis, found, terms, inference.meaning)


def _whole(panel: Panel, name: str) -> tuple[int, ...]:
    own = positions_of(panel, name)
    return own if name not in panel.margins else Block.named(panel, name).positions


def _departures(panel: Panel, name: str, hypothesis: Null) -> list[int]:
    """The columns that the hypothesis sets to zero, the smoothest first."""
    if name not in panel.margins or panel.margins[name].bends is None:
        raise OptionError(
            f"{name!r} cannot be tested for being {hypothesis}. Terms such as s(x), poly(x, 3) and "
            "since(x) can."
        )
    block = Block.named(panel, name)
    if hypothesis == "linear":
        found = [block.positions[k] for k in block.bends]
    else:
        found = [j for j in block.positions if panel.terms[j] != f"{name}[on]"]
    if not found:
        raise InferenceError(f"{name} has too few distinct values not to be {hypothesis}.")
    return found
