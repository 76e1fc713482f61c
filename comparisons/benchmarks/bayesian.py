"""`joint` against each Bayesian package at its default length of chain. They take minutes.

A rival's time is that of the package's own call, without our conversion and diagnostics.
"""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed
from vcm_bridge.evaluation.scoring import ise
from vcm_bridge.r.catalogue import r_method

RIVALS = ("vcbart", "spikeslabgam", "fosr")


def run() -> Iterator[Ratio]:
    for name in RIVALS:
        times: Literal["common", "random"] = "common" if name == "fosr" else "random"  # its need
        design = vcm.Design(
            n_subjects=60, n_times=10, n_invariant=20, n_active=4, curves="smooth", times=times
        )
        panel = design.generate(0)
        # The first of these fits loads the compiled code, and the median leaves it out.
        seconds, ours = timed(partial(vcm.fit, panel, "joint"), repeats=5)
        theirs = r_method(name).curves_only().fit(panel)
        work = f"`joint`, n = 60, m = 10, p = 20, {times} times"
        losses = f"loss {ise(ours):.3g} against {ise(theirs):.3g}"
        yield Ratio(work, f"`{name}`", seconds, theirs.details["package_seconds"], losses)
