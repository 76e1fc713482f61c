import json
from pathlib import Path

import pytest

import vcm_bridge as vcm
from vcm_bridge.report.folder import check_writable, output_folder


def write(out, files):
    with output_folder(out, {}) as folder:
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)


def contents(out):
    return {p.relative_to(out).as_posix(): p.read_text() for p in out.rglob("*") if p.is_file()}


def test_a_new_run_replaces_the_earlier_runs_files_and_no_others(tmp_path):
    write(tmp_path, {"a.csv": "old", "figures/stale.png": "old"})
    (tmp_path / "figures/mine.png").write_text("mine")
    (tmp_path / "b.csv").write_text("mine")
    with pytest.warns(vcm.VcmWarning, match="b.kept-1.csv"):
        write(tmp_path, {"a.csv": "new", "b.csv": "new"})
    found = contents(tmp_path)
    assert json.loads(found.pop("manifest.json"))["files"] == ["a.csv", "b.csv"]
    mine = {"figures/mine.png": "mine", "b.kept-1.csv": "mine"}
    assert found == {"a.csv": "new", "b.csv": "new", **mine}


def test_a_run_that_raises_changes_nothing(tmp_path):
    write(tmp_path, {"a.csv": "old"})
    before = contents(tmp_path)
    for out in (tmp_path, tmp_path / "fresh"):
        with pytest.raises(KeyboardInterrupt), output_folder(out, {}) as folder:
            (folder / "a.csv").write_text("new")
            raise KeyboardInterrupt
    assert contents(tmp_path) == before
    assert not (tmp_path / "fresh").exists()


def test_a_move_that_fails_is_undone(tmp_path, monkeypatch):
    write(tmp_path, {"a.csv": "old", "b.csv": "old"})
    before, move = contents(tmp_path), Path.replace

    def fail_on_the_second(source, target):
        if source.name == "b.csv" and source.read_text() == "new":
            raise OSError("No space left on device")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", fail_on_the_second)
    with pytest.raises(OSError, match="No space"):
        write(tmp_path, {"a.csv": "new", "b.csv": "new"})
    assert contents(tmp_path) == before


def test_a_manifest_cannot_name_files_outside_its_folder(tmp_path):
    (tmp_path / "precious").write_text("mine")
    (out := tmp_path / "out").mkdir()
    listed = {"written_by": "vcm-bridge", "files": ["../precious", str(tmp_path / "precious")]}
    (out / "manifest.json").write_text(json.dumps(listed))
    write(out, {})
    assert (tmp_path / "precious").read_text() == "mine"


def test_a_file_is_no_output_folder(tmp_path):
    (tmp_path / "file").write_text("")
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(vcm.OptionError, match="cannot be written"):
            check_writable(out)
