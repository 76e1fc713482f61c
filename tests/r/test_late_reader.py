import os
import pickle
import threading

import pytest

from vcm_bridge.errors import MethodFailedError
from vcm_bridge.r.process import RSession


def test_a_stopped_workers_reader_takes_nothing_from_the_next_pipe(monkeypatch):
    load, woken, finished = pickle.load, threading.Event(), threading.Event()

    def late(pipe):
        woken.wait(60)
        try:
            return load(pipe)
        finally:
            finished.set()

    monkeypatch.setattr(pickle, "load", late)
    reading, writing = os.pipe()
    worker = RSession("")
    number = worker._answers.fileno()
    with pytest.raises(MethodFailedError, match="timed out"):
        worker.exchange(None, 0.2)
    os.dup2(reading, number)  # as the system reuses the number for the next worker
    os.write(writing, pickle.dumps("ready"))
    os.close(writing)
    woken.set()
    assert finished.wait(60)
    os.close(number)
    with os.fdopen(reading, "rb") as pipe:
        assert pipe.read() == pickle.dumps("ready")
