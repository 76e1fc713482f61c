"""The one policy: a task that dies is lost alone, and workers are kept and ordered well."""

import os
import signal
import threading
from functools import partial

import pytest

from vcm_bridge.execution.ordering import Backlog
from vcm_bridge.execution.running import Execution
from vcm_bridge.execution.tasks import CRASHED, Task


def results_of(works, **where):
    tasks = [Task(work, number) for number, work in enumerate(works)]
    with Execution(iter(tasks), **where) as execution:
        found = {task.group: result for task, result in execution}
    return [found[number] for number in range(len(works))]


def test_processes_are_kept_from_task_to_task_and_what_goes_wrong_costs_one():
    die = partial(signal.raise_signal, signal.SIGKILL)
    works = [die, partial(print, threading.Lock()), threading.Lock, *[os.getpid] * 8]
    killed, unsent, unreturned, *pids = results_of(works, jobs=2)
    assert killed == CRASHED
    assert "picklable" in unsent.message and "picklable" in unreturned.message
    assert len(set(pids)) <= 2 and os.getpid() not in pids


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_is_the_callers(jobs):
    with pytest.raises(ZeroDivisionError):
        results_of([partial(divmod, 1, 0)], jobs=jobs)


def test_a_worker_keeps_to_its_runtime_and_takes_the_dearest_tasks_first(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("vcm_bridge.execution.ordering.monotonic", lambda: clock[0])
    seconds = {"quick": 1, "slow": 5, "in R": 9}
    runtimes = {"quick": "Python", "slow": "Python", "in R": "R"}
    backlog = Backlog([Task(int, name, runtimes[name]) for name in seconds for _ in range(2)])

    def run(loaded):
        task = backlog.take(loaded)
        clock[0] += seconds[task.group]
        backlog.note_end(task)
        return task.group

    assert [run([]), run([])] == ["quick", "in R"]
    assert [run(["Python"]) for _ in range(4)] == ["slow", "slow", "quick", "in R"]
    assert backlog.take([]) is None


@pytest.mark.parametrize(("seconds", "worth_it"), [(0.5, False), (60, True)])
def test_a_worker_starts_r_for_the_last_task_only_if_that_is_quicker(
    monkeypatch, seconds, worth_it
):
    clock = [0.0]
    monkeypatch.setattr("vcm_bridge.execution.ordering.monotonic", lambda: clock[0])
    backlog = Backlog([Task(int, "in R", "R") for _ in range(3)])
    first = backlog.take(["R"])
    clock[0] += seconds
    backlog.note_end(first)
    second = backlog.take(["R"])
    assert (backlog.take(["Python"], [second]) is not None) == worth_it
    # If the worker that has R is lost, the task does not wait for it.
    assert (backlog.take(["Python"], []) is None) == worth_it
