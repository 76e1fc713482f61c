"""Our NVC-SSL against the installed release of NVCSSL, on random times and on yeast.

The package takes minutes. R loads one release at a time: put the other in a library of its own,
first in R_LIBS. The package is byte-compiled as it is installed, and our code by R as it runs, so
our first fit in a session gets a row of its own.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.r.process import stop_workers
from vcm_bridge.results.fit import Fit


def run() -> Iterator[Ratio]:
    design = vcm.Design(
        n_subjects=80, n_times=10, n_invariant=20, n_active=4, curves="smooth", times="random"
    )
    yield from race(design.generate(0), "random times, n = 80, p = 20")
    yield from race(packages_example(), "the package's example: random times, n = 50, q = 100")
    yield from race(vcm.load_dataset("yeast"), "yeast")


def packages_example() -> vcm.Panel:
    columns = call_r(Path(__file__).with_name("nvcssl_example.R"), "example").value
    return vcm.Panel.from_frame(pd.DataFrame(columns), subject="id", time="t", response="y")


def race(panel: vcm.Panel, data: str) -> Iterator[Ratio]:
    theirs = r_method("nvcssl-package").fit(panel)
    release = theirs.details["release"]

    def row(work: str, fits: list[Fit]) -> Ratio:
        seconds = float(np.median([fit.details["cpu_seconds"] for fit in fits]))
        agreement = _agreement(fits[-1], theirs)
        against = f"NVCSSL {release}"
        return Ratio(
            f"{work} on {data}", against, seconds, theirs.details["cpu_seconds"], agreement
        )

    name = "nvcssl-ar1" if release.startswith("1.") else "nvcssl"
    stop_workers()
    fits = [r_method(name).curves_only().fit(panel) for _ in range(5)]
    yield row(f"`{name}`, first fit,", fits[:1])
    yield row(f"`{name}`", fits)
    if name == "nvcssl":
        every_rung = r_method(name, {"search": "full"}).curves_only()
        yield row("`nvcssl`, every rung,", [every_rung.fit(panel)])


def _agreement(ours: Fit, theirs: Fit) -> str:
    correlation = np.corrcoef(ours.predict(), theirs.predict())[0, 1]
    shared = set(ours.selected) & set(theirs.selected)
    return (
        f"fitted values correlate {correlation:.5f}; {len(ours.selected)} and "
        f"{len(theirs.selected)} selected, {len(shared)} by both"
    )
