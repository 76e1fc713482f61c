import shutil

import pytest

from vcm_bridge.evaluation.suite.store import SHIPPED, Store


@pytest.fixture
def store(tmp_path, monkeypatch):
    """A copy of the shipped scores, which `vcm.suite` then reads."""
    copy = shutil.copytree(SHIPPED, tmp_path / "stored")
    monkeypatch.setattr("vcm_bridge.api.suite.Store", lambda folder=copy: Store(folder))
    return Store(copy)
