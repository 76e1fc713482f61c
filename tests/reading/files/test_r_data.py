import gzip
import re
import shlex
import subprocess
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import DataError, VcmError, VcmWarning, read_panel
from vcm_bridge.reading.files.formats import read_table
from vcm_bridge.reading.options import DataOptions

pytestmark = pytest.mark.filterwarnings("error")
FRAME = visits()
DATED = FRAME.assign(t=pd.Timestamp("2024-01-05") + pd.to_timedelta(FRAME["t"], "D"))


def test_every_data_frame_of_three_packages_has_the_values_that_r_holds(saved_by_r):
    files = sorted((saved_by_r / "packages").glob("*.rds"))
    assert {file.name.split("-")[0] for file in files} == {"datasets", "nlme", "lme4"}
    assert len(files) > 80
    for file in files:
        table = read_table(file, DataOptions())
        held = pd.read_csv(file.with_suffix(".csv"), dtype=object, keep_default_na=False)
        assert [name for name in table.columns if name != "(row names)"] == list(held), file.name
        for name, texts in held.items():
            found, absent = pd.Series(table.cells(name)), texts == "(missing)"
            assert found.isna().tolist() == absent.tolist(), (file.name, name)
            if found.dtype.kind == "M":  # R holds a Date as days since 1970
                found = (found - pd.Timestamp(0)) / pd.Timedelta(days=1)
            expected = [float.fromhex(t) if re.match("-?0x", t) else t for t in texts[~absent]]
            assert found[~absent].tolist() == expected, (file.name, name)


@pytest.mark.parametrize(
    "name",
    "workspace.RData workspace-text.RData workspace-2.RData grouped.rds attributes.rds s4.rds "  # noqa: SIM905
    "nested.rds list.rds latin1.rds lazy.rds native.rds".split(),
)
def test_a_data_frame_is_read_whatever_surrounds_it(saved_by_r, name):
    assert_same(read(saved_by_r / name), build(FRAME))


def test_what_cannot_be_read_is_named_with_its_class_and_blocks_nothing(saved_by_r):
    with pytest.warns(VcmWarning, match="'fits', of class list; 'z', of class complex"):
        assert_same(read(saved_by_r / "unreadable.rds"), build(FRAME))
    with pytest.raises(DataError, match="'fits' is of class list"):
        read(saved_by_r / "unreadable.rds", covariates="fits")
    with pytest.raises(DataError, match="'mixed' of class lme"):
        read(saved_by_r / "workspace.RData", sheet="mixed")
    with pytest.raises(DataError, match="no table, but an object of class lm"):
        read(saved_by_r / "model.rds")


@pytest.mark.parametrize(
    "name",
    ["POSIXlt.rds", "zone.rds", "strptime.rds", "IDate.rds", "chron.rds", "spss.sav", "sas.xpt"],
)
def test_every_class_of_dates_gives_the_same_days(saved_by_r, name):
    panel = read(saved_by_r / f"time-{name}")
    assert panel.dated
    assert_same(panel, build(DATED))


@pytest.mark.parametrize("name", ["difftime.rds", "hms.rds", "Duration.rds", "hours.sav"])
def test_durations_count_days(saved_by_r, name):
    assert_same(read(saved_by_r / f"time-{name}"), build(FRAME))


def test_a_year_and_month_is_its_first_day(saved_by_r):
    months = (pd.Period("2024-01") + FRAME["t"]).map(lambda month: month.start_time)
    assert_same(read(saved_by_r / "time-yearmon.rds"), build(FRAME.assign(t=months)))


def test_the_text_na_is_text_where_the_file_marks_missing_itself(saved_by_r, tmp_path):
    frame = FRAME.replace({"Oslo": "NA"})
    frame.to_parquet(tmp_path / "v.parquet")
    for path in (saved_by_r / "text-na.rds", tmp_path / "v.parquet"):
        panel = read(path)
        assert panel.column("site[NA]").sum() == panel.prepare(frame).column("site[NA]").sum() == 8
        assert read(path, na_values="NA", missing="drop").n_visits == 16


def test_matrix_columns_are_curves(saved_by_r):
    assert_same(read(saved_by_r / "matrix.rds", layout="wide"), build(FRAME))
    bare = read(saved_by_r / "matrix-bare.rds", layout="wide", subject="(row names)")
    assert_same(bare, build(FRAME.assign(t=FRAME["t"].rank(method="dense"))))


def test_the_flags_that_the_error_gives_for_repeated_scans_work(saved_by_r):
    with pytest.raises(DataError, match="--layout wide") as refused:
        read_panel(saved_by_r / "scans.rds", response="y")
    words = shlex.split(str(refused.value).split(": ")[-1])
    options = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    with pytest.warns(VcmWarning, match="incomplete curves.*'other'"):
        panel = read_panel(saved_by_r / "scans.rds", **options)
    assert (panel.n_subjects, panel.n_clusters, panel.terms[1:]) == (6, 3, ("age", "dose"))
    first = read(saved_by_r / "scans.rds", layout="wide", filter="visit == 1", covariates="age")
    assert first.n_subjects == 3
    with pytest.raises(DataError, match="--subject id,visit --cluster id"):
        read(saved_by_r / "scans.rds", layout="wide")


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_file_gives_a_panel_or_one_of_our_errors(saved_by_r, tmp_path):
    content = gzip.decompress((saved_by_r / "attributes.rds").read_bytes())
    rng, path = np.random.default_rng(0), tmp_path / "damaged.rds"
    for place in rng.integers(len(content), size=30):
        path.write_bytes(content[:place] + rng.bytes(2) + content[place + 2 :])
        with suppress(VcmError):
            assert np.isfinite(read(path).response).all()
        path.write_bytes(content[:place])
        with pytest.raises(DataError):
            read(path)


@pytest.fixture(scope="module")
def coded_by_r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coded_by_r")
    visits().to_csv(folder / "visits.csv", index=False)
    code = """d <- read.csv("visits.csv")
        d$id <- as.character(1234567890123400 + match(d$id, unique(d$id)))
        d$based <- d$last <- d$summed <- factor(rep(c("a", "b", "c"), each = 4, length = 24))
        contrasts(d$based) <- contr.treatment(levels(d$based), base = 2)
        contrasts(d$last) <- "contr.SAS"
        contrasts(d$summed) <- contr.sum(3)
        d$ranked <- as.ordered(d$based)
        saveRDS(d, "coded.rds")
        save(d, file = "coded.RData", compress = FALSE)"""
    subprocess.run(["Rscript", "-e", code], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize(
    ("name", "levels", "noted"),
    [("based", "ac", False), ("last", "ab", False), ("summed", "bc", True), ("ranked", "bc", True)],
)
def test_contrasts_set_the_reference_or_earn_a_note(coded_by_r, name, levels, noted):
    panel = read(coded_by_r / "coded.rds", formula=name)
    assert panel.terms[1:] == tuple(f"{name}[{level}]" for level in levels)
    assert any("contrasts" in note for note in panel.notes) == noted


def test_long_ids_keep_every_digit_also_under_zstd(coded_by_r):
    packed = pa.compress((coded_by_r / "coded.RData").read_bytes(), "zstd", asbytes=True)
    (coded_by_r / "packed.RData").write_bytes(packed)
    panel = read(coded_by_r / "packed.RData", covariates=[])
    assert sorted(panel.subjects) == [f"123456789012340{k}" for k in range(1, 7)]
