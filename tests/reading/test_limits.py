import gzip
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from tests.reading.samples import build, read, visits
from vcm_bridge import DataError, UnsuitableMethodError, limits


def test_the_limits_are_well_above_real_use():
    limits.require_table(1_000_000, 100, "Rows", bytes_per_cell=0)
    limits.require_table(5_000, 50_003, "Columns", bytes_per_cell=0)


@pytest.mark.parametrize("name", ["v.csv", "v.csv.gz", "v.parquet", "v.xlsx", "v.dta"])
@pytest.mark.parametrize("kind", ["bytes", "rows", "columns", "cells"])
def test_each_limit_holds_for_each_format(tmp_path, monkeypatch, kind, name):
    frame = visits()
    writers = {".parquet": frame.to_parquet, ".xlsx": frame.to_excel, ".dta": frame.to_stata}
    writers.get((tmp_path / name).suffix, frame.to_csv)(tmp_path / name)
    monkeypatch.setitem(limits.LIMITS, kind, 4)
    with pytest.raises(DataError, match=f"too many {kind}"):
        read(tmp_path / name)


def test_a_small_file_that_unpacks_to_a_large_one_is_refused(tmp_path, monkeypatch):
    (tmp_path / "v.gz").write_bytes(gzip.compress(b"1,2,3\n" * 100_000))
    monkeypatch.setitem(limits.LIMITS, "bytes", 100_000)
    with pytest.raises(DataError, match="unpacked, has too many bytes"):
        read(tmp_path / "v.gz")


@pytest.mark.parametrize(
    ("start", "kind"), [(b"", "bytes"), (b"X\n\x00", "bytes"), (b"", "memory")]
)
def test_a_huge_packed_file_is_refused_from_its_start(tmp_path, monkeypatch, start, kind):
    member = gzip.compress(b"1.2345,2.3456,3.4567,4.5678\n" * 150_000)
    # A reader that went on for 170 MB would meet the damage, and say so instead.
    packed = gzip.compress(start) + member * 40 + b"damage" * (len(member) * 60)
    (tmp_path / "v.gz").write_bytes(packed)
    monkeypatch.setitem(limits.LIMITS, "bytes", 300_000_000 if kind == "bytes" else 10**10)
    monkeypatch.setitem(limits.LIMITS, "rows", 10**9)
    monkeypatch.setattr(limits, "available_memory", lambda: 5e9)
    with pytest.raises(DataError, match=rf"v.gz, unpacked, .*(many {kind}: about|GB of {kind})"):
        read(tmp_path / "v.gz")


def test_a_refusal_never_gives_the_same_figure_as_needed_and_as_available(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 7_840_000_000)
    with pytest.raises(UnsuitableMethodError, match=r"needs more memory than the 7\.84 GB"):
        limits.require_memory(7_841_000_000, "The fit", "Shrink it.")


def test_zstd_is_read_and_a_file_cut_short_is_refused(tmp_path):
    packed = pa.compress(visits().to_csv().encode(), "zstd", asbytes=True)
    (tmp_path / "v.csv.zst").write_bytes(packed)
    assert read(tmp_path / "v.csv.zst").digest == build(visits()).digest
    (tmp_path / "v.csv.zst").write_bytes(packed[:-20])
    with pytest.raises(DataError, match="cannot be unpacked"):
        read(tmp_path / "v.csv.zst")


def test_a_stray_cell_at_the_far_corner_of_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", "oops"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(DataError, match="XFD1048576"):
        read(tmp_path / "far.xlsx")


@pytest.mark.parametrize(
    "options", [{"interactions": "all"}, {"formula": ".^9999"}, {"formula": ". * ."}]
)
def test_too_many_terms_are_refused_before_they_are_made(options):
    wide = pd.DataFrame(np.eye(24, 700)).add_prefix("x")
    with pytest.raises(DataError, match="too many terms"):
        build(visits().join(wide), **options)


@pytest.mark.parametrize(
    ("membership", "folder", "names"),
    [
        ("0::/job/step", "job", "memory.max memory.current inactive_file"),
        (
            "4:memory:/job/step",
            "memory/job",
            "memory.limit_in_bytes memory.usage_in_bytes total_inactive_file",
        ),
    ],
)
def test_a_parent_control_group_limits_memory(tmp_path, monkeypatch, membership, folder, names):
    limit, usage, reclaimable = names.split()
    (tmp_path / folder / "step").mkdir(parents=True)
    for name, text in {
        "cgroup": membership,
        f"{folder}/step/{limit}": "max",
        f"{folder}/{limit}": "100000000",
        f"{folder}/{usage}": "70000000",
        f"{folder}/memory.stat": f"anon 5\n{reclaimable} 20000000",
    }.items():
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "CGROUP_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "CGROUP_ROOT", tmp_path)
    limits.require_memory(49e6, "The fit", "Shrink it.")
    with pytest.raises(UnsuitableMethodError, match=r"The fit needs about 0\.06 GB.* 0\.05 GB"):
        limits.require_memory(60e6, "The fit", "Shrink it.")


UNDER_A_CAP = """
import resource, numpy as np, pandas as pd, psutil, vcm_bridge as vcm
frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 200))).add_prefix("z")
frame = frame.assign(id=np.arange(4000) // 10, t=np.arange(4000) % 10)
roles = dict(subject="id", time="t", response="z0")
vcm.Panel.from_frame(frame, **roles)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 400_000_000,) * 2)
try:
    vcm.Panel.from_frame(frame, **roles, interactions="all")
except vcm.DataError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_an_expansion_that_cannot_fit_is_refused_under_a_real_cap():
    printed = subprocess.check_output([sys.executable, "-c", UNDER_A_CAP], text=True)
    assert "needs about 1.91 GB of memory" in printed
