"""R worker processes: started on demand, reused, timed out, killed and replaced."""

import atexit
import io
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from vcm_bridge.errors import MethodFailedError, MethodUnavailableError
from vcm_bridge.r.installation import explain_failed_start, missing_requirement
from vcm_bridge.r.wire import Request
from vcm_bridge.r_location import r_environment

START_TIMEOUT = 120.0
MOST_IDLE = 8  # a study goes round its files of methods, generator and measures in every replicate
# What decides R's library paths as it starts: variables, and files of the working folder.
_LIBRARY_VARIABLES = ("R_LIBS", "R_LIBS_USER", "R_LIBS_SITE", "R_PROFILE_USER", "R_ENVIRON_USER")
_PROJECT_FILES = (".Rprofile", ".Renviron")


class RInterrupted(MethodFailedError, KeyboardInterrupt):
    """Ctrl-C during an R call: one failed method to a comparison, an interrupt to all else."""


class RSession:
    """One R session. It is spawned, never forked, in a process group of its own."""

    def __init__(self, owner: str) -> None:
        self.owner = owner
        self.surroundings = _surroundings()
        self._scratch = tempfile.mkdtemp(prefix="vcm-bridge-r-")
        self._console: deque[bytes] = deque(maxlen=64)
        search_path = [*filter(None, sys.path), str(Path(__file__).parents[2])]
        settings = {"PYTHONPATH": os.pathsep.join(search_path), "TMPDIR": self._scratch}
        settings["VECLIB_MAXIMUM_THREADS"] = "1"  # Apple's BLAS cannot be limited later
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "vcm_bridge.r.worker", self._scratch, owner],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**r_environment(), **settings},
            start_new_session=True,
        )
        pipes = (self._process.stdin, self._process.stdout, self._process.stderr)
        self._requests, self._answers, self._output = (cast(io.FileIO, pipe) for pipe in pipes)
        # These close with their pipes. A bare descriptor would not: a thread that woke after a
        # timeout could read from the next worker, which is given the same number.
        self._writer = io.BufferedWriter(self._requests)
        self._reader = io.BufferedReader(self._answers)
        self._drain = threading.Thread(target=self._keep_console, daemon=True)
        self._drain.start()
        _living.add(self)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def exchange(self, request: Request | None, timeout: float) -> Any:
        """Send the request, if any, and wait for an answer. Without one the worker is stopped."""
        answers: list[Any] = []
        courier = threading.Thread(target=self._carry, args=(request, answers), daemon=True)
        deadline = time.monotonic() + timeout
        try:
            courier.start()
            while courier.is_alive() and self.alive and time.monotonic() < deadline:
                courier.join(0.1)
        except BaseException as error:
            self.stop()
            if isinstance(error, KeyboardInterrupt):
                raise RInterrupted("Interrupted by Ctrl-C, and R was stopped.") from error
            raise
        if answers:
            return answers[0]
        self.stop()
        if time.monotonic() >= deadline:
            cause = f"R timed out after {timeout:g} s and was stopped. Raise the option 'timeout'."
        else:
            cause = f"R crashed ({_ending(self._process.returncode)})."
        lines = b"".join(self._console).decode(errors="replace").strip().splitlines()
        last = "\n".join(lines[-8:])[-1000:]
        raise MethodFailedError(f"{cause} Its last output: {last}" if last else cause)

    def stop(self) -> None:
        """Kill R and whatever it started, and remove its temporary files."""
        if self not in _living:
            return
        _living.discard(self)
        if os.name == "posix":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        self._drain.join(1)
        self.close_pipes()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def close_pipes(self) -> None:
        for pipe in (self._requests, self._answers, self._output):
            pipe.close()

    def _carry(self, request: Request | None, answers: list[Any]) -> None:
        # A broken pipe is the worker's death, which `exchange` reports.
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            if request is not None:
                self._console.clear()
                pickle.dump(request, self._writer)
                self._writer.flush()
            answers.append(pickle.load(self._reader))
        if not answers:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(2)  # let it finish its last words

    def _keep_console(self) -> None:
        with suppress(OSError, ValueError):
            while chunk := self._output.read(4096):
                self._console.append(chunk)


_living: set[RSession] = set()
_idle: list[RSession] = []
_lock = threading.Lock()


@contextmanager
def borrow(owner: str) -> Iterator[RSession]:
    """A worker for this thread alone, which has only ever run `owner`'s code."""
    worker = _take_idle(owner) or _start(owner)
    try:
        yield worker
    finally:
        with _lock:
            if worker.alive:
                _idle.append(worker)
            else:
                worker.stop()
            # The R package's files last for one call.
            for stale in [one for one in _idle if one.owner and not Path(one.owner).exists()]:
                _idle.remove(stale)
                stale.stop()
            if len(_idle) > MOST_IDLE:
                _idle.pop(0).stop()


def stop_workers() -> None:
    """End every R session of this process. The next call starts a new one."""
    for worker in list(_living):
        worker.stop()


def _surroundings() -> tuple[str | None, ...]:
    """A session is reused only where a new one would find the same packages."""
    is_project = any(Path(name).is_file() for name in _PROJECT_FILES)
    return (str(Path.cwd()) if is_project else None, *map(os.environ.get, _LIBRARY_VARIABLES))


def _take_idle(owner: str) -> RSession | None:
    with _lock:
        for worker in reversed(_idle.copy()):
            if (worker.owner, worker.surroundings) == (owner, _surroundings()):
                _idle.remove(worker)
                if worker.alive:
                    return worker
                worker.stop()
    return None


def _start(owner: str) -> RSession:
    if missing := missing_requirement():
        raise MethodUnavailableError(missing)
    worker = RSession(owner)
    try:
        worker.exchange(None, START_TIMEOUT)
    except RInterrupted:
        raise
    except MethodFailedError as error:
        raise MethodUnavailableError(explain_failed_start(str(error))) from None
    return worker


def _ending(status: int) -> str:
    return (signal.strsignal(-status) or "killed") if status < 0 else f"exit status {status}"


def _disown() -> None:
    """A forked child must neither talk to its parent's workers nor keep their pipes open."""
    global _lock
    _lock = threading.Lock()
    for worker in _living:
        worker.close_pipes()
    _living.clear()
    _idle.clear()


atexit.register(stop_workers)
if os.name == "posix":
    os.register_at_fork(after_in_child=_disown)
