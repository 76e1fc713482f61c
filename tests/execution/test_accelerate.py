"""With a mock of NumPy on Apple's BLAS."""

import os
import threading
from functools import partial

import numpy as np
import pytest

from tests.execution.test_execution import results_of
from vcm_bridge.evaluation.versions import software_versions

VARIABLE = "VECLIB_MAXIMUM_THREADS"


@pytest.fixture(autouse=True)
def accelerate(monkeypatch):
    config = {"Build Dependencies": {"blas": {"name": "accelerate"}}}
    monkeypatch.setattr(np, "show_config", lambda mode: config)
    monkeypatch.delenv(VARIABLE, raising=False)


def test_one_job_starts_on_one_thread_and_still_needs_no_pickling():
    works = [partial(os.getenv, VARIABLE), threading.Lock().locked]
    assert results_of(works, jobs=1) == ["1", False]


def test_a_process_that_started_on_one_thread_needs_no_worker(monkeypatch):
    monkeypatch.setenv(VARIABLE, "1")
    assert results_of([os.getpid], jobs=1) == [os.getpid()]


def test_it_is_named_among_the_versions():
    assert "Accelerate" in software_versions()["blas"]
