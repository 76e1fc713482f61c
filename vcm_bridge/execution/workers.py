"""Worker processes that can be lost or killed one at a time."""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from numbers import Integral
from typing import Any

import psutil
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from vcm_bridge.errors import OptionError

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def count_jobs(jobs: object) -> int:
    if (
        isinstance(jobs, bool)
        or not isinstance(jobs, Integral)
        or not (jobs == -1 or int(jobs) > 0)
    ):
        raise OptionError(f"jobs must be at least 1, or -1 for every core, not {jobs!r}.")
    return cpu_count() if jobs == -1 else int(jobs)


class Worker:
    """One process, started on first use. In a shared pool, one crash would fail every task."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._scratch = ""

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        if self._pool is not None:
            return self._pool.submit(work)
        self._scratch = tempfile.mkdtemp(prefix="vcm-bridge-")  # a killed process cannot tidy up
        environment = {**_ONE_THREAD, "TMPDIR": self._scratch}
        with _deaf_to_ctrl_c():  # which the process inherits, from its very start
            self._pool = ProcessPoolExecutor(
                1, initializer=_serve, initargs=(os.getpid(),), env=environment
            )
            return self._pool.submit(work)

    def stop(self) -> None:
        """End the process, and any that it started."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            shutil.rmtree(self._scratch, ignore_errors=True)
            self._pool = None


@cache
def end_with(parent: int) -> None:
    """After `kill -9` of its parent, a worker would otherwise linger, holding its memory."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides whom Ctrl-C stops
    end_with(parent)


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
