"""`joint` against each Bayesian package at its default length of chain. They take minutes.

A rival's time is that of the package's own call, without our conversion and diagnostics.
"""

from collections.abc import Iterator

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed
from vcm_bridge.evaluation.scoring import ise
from vcm_bridge.r.catalogue import r_method

RIVALS = ("vcbart", "fosr", "spikeslabgam")
DESIGN = vcm.Design(n_subjects=60, n_times=10, n_invariant=20, n_active=4, curves="smooth")


def run() -> Iterator[Ratio]:
    panel = DESIGN.generate(0)
    work = f"`joint`, n = {DESIGN.n_subjects}, m = {DESIGN.n_times}, p = {DESIGN.n_invariant}"
    vcm.fit(panel, "joint")  # loads the compiled code
    seconds, ours = timed(lambda: vcm.fit(panel, "joint"), repeats=5)
    for name in RIVALS:
        theirs = r_method(name).curves_only().fit(panel)
        losses = f"loss {ise(ours):.3g} against {ise(theirs):.3g}"
        yield Ratio(work, f"`{name}`", seconds, theirs.details["package_seconds"], losses)
