"""`format_1` and `second_release` are what the two releases wrote, less figures and report."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.evaluation.study.support import LeastSquares, Wedge, small_spec
from vcm_bridge.evaluation.study.spec import make_plan
from vcm_bridge.report.study import writing

FORMAT_1 = Path(__file__).with_name("format_1")
SECOND = FORMAT_1.with_name("second_release")
SPEC = FORMAT_1.with_suffix(".toml")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(writing, "block_figures", lambda *_: [])


def contents(folder):
    return {one.relative_to(folder): one.read_bytes() for one in folder.rglob("*") if one.is_file()}


def printed(table):
    """The caption, and every estimate with its error. How tables are laid out has changed."""
    caption, _, body = table.decode().replace("$-$", "-").partition("\n")
    return caption, sorted(re.findall(r"-?\d[\d.,e-]* \([\d.,e-]+\)", body))


def test_the_first_releases_folder_opens_and_gives_its_own_tables_again(tmp_path):
    study = vcm.Study.load(FORMAT_1)
    assert study.replicates.ise[1] == pytest.approx(1.2016045434506353, rel=1e-14)
    assert list(study.replicates.method[:2]) == ["mean-curve", "007"]
    assert repr(study) == "Study('Stored by release 0.1.0', 3 scenarios, 15 fits)"
    for read, meant in zip(study.plan.blocks, make_plan(SPEC).blocks, strict=True):
        for part in ("name", "axes", "pairs", "replicates", "slopes"):
            assert getattr(read, part) == getattr(meant, part)
        assert read.measures == replace(meant.measures, scored_times="all", fresh_subjects=False)
    study.save(tmp_path)
    written, stored = contents(tmp_path), contents(FORMAT_1)
    tables = [name for name in stored if name.suffix == ".tex"]
    assert len(tables) == 7
    assert [printed(written[k]) for k in tables] == [printed(stored[k]) for k in tables]


def test_the_second_releases_folder_gives_its_own_tables_again(tmp_path):
    vcm.Study.load(SECOND).save(tmp_path)
    written, stored = contents(tmp_path), contents(SECOND)
    tables = [name for name in stored if name.suffix == ".tex"]
    assert len(tables) > 6
    assert [printed(written[k]) for k in tables] == [printed(stored[k]) for k in tables]
    for name in ("replicates.csv", "summary.csv", "contrasts.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(SECOND / name))


@pytest.mark.parametrize(("stored", "n_fits"), [(FORMAT_1, 15), (SECOND, 12)])
def test_rerunning_into_it_says_so_first_and_keeps_it_whole(stored, n_fits, tmp_path):
    folder, spec = shutil.copytree(stored, tmp_path / "out"), stored.with_suffix(".toml")

    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.warns(vcm.VcmWarning, match="will recompute"), pytest.raises(KeyboardInterrupt):
        vcm.study(spec, out=folder, progress=interrupt)
    assert contents(stored).items() <= contents(folder).items()
    with pytest.warns(vcm.VcmWarning, match="earlier-"):
        new = vcm.study(spec, out=folder)
    kept = contents(folder) | contents(folder / "earlier-1")
    assert contents(stored).items() <= kept.items()
    old = vcm.Study.load(folder / "earlier-1")
    assert list(new.replicates.seed) == list(old.replicates.seed)
    assert vcm.study(spec, out=folder).provenance["reused_fits"] == n_fits
    assert not (folder / "earlier-2").exists()


def test_a_study_opens_as_it_was_saved(tmp_path):
    def generate(seed, code, noise_df):
        return vcm.Design(n_subjects=9, n_invariant=3, n_active=1, noise_df=noise_df).generate(seed)

    design = {"code": ["01", "=a, b: c"], "noise_df": [3, float("inf")]}
    methods = {"=w": Wedge(), "broken": LeastSquares(fails_on=1)}
    asked = {"all_bands": True, "fdr": 0.2, "loss": "standardised", "notes": ["Mind <this>."]}
    asked |= {"fewer_replicates": {"broken": 1}, "measures": {"own": lambda fit: {"a": 1, "b": 2}}}
    spec = small_spec(generator=generate, design=design, methods=methods, replicates=2, **asked)
    saved = vcm.study(spec, out=tmp_path / "first")
    opened = vcm.Study.load(tmp_path / "first")
    for name in (
        "replicates",
        "summary",
        "contrasts",
        "slopes",
        "problems",
        "bands",
        "curve_errors",
    ):
        pd.testing.assert_frame_equal(
            getattr(saved, name), getattr(opened, name), check_dtype=False
        )
    report = opened.save(tmp_path / "second").read_text()
    assert report == (tmp_path / "first/report.html").read_text()
    assert all(text in report for text in ("Mind &lt;this&gt;.", "Interval score", "Power"))


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("manifest.json", None, "has not finished"),
        ("manifest.json", '{"written_by": "vcm-bridge", "format_version": 2}', "Upgrade"),
        ("manifest.json", '{"written_by": "vcm-bridge", "format_version": 1}', "holds no study"),
        ("summary.csv", None, "damaged"),
        ("replicates.csv", "scenario,replicate,method,status,message,warnings\n", "6 rows"),
    ],
)
def test_other_folders_are_refused(tmp_path, file, content, message):
    folder = shutil.copytree(FORMAT_1, tmp_path / "out")
    (folder / file).write_text(content) if content else (folder / file).unlink()
    with pytest.raises(vcm.DataError, match=message):
        vcm.Study.load(folder)
