import runpy

from numba.core import caching

SOURCE = """
from vcm_bridge.solvers.compiled import compiled

@compiled
def scaled(value):
    return {} * value
"""


def load(path, factor):
    path.write_text(SOURCE.format(factor))
    return runpy.run_path(str(path))["scaled"]


def test_without_a_folder_to_write_to_it_compiles_in_memory(tmp_path, monkeypatch):
    def read_only(*_, **__):
        raise PermissionError

    monkeypatch.setattr(caching.tempfile, "TemporaryFile", read_only)
    function = load(tmp_path / "loops.py", 2)
    assert function(3) == 6
    assert not list(tmp_path.rglob("*.nbi"))


def test_each_version_of_the_source_has_a_cache_of_its_own(tmp_path):
    first, again, edited = (load(tmp_path / "loops.py", k).__qualname__ for k in (2, 2, 3))
    assert first == again != edited
