"""The workers of a Dask cluster."""

import pickle
import time
import warnings
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path
from typing import Any

from joblib.externals.loky.backend.reduction import dumps

from vcm_bridge.errors import MethodFailedError, OptionError, VcmWarning
from vcm_bridge.execution.tasks import CRASHED, Source, Task, perform, unsendable

_POLL_SECONDS = 0.05


class Cluster:
    """`scheduler` is an address, a scheduler file ending in .json, or a client, left open.

    Workers may come and go, so Dask gives a lost worker's tasks to others, a few times over,
    before it blames them. It also blames those that merely waited behind the culprit; a task is
    therefore lost only once it has brought workers down with nothing else running.
    """

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise OptionError("A scheduler needs Dask: pip install 'vcm-bridge[dask]'.") from None
        self._killed = distributed.KilledWorker
        self._borrowed = isinstance(scheduler, distributed.Client)
        self._client = scheduler if self._borrowed else _connect(str(scheduler))
        self._futures: dict[Task, Any] = {}
        self._unsent: dict[Task, Any] = {}
        self._suspects: list[Task] = []
        self._alone: Task | None = None

    def start(self) -> None:
        _warn_about_workers(self._client.nthreads())

    @property
    def running(self) -> list[Task]:
        return [*self._unsent, *self._futures, *self._suspects]

    def fill(self, source: Source) -> None:
        if self._suspects or self._alone in self._futures:
            return
        # Two tasks in hand for each worker, counted anew since a queue's workers come and go.
        room = 2 * max(len(self._client.nthreads()), 1)
        while len(self.running) < room and (task := source(())):
            self._submit(task)

    def collect(self) -> tuple[Task, Any] | None:
        if self._suspects and not self._futures:
            self._alone = self._suspects.pop(0)
            self._submit(self._alone)
        if self._unsent:
            return self._unsent.popitem()
        # Not `distributed.wait`, which runs on the default client, and ours is not that.
        if (
            task := next((task for task, one in self._futures.items() if one.done()), None)
        ) is None:
            time.sleep(_POLL_SECONDS)
            return None
        try:
            return task, pickle.loads(self._futures.pop(task).result())
        except self._killed:
            if task is self._alone:
                return task, CRASHED
            self._suspects.append(task)
            return None
        except (OSError, CancelledError) as error:
            raise MethodFailedError(f"The Dask cluster failed: {error}.") from error

    def cancel(self, task: Task) -> None:
        """Dask cannot stop a task that has begun: its result is ignored."""
        if task in self._futures:
            self._futures.pop(task).release()
        elif self._unsent.pop(task, None) is None:
            self._suspects.remove(task)

    def close(self) -> None:
        for task in self.running:
            self.cancel(task)
        if not self._borrowed:
            self._client.close()

    def _submit(self, task: Task) -> None:
        try:
            work = bytes(dumps(task.work))
        except Exception as error:
            self._unsent[task] = unsendable(error)
            return
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # it is the panel
            self._futures[task] = self._client.submit(partial(_answer, work), pure=False)


def _answer(request: bytes) -> bytes:
    """Work and result are pickled by hand, so that a failure to do so is the task's alone."""
    try:
        work = pickle.loads(request)
    except Exception as error:
        return bytes(dumps(unsendable(error)))
    result = perform(work)
    try:
        return bytes(dumps(result))
    except Exception as error:
        return bytes(dumps(unsendable(error)))


def _connect(scheduler: str) -> Any:
    from distributed import Client

    place = "scheduler_file" if scheduler.endswith(".json") else "address"
    try:
        if place == "scheduler_file":
            Path(scheduler).stat()  # Dask would wait for the file for ever
        return Client(**{place: scheduler}, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None


def _warn_about_workers(threads: dict[str, int]) -> None:
    if not threads:
        warnings.warn("The scheduler has no workers yet. Waiting for them.", VcmWarning, 2)
    elif max(threads.values()) > 1:
        message = (
            "A Dask worker runs one fit at a time, however many threads it has. To use "
            "every core, start the workers with --nworkers CORES --nthreads 1."
        )
        warnings.warn(message, VcmWarning, stacklevel=2)
