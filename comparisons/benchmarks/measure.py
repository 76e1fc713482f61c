"""What every benchmark reports, and how it is timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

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


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The median CPU time of `work`, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return sorted(seconds)[repeats // 2], result
