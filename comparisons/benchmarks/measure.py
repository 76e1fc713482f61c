"""What every benchmark reports, and how it is timed."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

import vcm_bridge as vcm

NAMES = (
    "projection",
    "differencing",
    "bands",
    "nvcssl",
    "job",
    "findings",
    "bayesian",
    "families",
    "terms",
    "scaling",
    "tuning",
    "reading",
    "commands",
)
_STATUS = Path("/proc/self/status")

Result = TypeVar("Result")


@dataclass(frozen=True)
class Ratio:
    """Two measurements from one run. `accuracy` says how closely the two answers agree."""

    work: str
    against: str
    ours: float
    theirs: float
    accuracy: str = ""
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


class SkippedError(Exception):
    """A peer or a data set is missing; the message says how to get it."""


UNAVAILABLE = (SkippedError, vcm.MethodUnavailableError, vcm.DataError)


def ratios(name: str) -> Iterator[Ratio]:
    """Run one of `NAMES`, with one thread on each side."""
    module = import_module(f"comparisons.benchmarks.{name}")
    with threadpool_limits(1):
        yield from module.run()


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    if not _STATUS.exists():
        raise SkippedError("peak memory is only measured on Linux")
    return int(re.findall(r"VmHWM:\s*(\d+)", _STATUS.read_text())[0]) * 1024e-6


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The median CPU time of `work`, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return sorted(seconds)[repeats // 2], result
