"""Processes of this machine, which live for a whole run and can be lost one at a time."""

import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import numpy as np
import psutil
from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend.reduction import dumps

from vcm_bridge.execution.tasks import CRASHED, INTERRUPTED, Source, Task, perform, unsendable
from vcm_bridge.progress import leave_display_to_parent, say_compiling

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_POLL_SECONDS = 0.5
_fork_allowed = False


def allow_fork() -> None:
    """Let workers start as copies of this process, which saves each the seconds of its imports.

    Only our own command may say so: a user's program can hold locks that a copy would never free.
    """
    global _fork_allowed
    _fork_allowed = sys.platform == "linux"


def can_fork() -> bool:
    """Whether a worker started now would be a copy of this process."""
    return _fork_allowed and threading.active_count() == 1


class TaskProcess:
    """One process that runs a task at a time. In a shared pool, one crash would fail every task."""

    def __init__(self) -> None:
        self.runtimes: list[str] = []
        self._scratch = tempfile.mkdtemp(prefix="vcm-bridge-")  # a killed process cannot tidy up
        self.pipe, theirs = multiprocessing.Pipe()
        environment = {**_ONE_THREAD, "TMPDIR": self._scratch}
        start = {"target": _serve, "args": (theirs, os.getpid(), environment)}
        if can_fork():
            self._process: Any = multiprocessing.get_context("fork").Process(**start)  # type: ignore[arg-type]
        else:  # loky's, unlike multiprocessing's, does not run the user's script again
            self._process = get_context("loky").Process(**start, env=environment)
        with _deaf_to_ctrl_c(), theirs:  # the process inherits the deafness from its very start
            self._process.start()

    @property
    def alive(self) -> bool:
        return bool(self._process.is_alive())

    def stop(self) -> None:
        """End the process, and any that it started."""
        if self.alive:
            with suppress(psutil.NoSuchProcess):
                process = psutil.Process(self._process.pid)
                for one in [process, *process.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        one.kill()
        self._process.join()
        self.pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


class Processes:
    """Up to `jobs` processes. Each keeps its R sessions and compiled code from task to task."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._idle: list[TaskProcess] = []
        self._busy: dict[Task, TaskProcess] = {}
        self._unsent: dict[Task, Any] = {}

    def start(self) -> None:
        """Start every process now, which a fork must do before any thread exists."""
        while len(self._idle) + len(self._busy) < self._jobs:
            self._idle.append(TaskProcess())

    @property
    def running(self) -> list[Task]:
        return [*self._unsent, *self._busy]

    def fill(self, source: Source) -> None:
        for worker in [one for one in self._idle if not one.alive]:  # its death costs no task
            self._idle.remove(worker)
            worker.stop()
        while len(self.running) < self._jobs:
            if (task := source(self._idle[-1].runtimes if self._idle else ())) is None:
                return
            try:
                work = dumps(task.work)
            except Exception as error:
                self._unsent[task] = self._without_sending(task, error)
                continue
            worker = self._busy[task] = self._idle.pop() if self._idle else TaskProcess()
            worker.runtimes = list({*worker.runtimes, task.runtime})
            # A broken pipe is the worker's death, which `collect` reports.
            with self._whole_message(task), suppress(OSError):
                worker.pipe.send_bytes(work)

    def collect(self) -> tuple[Task, Any] | None:
        if self._unsent:
            return self._unsent.popitem()
        wait([worker.pipe for worker in self._busy.values()], _POLL_SECONDS)
        for task, worker in self._busy.items():
            with self._whole_message(task):
                kind, value = _receive(worker)
            if kind == "compiling":
                say_compiling()
            elif kind == "died":
                self.cancel(task)
                return task, CRASHED
            elif kind:
                self._idle.append(self._busy.pop(task))
                if kind == "raised":
                    raise value
                return task, value
        return None

    def cancel(self, task: Task) -> None:
        if self._unsent.pop(task, None) is None:
            self._busy.pop(task).stop()

    def close(self) -> None:
        for worker in [*self._idle, *self._busy.values()]:
            worker.stop()
        self._idle, self._busy, self._unsent = [], {}, {}

    def _without_sending(self, task: Task, error: Exception) -> Any:
        """The result of a task that cannot be pickled."""
        return unsendable(error)

    @contextmanager
    def _whole_message(self, task: Task) -> Iterator[None]:
        """Ctrl-C can leave half a message in the pipe, after which the worker is of no use."""
        try:
            yield
        except KeyboardInterrupt:
            self.cancel(task)
            self._unsent[task] = INTERRUPTED
            raise


class OneProcess(Processes):
    """One job, in a process that starts with one thread. What cannot be sent there runs here."""

    def __init__(self) -> None:
        super().__init__(1)

    def _without_sending(self, task: Task, error: Exception) -> Any:
        return perform(task.work)


def _receive(worker: TaskProcess) -> tuple[str, Any]:
    """The kind and value of the worker's next message; the kind is empty if it has none yet."""
    alive = worker.alive  # asked first, or a last message could slip in between
    try:
        if not worker.pipe.poll():
            return "" if alive else "died", None
        message = worker.pipe.recv_bytes()
    except (EOFError, OSError):
        return "died", None
    try:
        return pickle.loads(message)
    except Exception as error:
        return "returned", unsendable(error)


def _serve(pipe: Connection, parent: int, environment: dict[str, str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides whom Ctrl-C stops
    os.environ.update(environment)
    tempfile.tempdir = None
    np.random.seed()  # noqa: NPY002  (forked workers would share the global stream)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    leave_display_to_parent(lambda: pipe.send(("compiling", None)))
    with suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(_answer(pipe.recv_bytes()))


def _answer(request: bytes) -> bytes:
    try:
        work = pickle.loads(request)
        try:
            return_value = ("returned", perform(work))
        except BaseException as error:
            error.add_note(f"In a worker process:\n{traceback.format_exc()}")
            return_value = ("raised", error)
        return dumps(return_value)
    except Exception as error:
        return dumps(("returned", unsendable(error)))


def _end_with(parent: int) -> None:
    """After `kill -9` of its parent, a worker would otherwise linger, holding its memory."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(1)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # only it may set handlers
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
