"""R finds a missing helper only when it is called, which for an optional package may be never."""

import re

import pytest

from vcm_bridge.resources import shipped

FOLDER = shipped("r_scripts")
FILES = {path.relative_to(FOLDER).as_posix(): path for path in sorted(FOLDER.rglob("*.R"))}


@pytest.mark.parametrize("name", FILES)
def test_every_helper_taken_from_another_file_is_defined_there(name):
    text = FILES[name].read_text(encoding="utf-8")
    for file, alias in re.findall(r'^sys\.source\("(.*?)", (\w+)\)', text, re.MULTILINE):
        defined = re.findall(r"^(\w+) <- ", FILES[file].read_text(encoding="utf-8"), re.MULTILINE)
        used = re.findall(rf"(?<![\w$]){alias}\$(\w+)", text)
        assert set(used) <= set(defined), file
