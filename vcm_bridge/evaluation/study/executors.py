"""Running tasks on one machine or on Dask. Tasks are drawn lazily, and yielded as they finish."""

import os
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path
from pickle import PicklingError
from typing import Any

from joblib import Parallel, delayed, parallel_config

from vcm_bridge.errors import MethodFailedError, OptionError, VcmWarning
from vcm_bridge.evaluation.study.task import Finished, Task
from vcm_bridge.execution.workers import end_with

_POLL_SECONDS = 0.05
_RESUME = "What had finished is saved, and the same command goes on from there."
_UNPICKLABLE = "The methods and the generator must be picklable to reach other processes"


def run_locally(tasks: Iterator[Task], jobs: int) -> Generator[Finished, None, None]:
    if jobs == 1:
        yield from (task() for task in tasks)
        return
    with parallel_config(
        "loky", inner_max_num_threads=1, initializer=end_with, initargs=(os.getpid(),)
    ):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        yield from parallel(delayed(Task.__call__)(task) for task in tasks)
    except PicklingError as error:
        raise OptionError(f"{_UNPICKLABLE}. Change them, or use one job.") from error
    except BrokenExecutor as error:
        raise MethodFailedError(
            f"A worker process died, most often for lack of memory: try fewer jobs. {_RESUME}"
        ) from error


def run_on_dask(tasks: Iterator[Task], scheduler: Any) -> Generator[Finished, None, None]:
    """`scheduler` is an address, a scheduler file ending in .json, or a client, left open."""
    try:
        import distributed
    except ImportError:
        raise OptionError("A scheduler needs Dask: pip install 'vcm-bridge[dask]'.") from None
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(client, distributed.Client):
            client = stack.enter_context(_connect(str(scheduler)))
        _warn_about_workers(client.nthreads())
        running: set[Any] = set()
        try:
            # The window is sized anew each round, since a queue's workers come and go.
            while _top_up(client, running, tasks):
                # Not `distributed.wait`, which runs on the default client, and ours is not that.
                if not (finished := [one for one in running if one.done()]):
                    time.sleep(_POLL_SECONDS)
                for future in finished:
                    running.remove(future)
                    yield future.result()
        except distributed.KilledWorker as error:
            raise MethodFailedError(
                f"One replicate brought down several workers: give them more memory. {_RESUME}"
            ) from error
        except (OSError, CancelledError) as error:
            raise MethodFailedError(f"The Dask cluster failed: {error}. {_RESUME}") from error
        finally:
            for future in running:
                future.release()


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


def _top_up(client: Any, running: set[Any], tasks: Iterator[Task]) -> bool:
    """Keep two tasks in hand for each worker, and say whether any work is left."""
    room = 2 * max(len(client.nthreads()), 1) - len(running)
    for task in islice(tasks, max(room, 0)):
        running.add(client.submit(partial(Task.__call__, task), pure=False))
    return bool(running)


def _warn_about_workers(threads: dict[str, int]) -> None:
    if not threads:
        warnings.warn("The scheduler has no workers yet. Waiting for them.", VcmWarning, 2)
    elif max(threads.values()) > 1:
        message = (
            "A Dask worker runs one replicate at a time, however many threads it has. To use "
            "every core, start the workers with --nworkers CORES --nthreads 1."
        )
        warnings.warn(message, VcmWarning, stacklevel=2)
