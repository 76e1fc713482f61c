"""Our NVC-SSL against the installed release of NVCSSL, on random times and on yeast.

The package takes minutes. R loads one release at a time: put the other in a library of its own,
first in R_LIBS. The package is byte-compiled as it is installed, and our code by R as it runs, so
our first fit in a session gets a row of its own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.r.process import stop_workers
from vcm_bridge.results.fit import Fit

RANDOM_TIMES: dict[str, dict[str, Any]] = {
    "20 time-invariant": {"n_subjects": 80, "n_times": 10, "n_invariant": 20, "curves": "smooth"},
    "100 time-varying": {"n_subjects": 50, "n_times": 9, "n_invariant": 0, "n_varying": 100},
}


def run() -> Iterator[Ratio]:
    for covariates, sizes in RANDOM_TIMES.items():
        panel = vcm.Design(times="random", n_active=4, **sizes).generate(0)
        yield from race(panel, f"random times, {covariates} covariates")
    yield from race(vcm.load_dataset("yeast"), "yeast")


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
