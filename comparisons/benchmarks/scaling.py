"""Peak memory of two large fits, and growth at ten times the subjects, visits or covariates.

Each fit runs in a process of its own. The peak is read from /proc, so this needs Linux.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple, get_args

from threadpoolctl import threadpool_limits

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, SkippedError, timed
from vcm_bridge.datasets.simulation import Design
from vcm_bridge.families.names import FamilyName

STATUS = Path("/proc/self/status")
INVARIANT = Design(n_subjects=200, n_times=40, n_invariant=1000)
VARYING = Design(n_subjects=100, n_times=20, n_invariant=0, n_varying=100)
MIXED = Design(n_subjects=200, n_times=10, n_invariant=200, n_varying=2, n_active=2, times="random")


class Cost(NamedTuple):
    seconds: float
    peak: float  # MB, of the whole process
    added: float  # MB above the process before the data existed


def run() -> Iterator[Ratio]:
    if not STATUS.exists():
        raise SkippedError("peak memory is only measured on Linux")
    long = Design(n_times=75, n_invariant=0, n_varying=500)
    cost = _measure(long, "differencing", n_basis=30)
    explicit = 8e-6 * 200 * (75 // 2) * 500 * 30
    work = f"`differencing`, m = 75, q = 500, K = 30 ({cost.seconds:.0f} s)"
    yield Ratio(work, "its design alone", cost.peak, explicit, unit="MB")
    cost = _measure(Design(n_subjects=500, n_invariant=50_000), "projection")
    work = f"`projection`, n = 500, p = 50,000 ({cost.seconds:.0f} s)"
    yield Ratio(work, "its Gram matrix alone", cost.peak, 8e-6 * 50_000**2, unit="MB")
    yield from _growth(INVARIANT, "projection", "n_invariant")
    yield from _growth(VARYING, "differencing", "n_varying", n_basis=7)
    yield from _growth(INVARIANT, "joint", "n_invariant")
    for family in get_args(FamilyName):
        yield from _growth(replace(MIXED, family=family), "joint", "n_invariant", draws=True)


def _growth(design: Design, method: str, covariates: str, **options: Any) -> Iterator[Ratio]:
    base = _measure(design, method, **options)
    work = f"`{method}`" + f" with its draws, {design.family}" * options.get("draws", False)
    for field, noun in (
        ("n_subjects", "subjects"),
        ("n_times", "visits"),
        (covariates, "covariates"),
    ):
        cost = _measure(replace(design, **{field: 10 * getattr(design, field)}), method, **options)
        yield Ratio(work, f"10 times the {noun}", base.seconds, cost.seconds)
        yield Ratio(work, f"10 times the {noun}", base.added, cost.added, unit="MB")


def _measure(design: Design, method: str, **options: Any) -> Cost:
    with get_context("spawn").Pool(1) as pool:
        return pool.apply(_cost, (design, method, options))


def _cost(design: Design, method: str, options: dict[str, Any]) -> Cost:
    p, q = min(design.n_invariant, 20), min(design.n_varying, 20)
    draws = options.pop("draws", False)

    def fit(panel: vcm.Panel) -> object:
        found = vcm.fit(panel, method, **options)
        return found.posterior.drawn if draws and found.posterior else found

    warm_up = replace(design, n_subjects=30, n_times=40, n_invariant=p, n_varying=q)
    warnings.simplefilter("ignore", vcm.VcmWarning)
    fit(warm_up.generate(0))
    with threadpool_limits(1):
        idle = _peak()
        panel = design.generate(0)
        seconds, _ = timed(lambda: fit(panel))
    return Cost(seconds, _peak(), _peak() - idle)


def _peak() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", STATUS.read_text())[0]) * 1024e-6
