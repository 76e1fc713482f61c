import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import DataError, VcmWarning

pytestmark = pytest.mark.filterwarnings("error")
FRAME = visits()
SITES = ["Oslo", "Bern", "Zürich"]
CODED = FRAME.assign(site=FRAME["site"].map(SITES.index) + 1, age=FRAME["age"].clip(upper=60))
COMPLETE = CODED.drop(index=[1, 6, 11])
LABELLED = COMPLETE.assign(site=pd.Categorical(FRAME["site"][COMPLETE.index], SITES))


@pytest.mark.parametrize("suffix", ["rds", "RData", "dta", "sav", "zsav"])
def test_labels_and_missing_codes_mean_the_same_from_every_program(saved_by_r, suffix):
    path = saved_by_r / f"coded.{suffix}"
    with pytest.raises(DataError, match="1 in 't', 1 in 'y', 1 in 'dose'"):
        read(path)
    panel = read(path, missing="drop")
    assert_same(panel, build(LABELLED))
    assert any("'age' is used as numbers" in note and "60 or older" in note for note in panel.notes)


@pytest.mark.parametrize("suffix", ["xpt", "sas7bdat"])
def test_sas_files_are_read(saved_by_r, suffix):
    panel, expected = read(saved_by_r / f"coded.{suffix}", missing="drop"), build(COMPLETE)
    pd.testing.assert_frame_equal(panel.to_frame(), expected.to_frame(), rtol=1e-14)


def test_a_label_and_its_code_both_name_a_level(saved_by_r):
    def load(**options):
        return read(saved_by_r / "coded.sav", missing="drop", **options)

    assert_same(load(filter="site != 'Bern'"), load(filter="site != 2"))
    assert_same(load(factors={"site": 2}), build(LABELLED, factors={"site": "Bern"}))
    assert_same(load().prepare(COMPLETE).take(np.ones(21, bool)), load().prepare(LABELLED))
    for plain in (build(COMPLETE), build(COMPLETE, factors="site")):
        assert_same(plain.align(load()), plain)


@pytest.mark.parametrize("column", ["y", "t", "dose", "site"])
@pytest.mark.parametrize("program", ["stata", "spss"])
def test_an_undeclared_code_that_looks_like_missing_earns_a_warning(tmp_path, column, program):
    frame, path = CODED.copy(), tmp_path / "data"
    frame.loc[: 3 if column == "site" else 0, column] = 98
    labels = {"site": dict(enumerate(SITES, start=1))}
    labels[column] = {**labels.get(column, {}), 98: "Don't know"}
    if program == "stata":
        frame.to_stata(path, value_labels=labels, version=118, write_index=False)
    else:
        pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    with pytest.warns(VcmWarning, match=f"'{column}' has 98 .* looks like a code for missing"):
        assert read(path).n_visits == 24
    kept = read(path, na_values="don't know", missing="drop")
    assert kept.n_visits == (frame[column] != 98).sum()


def test_spss_declares_text_missing_too_and_has_portable_files(tmp_path):
    frame = FRAME.replace({"Zürich": "ZZ"})
    pyreadstat.write_sav(frame, str(tmp_path / "v.sav"), missing_ranges={"site": ["ZZ"]})
    assert_same(read(tmp_path / "v.sav", missing="drop"), build(frame[frame["site"] != "ZZ"]))
    pyreadstat.write_por(frame, str(tmp_path / "v.por"))
    np.testing.assert_allclose(read(tmp_path / "v.por").z, build(frame).z)


def test_stata_years_are_numbers(tmp_path):
    years = FRAME.assign(t=2000 + FRAME["t"])
    dated = years.assign(t=pd.to_datetime(years["t"].astype(str), format="%Y"))
    dated.to_stata(tmp_path / "v.dta", convert_dates={"t": "ty"}, version=118)
    assert_same(read(tmp_path / "v.dta", filter="t >= 2007"), build(years[years["t"] >= 2007]))
