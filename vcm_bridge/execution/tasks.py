"""The one kind of task, and what must be true of anything that runs tasks."""

import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

from threadpoolctl import ThreadpoolController

# BLAS limits and warning filters belong to the process, so its threads must take turns.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True, eq=False)
class Task:
    """A piece of work that may run in any process, and that a crash costs no more than itself."""

    work: Callable[[], Any]  # picklable, as is its result
    group: Hashable = None  # tasks of a group take about as long, and may be dropped together
    runtime: str = ""  # what a worker must first load; one that has it is preferred


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task that never returned."""

    message: str


CRASHED = Lost("Its process was lost: it crashed, was killed, or ran out of memory.")
INTERRUPTED = Lost("Interrupted by Ctrl-C.")


def unsendable(error: BaseException) -> Lost:
    """The result of a task that cannot be pickled, or whose own result cannot."""
    return Lost(
        f"It cannot run in another process ({type(error).__name__}: {error}). Make it picklable, "
        "or use one job."
    )


def perform(work: Callable[[], Any]) -> Any:
    """Do the work on one BLAS thread: times are then comparable, and every digit repeatable."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, which can only then be limited)

    with _ONE_AT_A_TIME, _thread_pools(len(sys.modules)).limit(limits=1):
        return work()


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the libraries takes longer than a small fit, and only an import can add one."""
    return ThreadpoolController()


# Is given the runtimes that a free worker has loaded, and returns its next task, if any is left.
Source = Callable[[Sequence[str]], Task | None]


class Backend(Protocol):
    """Somewhere to run tasks. An exception that a task raises is raised again by `collect`."""

    @property
    def running(self) -> list[Task]:
        """The tasks that were taken and not yet collected, the oldest first."""
        ...

    def start(self) -> None:
        """Get the workers ready."""

    def fill(self, source: Source) -> None:
        """Start as many tasks as there is room for."""

    def collect(self) -> tuple[Task, Any] | None:
        """A task that has ended, with its result or a `Lost`; or after a short wait, None."""
        ...

    def cancel(self, task: Task) -> None:
        """Give up a running task."""

    def close(self) -> None:
        """Give up every task, and end the processes that were started for them."""


class ThisProcess:
    """One job: tasks run where they are collected, so a crash ends the caller too."""

    def __init__(self) -> None:
        self.running: list[Task] = []

    def start(self) -> None:
        pass

    def fill(self, source: Source) -> None:
        if not self.running and (task := source(())):
            self.running.append(task)

    def collect(self) -> tuple[Task, Any]:
        result = perform(self.running[0].work)
        return self.running.pop(), result

    def cancel(self, task: Task) -> None:
        self.running.remove(task)

    def close(self) -> None:
        self.running.clear()
