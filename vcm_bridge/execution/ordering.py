"""Which waiting task a free worker should take."""

from collections.abc import Hashable, Iterable, Sequence
from math import inf
from time import monotonic

from vcm_bridge.execution.tasks import Task

_LOADING_SECONDS = 2.0  # about what it takes to start R, or to load the compiled code


class Backlog:
    """Tasks yet to start. Those of a group always start in the order given.

    An iterator is drawn from lazily, in its own order. A list is ordered so that the workers end
    together: each stays with the runtimes that it has loaded, tries every group once to learn its
    cost, and then takes the dearest tasks, which leaves the short ones to fill the last gaps.
    """

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._listed = list(tasks) if isinstance(tasks, Sequence) else []
        self._stream = iter(() if isinstance(tasks, Sequence) else tasks)
        self._dropped: set[Hashable] = set()
        self._loaded: set[str] = set()
        self._started: dict[Task, float] = {}
        self._seconds: dict[Hashable, float] = {}  # of each group's last task; inf until one ends

    def take(self, runtimes: Sequence[str], running: Sequence[Task] = ()) -> Task | None:
        """The next task for a worker that has loaded `runtimes`, if any is worth its while."""

        def merit(task: Task) -> tuple[bool, bool, float]:
            cheap = task.runtime in runtimes or (not runtimes and task.runtime not in self._loaded)
            return cheap, task.group not in self._seconds, self._seconds.get(task.group, inf)

        if not self._listed:
            return next((task for task in self._stream if task.group not in self._dropped), None)
        task = max(self._listed, key=merit)
        if runtimes and task.runtime not in runtimes and self._nearly_done(running):
            return None
        self._listed.remove(task)
        self._loaded.add(task.runtime)
        self._seconds.setdefault(task.group, inf)
        self._started[task] = monotonic()
        return task

    def _nearly_done(self, running: Sequence[Task]) -> bool:
        """Whether the busy workers will have begun all that waits before another could."""
        if not {task.runtime for task in self._listed} <= {task.runtime for task in running}:
            return False
        ahead = (*running, *self._listed[1:])
        return sum(self._seconds.get(task.group, inf) for task in ahead) < _LOADING_SECONDS

    def note_end(self, task: Task) -> None:
        """Learn what the task's group costs."""
        if task in self._started:
            self._seconds[task.group] = monotonic() - self._started.pop(task)

    def drop(self, group: Hashable) -> None:
        """Start no more of the group's tasks."""
        self._dropped.add(group)
        self._listed = [task for task in self._listed if task.group != group]
