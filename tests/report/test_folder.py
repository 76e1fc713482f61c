import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import vcm_bridge as vcm
from vcm_bridge.report.folder import check_writable, output_folder


def write(out, files, **manifest):
    with output_folder(out, manifest) as folder:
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


@pytest.mark.parametrize(("name", "text"), [("b.csv", "new"), ("scores.csv", "old")])
def test_a_file_that_cannot_be_replaced_loses_neither_run(tmp_path, monkeypatch, name, text):
    write(tmp_path, {"b.csv": "old", "scores.csv": "old"})
    before, move = contents(tmp_path), Path.replace

    def as_if_open_in_excel(source, target):
        if source.name == name and source.read_text() == text:
            raise PermissionError(13, "It is being used by another process", str(source))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", as_if_open_in_excel)
    with pytest.raises(
        vcm.OptionError, match=f"{name} in .*another process.*kept whole in .*new-1"
    ):
        write(tmp_path, {"b.csv": "new", "scores.csv": "new"})
    found = contents(tmp_path)
    assert json.loads(found.pop("new-1/manifest.json"))["files"] == ["b.csv", "scores.csv"]
    assert found == {**before, "new-1/b.csv": "new", "new-1/scores.csv": "new"}


@pytest.mark.parametrize(
    ("earlier", "name", "kind"),
    [
        ({"kind": "fit"}, "model.vcm", "comparison"),
        ({"kind": "fit"}, "model.vcm", "fit"),
        ({"kind": "study"}, "replicates.csv", "comparison"),
        ({"scenarios": []}, "summary.csv", "fit"),
        ({"kind": "comparison"}, "curves.csv", "validation"),
    ],
)
def test_results_of_another_kind_are_kept(tmp_path, earlier, name, kind):
    write(tmp_path, {name: "old", "report.html": "old"}, **earlier)
    before = contents(tmp_path)
    with pytest.warns(vcm.VcmWarning, match="kept in .*earlier-1"):
        write(tmp_path, {"report.html": "new"}, kind=kind)
    assert contents(tmp_path / "earlier-1") == before
    write(tmp_path, {"report.html": "newer"}, kind=kind)
    assert not (tmp_path / "earlier-2").exists()


KILLED = """
import os, sys
from pathlib import Path
from vcm_bridge.report.folder import output_folder
move = Path.replace
def die_among_the_moves(source, target):
    if source.name == "b.csv" and source.read_text() == sys.argv[2]:
        os._exit(9)
    return move(source, target)
Path.replace = die_among_the_moves
with output_folder(sys.argv[1], {}) as folder:
    for name in ("a.csv", "aa.csv", "b.csv"):
        (folder / name).write_text("new")
    if sys.argv[2] == "writing":
        os._exit(9)
"""


@pytest.mark.parametrize("moment", ["writing", "old", "new"])
def test_the_next_run_clears_up_after_a_kill_and_the_earlier_results_are_whole(tmp_path, moment):
    write(tmp_path, {"a.csv": "old", "b.csv": "old"})
    before = contents(tmp_path)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, moment]).returncode == 9
    assert list(tmp_path.glob(".writing-*"))
    check_writable(tmp_path)
    assert contents(tmp_path) == before
    assert not list(tmp_path.glob(".writing-*"))


def test_clearing_up_spares_live_runs_and_the_users_own_files(tmp_path):
    elsewhere = ".writing-00000000-1-0000000"
    spared = {".writing-notes/draft.txt": "mine", f"{elsewhere}a/new/model.vcm": "in use"}
    stale = [".writing-k3_x9q2z/new/model.vcm", ".saving-0123456789ab", f"{elsewhere}b"]
    for name, text in {**spared, **dict.fromkeys(stale, "data")}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    os.utime(tmp_path / stale[-1], (0, 0))
    with output_folder(tmp_path, {}) as folder:
        (folder / "a.csv").write_text("new")
        check_writable(tmp_path)
    found = contents(tmp_path)
    del found["manifest.json"]
    assert found == {**spared, "a.csv": "new"}


def test_a_failed_write_names_the_folder(tmp_path):
    with pytest.raises(vcm.OptionError, match="out': File too large"):  # noqa: SIM117
        with output_folder(tmp_path / "out", {}):
            raise OSError(27, "File too large")


def test_no_part_of_tempfile_that_fails_on_windows_is_used(tmp_path, monkeypatch):
    for name in ("mkdtemp", "mkstemp", "TemporaryFile", "NamedTemporaryFile"):
        monkeypatch.delattr(tempfile, name)
    with output_folder(tmp_path / "out", {}) as folder:
        assert folder.parent.stat().st_mode == (tmp_path / "out").stat().st_mode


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
