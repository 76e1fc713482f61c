"""What R is told of a formula's terms, so that a package can fit them in its own form."""

from typing import Any

import numpy as np

from vcm_bridge.panel.panel import Panel
from vcm_bridge.preparation.margins import Since, Smooth
from vcm_bridge.results.shapes import Block

_FEWEST_KNOTS = 3  # with fewer there is no bend to penalise


def term_data(panel: Panel) -> dict[str, Any]:
    """The elements `smooths`, `constant` and `groups` of R's `data`, where the panel has any."""
    smooths = [
        _smooth(Block.named(panel, name))
        for name, margin in panel.margins.items()
        if isinstance(margin, Smooth) and len(margin.knots) >= _FEWEST_KNOTS and panel.variables
    ]
    constant = [1 + j for name in panel.constant_units for j in panel.units[name]]
    groups = [{"name": g.name, "index": g.index + 1, "curve": g.curve} for g in panel.groupings]
    found: dict[str, list[Any]] = {"smooths": smooths, "constant": constant, "groups": groups}
    return {name: values for name, values in found.items() if values}


def _smooth(block: Block) -> dict[str, Any]:
    """The block's columns, and a constant, span the natural splines in `values` with these `knots`.

    Beside them since() has its step, which is the column `step`. `at_knots` has the columns at each
    knot, and then before the switch.
    """
    panel, margin = block.panel, block.margin
    assert isinstance(margin, Smooth) and panel.preparation and panel.variables
    values = panel.preparation.evaluated(block.call.parts[0], panel.variables)
    places = knots = np.array(margin.knots)
    if has_step := type(margin) is Since:
        places = np.append(knots, -1.0)
    if margin.in_event_time:
        values = np.where(margin.active(values) > 0, values, knots[0 if has_step else -1])
    names = [f"{block.call.text}[{label}]" for label in margin.labels]
    columns = margin(places)[:, [name in panel.terms for name in names]]
    for position in block.line:  # which may be standardized
        ends = np.column_stack([np.ones(len(values)), values - values.mean()])
        level, slope = np.linalg.lstsq(ends, panel.column(panel.terms[position]))[0]
        columns = np.column_stack([level + slope * (places - values.mean()), columns])
    return {
        "term": block.call.text,
        "values": values,
        "knots": knots,
        "columns": 1 + np.array(block.positions),
        "at_knots": columns,
        "step": 1 + block.positions[0] if has_step else None,
    }
