"""Running a comparison's tasks, in one process or several, so that each method fails alone."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from math import inf
from time import monotonic

from vcm_bridge.evaluation.compare.tasks import Outcome, Task
from vcm_bridge.execution.workers import Worker
from vcm_bridge.methods.attempt import Attempt

Progress = Callable[[str, int, int], None]  # is told a method's label, its fits done and in all

_DOUBLE_PRESS_SECONDS = 2.0
_INTERRUPTED = "Interrupted by Ctrl-C."


def run_tasks(tasks: Sequence[Task], jobs: int, progress: Progress | None) -> dict[Task, Outcome]:
    """The outcome of each task that was started; a method that fails starts no more.

    Ctrl-C fails the method that has been running longest. Twice in quick succession, it is raised.
    """
    queue = _Queue(tasks, progress)
    if jobs == 1:
        _run_here(queue)
    else:
        _Dispatcher(queue, min(jobs, len(tasks))).run()
    return queue.outcomes


class _Queue:
    def __init__(self, tasks: Sequence[Task], progress: Progress | None) -> None:
        self.waiting = list(tasks)
        self.outcomes: dict[Task, Outcome] = {}
        self._totals = Counter(task.entrant.label for task in tasks)
        self._done: Counter[str] = Counter()
        self._seconds: dict[str, float] = {}
        self._progress = progress or (lambda *_: None)
        self._last_interrupt = -inf
        for label, total in self._totals.items():
            self._progress(label, 0, total)

    def take(self) -> Task:
        """Whole fits first, as they show what a method costs; then the dearest folds.

        That leaves the short tasks to fill the gaps at the end.
        """
        whole = (task for task in self.waiting if task.fold is None)
        task = next(whole, None) or max(
            self.waiting, key=lambda task: self._seconds.get(task.entrant.label, inf)
        )
        self.waiting.remove(task)
        return task

    def finish(self, task: Task, outcome: Outcome) -> None:
        label = task.entrant.label
        self.outcomes[task] = outcome
        self._seconds.setdefault(label, outcome.attempt.seconds)
        self._done[label] += 1
        if outcome.attempt.status != "ok":
            self.waiting = [other for other in self.waiting if other.entrant.label != label]
            self._totals[label] = 0
        self._progress(label, self._done[label], max(self._totals[label], self._done[label]))

    def fail(self, task: Task, message: str) -> None:
        self.finish(task, Outcome(Attempt("failed", message)))

    def note_interrupt(self) -> None:
        if monotonic() - self._last_interrupt < _DOUBLE_PRESS_SECONDS:
            raise KeyboardInterrupt from None
        self._last_interrupt = monotonic()


def _run_here(queue: _Queue) -> None:
    while queue.waiting:
        task = queue.take()
        try:
            outcome = task.run()
        except KeyboardInterrupt:
            queue.note_interrupt()
            queue.fail(task, _INTERRUPTED)
        else:
            queue.finish(task, outcome)


class _Dispatcher:
    def __init__(self, queue: _Queue, jobs: int) -> None:
        self._queue = queue
        self._idle = [Worker() for _ in range(jobs)]
        self._running: dict[Future[Outcome], tuple[Task, Worker]] = {}  # oldest first

    def run(self) -> None:
        workers = list(self._idle)
        try:
            while self._queue.waiting or self._running:
                self._hand_out()
                self._collect()
        finally:
            for worker in workers:
                worker.stop()

    def _hand_out(self) -> None:
        while self._idle and self._queue.waiting:
            task, worker = self._queue.take(), self._idle.pop()
            self._running[worker.submit(task.run)] = (task, worker)

    def _collect(self) -> None:
        try:
            finished = wait(self._running, return_when=FIRST_COMPLETED).done
        except KeyboardInterrupt:
            self._queue.note_interrupt()
            oldest, _ = next(iter(self._running.values()))
            self._stop(oldest.entrant.label, _INTERRUPTED)
            return
        for future in finished:
            task, worker = self._running.pop(future)
            self._idle.append(worker)
            if (error := future.exception()) is None:
                self._queue.finish(task, future.result())
            else:
                worker.stop()
                self._queue.fail(task, _explain(error))
            # Folds still under way can add nothing to a method that cannot fit the whole panel.
            if task.fold is None and self._queue.outcomes[task].attempt.status != "ok":
                self._stop(task.entrant.label, "")
                return

    def _stop(self, label: str, message: str) -> None:
        for future, (task, worker) in list(self._running.items()):
            if task.entrant.label == label:
                del self._running[future]
                worker.stop()
                self._idle.insert(0, worker)
                self._queue.fail(task, message)


def _explain(error: BaseException) -> str:
    if isinstance(error, BrokenExecutor):
        return "Its process was lost: it crashed, ran out of memory, or could not be unpickled."
    return f"It cannot run in another process ({type(error).__name__}: {error}). Use one job."
