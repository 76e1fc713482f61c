"""Peak memory of two large fits, and growth at ten times the subjects, visits or covariates.

Each large fit runs in a process of its own, whose peak is read from /proc, so this needs Linux.
Growth is that of the most memory allocated at once, from the drawing of the data on.
"""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any, get_args

from threadpoolctl import threadpool_limits

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, peak_megabytes, timed
from vcm_bridge.datasets.simulation import Design
from vcm_bridge.families.names import FamilyName

INVARIANT = Design(n_subjects=200, n_times=40, n_invariant=1000)
VARYING = Design(n_subjects=100, n_times=20, n_invariant=0, n_varying=100)
MIXED = Design(n_subjects=100, n_times=6, n_invariant=100, n_varying=2, n_active=2, times="random")


def run() -> Iterator[Ratio]:
    seconds, peak = _alone(
        Design(n_times=75, n_invariant=0, n_varying=500), "differencing", n_basis=30
    )
    work = f"`differencing`, m = 75, q = 500, K = 30 ({seconds:.0f} s)"
    yield Ratio(work, "its design alone", peak, 8e-6 * 200 * (75 // 2) * 500 * 30, unit="MB")
    seconds, peak = _alone(Design(n_subjects=500, n_invariant=50_000), "projection")
    work = f"`projection`, n = 500, p = 50,000 ({seconds:.0f} s)"
    yield Ratio(work, "its Gram matrix alone", peak, 8e-6 * 50_000**2, unit="MB")
    with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
        yield from _growth("`projection`", INVARIANT, partial(vcm.fit, method="projection"))
        differencing = partial(vcm.fit, method="differencing", n_basis=7)
        yield from _growth("`differencing`", VARYING, differencing)
        for family in get_args(FamilyName):
            yield from _growth(f"`joint`, {family}", replace(MIXED, family=family), vcm.fit)


def _growth(method: str, design: Design, fit: Callable[[vcm.Panel], object]) -> Iterator[Ratio]:
    count = design.n_invariant + design.n_varying
    work = f"{method}; n = {design.n_subjects}, m = {design.n_times}, {count:,} covariates"

    def seconds(one: Design) -> float:
        return timed(partial(fit, one.generate(0)))[0]

    def megabytes(one: Design) -> float:
        tracemalloc.start()
        try:
            fit(one.generate(0))
            return 1e-6 * tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    fit(design.generate(0))  # loads the compiled code
    covariates = "n_invariant" if design.n_invariant else "n_varying"
    sizes = {"subjects": "n_subjects", "visits": "n_times", "covariates": covariates}
    for unit, measure in (("s", seconds), ("MB", megabytes)):
        base = measure(design)
        for noun, field in sizes.items():
            larger = replace(design, **{field: 10 * getattr(design, field)})
            yield Ratio(work, f"10 times the {noun}", base, measure(larger), unit=unit)


def _alone(design: Design, method: str, **options: Any) -> tuple[float, float]:
    """The fit's seconds, and the peak of its whole process in MB."""
    with get_context("spawn").Pool(1) as pool:
        return pool.apply(_cost, (design, method, options))


def _cost(design: Design, method: str, options: dict[str, Any]) -> tuple[float, float]:
    p, q = min(design.n_invariant, 20), min(design.n_varying, 20)
    warm_up = Design(n_subjects=30, n_times=40, n_invariant=p, n_varying=q)
    vcm.fit(warm_up.generate(0), method, **options)
    with threadpool_limits(1):
        seconds, _ = timed(partial(vcm.fit, design.generate(0), method, **options))
    return seconds, peak_megabytes()
