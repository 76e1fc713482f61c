"""Running tasks here, on processes or on Dask, under one policy.

A task whose process dies yields a `Lost` in place of its result. The worker is replaced, and every
other task goes on.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from math import inf
from time import monotonic
from typing import Annotated, Any, Self

from joblib import cpu_count

from vcm_bridge.checks import Rule, at_least, checked
from vcm_bridge.errors import OptionError
from vcm_bridge.execution.accelerate import can_limit_threads
from vcm_bridge.execution.cluster import Cluster
from vcm_bridge.execution.ordering import Backlog
from vcm_bridge.execution.tasks import INTERRUPTED, Backend, Task, ThisProcess
from vcm_bridge.execution.workers import OneProcess, Processes

_DOUBLE_PRESS_SECONDS = 2.0
_JOBS = Rule(
    "at least 1, or -1 for every core", lambda jobs: at_least(-1).accepts(jobs) and jobs != 0, int
)


def count_jobs(jobs: object, scheduler: object = None) -> int:
    """The number of processes that `jobs` asks for; an error if a scheduler is given too."""
    count = checked("jobs", jobs, Annotated[int, _JOBS])
    if scheduler is not None and jobs != 1:
        raise OptionError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    return cpu_count() if count == -1 else count


class Execution:
    """Tasks under way. Within `with`, iterating yields each task and its result as it ends.

    Parameters
    ----------
    tasks : list or iterator of Task
        A list is balanced over the workers. An iterator is drawn from only as they become free.
    jobs : int
        Processes of this machine; -1 is one for each core. With 1, tasks run in this process,
        unless its BLAS cannot be held to one thread.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address or `.json` file, or a client, in place of `jobs`.
    skip_on_ctrl_c : bool
        Whether Ctrl-C gives up only the group that has been running longest. Twice in quick
        succession, it is raised all the same.
    """

    def __init__(
        self,
        tasks: Iterable[Task],
        jobs: int = 1,
        scheduler: Any = None,
        *,
        skip_on_ctrl_c: bool = False,
    ) -> None:
        jobs = count_jobs(jobs, scheduler)
        self._backlog = Backlog(tasks)
        self._skips, self._last_press = skip_on_ctrl_c, -inf
        self._backend: Backend = ThisProcess()
        if scheduler is not None:
            self._backend = Cluster(scheduler)
        elif jobs > 1:
            self._backend = Processes(
                min(jobs, len(tasks)) if isinstance(tasks, Sequence) else jobs
            )
        elif not can_limit_threads():
            self._backend = OneProcess()

    def __enter__(self) -> Self:
        try:
            self._backend.start()
        except BaseException:
            self._backend.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._backend.close()

    def __iter__(self) -> Iterator[tuple[Task, Any]]:
        while True:
            try:
                self._backend.fill(lambda loaded: self._backlog.take(loaded, self._backend.running))
                if not self._backend.running:
                    return
                ended = self._backend.collect()
            except KeyboardInterrupt:
                yield from self._skip_oldest()
                continue
            if ended is not None:
                self._backlog.note_end(ended[0])
                yield ended

    def drop(self, group: Hashable, *, running_too: bool = False) -> list[Task]:
        """Start no more of the group's tasks. Returns the running ones that were given up."""
        self._backlog.drop(group)
        given_up = [task for task in self._backend.running if running_too and task.group == group]
        for task in given_up:
            self._backend.cancel(task)
        return given_up

    def _skip_oldest(self) -> list[tuple[Task, Any]]:
        twice = monotonic() - self._last_press < _DOUBLE_PRESS_SECONDS
        if twice or not self._skips or not self._backend.running:
            raise KeyboardInterrupt from None
        self._last_press = monotonic()
        given_up = self.drop(self._backend.running[0].group, running_too=True)
        return [(task, INTERRUPTED) for task in given_up]
