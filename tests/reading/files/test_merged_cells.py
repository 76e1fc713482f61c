import zipfile

import openpyxl
import pytest

from tests.reading.samples import assert_same, build, read, visits

FRAME = visits()


@pytest.mark.parametrize(("top", "left"), [(0, 0), (3, 2)])
def test_merged_cells_hold_the_value_that_they_show(tmp_path, top, left):
    path = tmp_path / "merged.xlsx"
    FRAME.to_excel(path, index=False, startrow=top, startcol=left)
    book = openpyxl.load_workbook(path)
    if top:
        book.active.cell(2, left + 1, "A trial")
        book.active.merge_cells(None, 2, left + 1, 2, left + 6)
    for first in range(top + 2, top + 26, 4):
        for column in (left + 1, left + 4, left + 5):
            book.active.merge_cells(None, first, column, first + 3, column)
    book.save(path)
    assert_same(read(path), build(FRAME))


def test_a_name_merged_over_its_times_heads_a_series(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "y"])
    book.active.append([None, 0, 7, 14, 28])
    for name, own in FRAME.groupby("id"):
        book.active.append([name, *own["y"]])
    book.active.merge_cells("A1:A2")
    book.active.merge_cells("B1:E1")
    book.save(tmp_path / "wide.xlsx")
    assert_same(read(tmp_path / "wide.xlsx", layout="wide"), build(FRAME, covariates=[]))


def test_open_document_has_merged_cells_too(tmp_path):
    def cell(text, spans=""):
        inner = f"<text:p>{text}</text:p>"
        return f'<table:table-cell office:value-type="string" {spans}>{inner}</table:table-cell>'

    rows = [
        cell("id") + cell("t") + cell("y"),
        cell("a", 'table:number-rows-spanned="2"') + cell(1) + cell(0.5),
        "<table:covered-table-cell/>" + cell(2) + cell(0.7),
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "v.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="S">{body}</table:table>'
            "</office:document-content>",
        )
    assert read(tmp_path / "v.ods").to_frame()["id"].tolist() == ["a", "a"]
