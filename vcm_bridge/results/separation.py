"""The warnings that a binary or count panel earns under any method."""

from collections.abc import Iterator

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import listing
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.warning_signs import at_bounds, separates, stretches
from vcm_bridge.notation.dates import show_time
from vcm_bridge.panel.panel import Panel

_FINITE = "The curves are finite there because of the method's prior or penalty"


def separation_warnings(panel: Panel, predictor: Array) -> Iterator[str]:
    """`predictor` is the fit's, in the panel's own order."""
    if panel.family == "gaussian":
        return
    zero, full = at_bounds(Observations.of(panel))
    if zero.all() or full.all():
        return
    by_subject = [np.logical_or.reduceat(~marks, panel.starts[:-1]) for marks in (zero, full)]
    apart = np.r_[False, separates(panel.x, *by_subject), separates(panel.z, ~zero, ~full)]
    names = [panel.terms[j] for j in np.flatnonzero(apart)]
    for name, positions in panel.units.items():  # a factor's reference level has no column
        if len(positions) > 1 and not apart[list(positions)].any():
            others = np.sum([panel.column(panel.terms[j]) for j in positions], axis=0)
            names += [name] * bool(separates(others[:, None], ~zero, ~full)[0])
    if names or separates(predictor[:, None], ~zero, ~full)[0]:
        yield (
            f"Separation: the response is perfectly predicted, in some or all visits, by "
            f"{listing(names) or 'the covariates and the time together'}, so an effect's likeliest "
            f"value is infinite. {_FINITE}: trust its sign, and neither its size nor its band."
        )
    for marked, kind in ((zero, "zero"), (full, "a success")):
        if spans := stretches(panel.time, marked, max(panel.n_subjects // 2, 5)):
            shown = [
                " to ".join(dict.fromkeys(show_time(end, panel.dated) for end in span))
                for span in spans[:6]
            ]
            yield (
                f"Every response is {kind} at {panel.time_name} {', '.join(shown)}"
                f"{' and others' * (len(spans) > 6)}, so the data say nothing of effects at those "
                f"times. {_FINITE}."
            )
