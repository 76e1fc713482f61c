"""Our NVC-SSL against the installed release of NVCSSL, on yeast. The package takes minutes.

R loads one release at a time: put the other in a library of its own, first in R_LIBS.
"""

import numpy as np

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.results.fit import Fit


def run() -> list[Ratio]:
    panel = vcm.load_dataset("yeast")
    theirs = r_method("nvcssl-package").fit(panel)
    release = theirs.details["release"]
    if release.startswith("1."):
        methods = {"`nvcssl-ar1`": r_method("nvcssl-ar1")}
    else:
        methods = {
            "`nvcssl`, ECM": r_method("nvcssl", {"bands": False}),
            "`nvcssl`, ECM, every rung": r_method("nvcssl", {"bands": False, "search": "full"}),
        }
    rows = []
    for name, method in methods.items():
        fits = [method.fit(panel) for _ in range(3)]
        seconds = float(np.median([fit.details["cpu_seconds"] for fit in fits]))
        agreement = _agreement(fits[-1], theirs)
        against = f"NVCSSL {release}"
        rows.append(
            Ratio(f"{name} on yeast", against, seconds, theirs.details["cpu_seconds"], agreement)
        )
    return rows


def _agreement(ours: Fit, theirs: Fit) -> str:
    correlation = np.corrcoef(ours.predict(), theirs.predict())[0, 1]
    shared = set(ours.selected) & set(theirs.selected)
    return (
        f"fitted values correlate {correlation:.5f}; {len(ours.selected)} and "
        f"{len(theirs.selected)} selected, {len(shared)} by both"
    )
