"""Curves with a spike or a jump that their basis cannot follow."""

from collections.abc import Iterator

from vcm_bridge.errors import listing
from vcm_bridge.inference.assumptions.check import LEVEL, MOST_NAMED, Check, stated
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.notation.dates import show_time
from vcm_bridge.panel.panel import INTERCEPT


def sharp_curves(inference: ClusteredInference) -> Iterator[Check]:
    """The intercept is passed over: what all subjects share at a time moves no effect."""
    panel, given = inference.panel, inference.specification
    found = [m for m in inference.regressions.misfits if m.p_value < LEVEL and m.name != INTERCEPT]
    if not (found := sorted(found, key=lambda one: one.p_value)):
        return
    names = tuple(one.name for one in found)
    times = ", ".join(dict.fromkeys(show_time(m.time, panel.dated) for m in found[:MOST_NAMED]))
    yield Check(
        "sharp",
        names,
        f"{listing(names)}: the curve is sharper than its basis can follow, near {panel.time_name} "
        f"{times} ({stated(found[-1].p_value)}).",
        "Its band may miss a spike or a jump there.",
        "Fit the visits around that time by themselves."
        if given.smoothed
        else "Raise n_basis, or use joint.",
        found[-1].p_value,
    )
