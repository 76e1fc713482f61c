"""Curves with a spike or a jump that their basis cannot follow."""

from collections.abc import Iterator

from vcm_bridge.errors import listing
from vcm_bridge.inference.assumptions.check import LEVEL, MOST_NAMED, Check, stated
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.sharpness import misfits
from vcm_bridge.notation.dates import show_time
from vcm_bridge.panel.panel import INTERCEPT


def sharp_curves(inference: ClusteredInference) -> Iterator[Check]:
    """The intercept is passed over: what all subjects share at a time moves no effect."""
    panel, given = inference.panel, inference.specification
    suspects = misfits(inference.regressions).items()
    found = {name: one for name, one in suspects if one.p_value < LEVEL and name != INTERCEPT}
    if not found:
        return
    times = list(dict.fromkeys(show_time(one.time, panel.dated) for one in found.values()))
    names, p_values = tuple(found), [one.p_value for one in found.values()]
    yield Check(
        "sharp",
        names,
        f"{listing(names)}: the curve is sharper than its basis can follow, near {panel.time_name} "
        f"{', '.join(times[:MOST_NAMED])} ({stated(p_values)}).",
        "Its band may miss a spike or a jump there.",
        "Fit the visits around that time by themselves."
        if given.smoothed
        else "Raise n_basis, or use joint.",
        max(p_values),
    )
