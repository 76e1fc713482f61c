"""What follows the fit of `joint` on large panels: discoveries, effects and the checks.

Each panel is worked on in a process of its own, whose peak is read from /proc, so this needs Linux.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any

from threadpoolctl import threadpool_limits

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, peak_megabytes, timed

DESIGN = vcm.Design(n_subjects=200, n_times=10, n_invariant=5000, n_active=5, curves="smooth")
LONG = replace(DESIGN, n_subjects=100_000, n_invariant=2, n_varying=2, n_active=2)
PANELS: dict[str, tuple[vcm.Design, dict[str, Any]]] = {
    "n = 2,000, p = 150, q = 50": (
        replace(DESIGN, n_subjects=2000, n_invariant=150, n_varying=50),
        {},
    ),
    "n = 200, p = 5,000": (DESIGN, {}),
    "n = 200, p = 5,000, random times": (replace(DESIGN, times="random"), {}),
    # The length of the chains does not change the peak, and the default's would take long.
    "a million rows, p = q = 2, short chains": (LONG, {"n_chains": 2, "n_draws": 10}),
}


def run() -> Iterator[Ratio]:
    for name, (design, options) in PANELS.items():
        with get_context("spawn").Pool(1) as pool:
            fitting, finding, before, after = pool.apply(costs, (design, options))
        yield Ratio(f"The findings, {name}", "the fit", finding, fitting)
        yield Ratio(f"The peak with the findings, {name}", "the fit's", after, before, unit="MB")


def costs(design: vcm.Design, options: dict[str, Any]) -> tuple[float, float, float, float]:
    """The seconds of the fit and of its findings, and the process's peak in MB after each."""
    with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning), threadpool_limits(1):
        small = replace(design, n_subjects=30, n_invariant=20, n_varying=min(design.n_varying, 5))
        vcm.fit(small.generate(0), n_draws=10).effects()  # loads the compiled code
        fitting, fit = timed(partial(vcm.fit, design.generate(0), **options))
        before = peak_megabytes()
        finding = timed(lambda: (fit.discoveries(), fit.effects()))[0]
        return fitting, finding, before, peak_megabytes()
