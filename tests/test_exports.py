"""The names of the package, which are loaded on first use."""

import ast
import subprocess
import sys
from pathlib import Path

import vcm_bridge as vcm


def test_type_checkers_see_each_name_where_it_is_loaded_from():
    tree = ast.parse(Path(vcm.__file__).read_text())
    seen = {
        name.name: node.module.removeprefix("vcm_bridge.")
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("vcm_bridge.")
        for name in node.names
    }
    assert seen == vcm._HOMES
    assert sorted(vcm.__all__) == sorted(seen)


def test_a_plain_fit_loads_nothing_that_compares_or_reports():
    code = (
        "import sys, vcm_bridge as vcm; vcm.fit(vcm.load_dataset('simulated'), 'mean-curve');"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    rooms = {name.split(".")[1] for name in loaded if name.startswith("vcm_bridge.")}
    assert "estimators" in rooms and not rooms & {"evaluation", "execution", "report"}
