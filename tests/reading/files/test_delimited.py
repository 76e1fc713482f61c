import gzip
import unicodedata

import pandas as pd
import pytest

from tests.reading.samples import assert_same, build, read, visits
from vcm_bridge import VcmError, VcmWarning

FRAME = visits()
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
DATED = FRAME.assign(t=pd.Timestamp("2024-01-05") + pd.to_timedelta(FRAME["t"], "D"))
GROUPED = FRAME.assign(dose=FRAME["dose"].map("{:,}".format))
SAVED_FORMS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands commas": GROUPED.to_csv(index=False),
    "thousands points": GROUPED.to_csv(index=False, sep=";").translate(str.maketrans(".,", ",.")),
    "thousands spaces": GROUPED.to_csv(index=False, sep=";").replace(",", "\u202f"),
    "typeset minus": CLEAN.replace("-", "−"),
    "sep line": "sep=;\n" + FRAME.to_csv(index=False, sep=";"),
    "title": "Trial 4, all sites\nid,see the protocol\n\n" + CLEAN,
    "padded title": "Trial 4,,,,,\n,,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "trailing commas": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "letter case": "ID,T,Y,age,site,dose\n" + BODY,
    "write.csv": FRAME.to_csv(quoting=2),
    "write.table": FRAME.to_csv(sep=" ", index_label=False),
    "written twice by R": FRAME.to_csv(index_label="X"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "visits.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_saved_form_gives_the_clean_panel(saved, form):
    assert_same(read(saved(SAVED_FORMS[form])), build(FRAME))


def test_a_code_page_is_guessed_aloud_unless_a_name_or_option_settles_it(saved):
    with pytest.warns(VcmWarning, match="Zürich.*encoding"):
        assert_same(read(saved(CLEAN.encode("cp1252"))), build(FRAME))
    russian = CLEAN.replace("Zürich", "Тверь")
    assert "site[Тверь]" in read(saved(russian.encode("cp1251")), encoding="cp1251").terms
    renamed = saved(russian.replace(",y,", ",рост,").encode("cp1251"))
    assert "site[Тверь]" in read(renamed, response="Рост").terms


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "NULL", ".", "-", "#N/A", "-999"])
def test_spellings_of_missing(saved, spelling):
    gappy = FRAME.assign(dose=FRAME["dose"].mask(FRAME.index == 3))
    path = saved(gappy.to_csv(index=False, na_rep=spelling))
    assert_same(read(path, missing="drop", na_values=[-999]), build(FRAME.drop(index=3)))


def test_ids_are_text(saved):
    ids = ["007", "7", "7.0", "NA", "1e3", "1000"]
    path = saved(FRAME.replace(dict(zip(FRAME["id"].unique(), ids, strict=True))).to_csv())
    with pytest.warns(VcmWarning, match="'NA' in column 'id'"):
        assert set(read(path).subjects) == set(ids)
    with pytest.raises(VcmError, match="'id' has missing values in line 3"):
        read(saved("id,t,y\n1,0,2\nNA,0,3\n"))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y-%m-%dT01:00:00+01:00",
        "%Y/%m/%d",
        "%d.%m.%y",
        "%d-%b-%y",
        "%d/%m/%Y",
        "%m/%d/%y 12:00 AM",
        "%d%b%Y",
        "%A, %B %d, %Y",
    ],
)
def test_dates_are_times(saved, form):
    assert_same(read(saved(DATED.to_csv(index=False, date_format=form))), build(DATED))


def test_ambiguous_dates_need_their_order(saved):
    early = DATED[DATED["t"].dt.day <= 12]
    path = saved(early.to_csv(index=False, date_format="%d/%m/%Y"))
    with pytest.raises(VcmError, match=r"'05/01/2024' in line 2.*date_order"):
        read(path)
    assert_same(read(path, date_order="dmy"), build(early))
    packed = saved(early.to_csv(index=False, date_format="%Y%m%d"))
    assert_same(read(packed, date_order="ymd"), build(early))


def test_an_ambiguous_mark_needs_the_option(saved):
    path = saved("id;t;y\na;1;1.250\na;2;2.500\n")
    with pytest.raises(VcmError, match=r"'1\.250' in line 2.*decimal"):
        read(path)
    assert read(path, decimal=",").response.tolist() == [1250, 2500]
    assert read(path, decimal=".").response.tolist() == [1.25, 2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER, "no rows"),
        ("Title\n\n" + CLEAN + "s9,0,1.5,40,Oslo,pending\n", "'dose' has 'pending' in line 28"),
        (CLEAN + 's9,0,"1,5",40,Oslo,2\n', "'y' has '1,5' in line 26"),
        (CLEAN + "Source: the registry\n", "line 26 has 1 cells"),
        (CLEAN + "s9,0,1,5,40,Oslo,2\n", "line 26 has 7 cells"),
        (CLEAN + CLEAN, "'t' has 't' in line 26"),
        (CLEAN.replace("s2,7", 's2,"7'), "line 11 "),
        ('id,t,y,remark\na,0,1,"tall\na,1,2,\na,2,3,\n', "line 2 .*swallowed"),
        (DATED.to_csv(index=False, date_format="%y-%m-%d"), "day first or the year first"),
        (HEADER.replace("age", "") + "\n" + BODY, "has values but no name"),
        (CLEAN.encode() + "s9,0,1,4,Gävle,2".encode("cp1252"), "partly like UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "not plain text"),
        (gzip.compress(CLEAN.encode())[:-20], "cannot be unpacked"),
        (DATED.to_csv(index=False).replace("02-02", "02-31"), "'2024-02-31' in line 5"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_faulty_file_gets_its_cause_named(saved, content, message):
    with pytest.raises(VcmError, match=message):
        read(saved(content))
