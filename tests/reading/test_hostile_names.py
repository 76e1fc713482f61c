"""Names and labels stay text, from a file through R to every output."""

import csv
import re
from html import unescape

import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.cli.app import main

pytestmark = pytest.mark.usefixtures("short_chains")

NAMES = [
    "<script>alert(1)</script>",
    "=SUM(A1)",
    r"$\nosuch{x}$ 5% a_b #1 & ~^",
    "`); file.create('ran'); (`",
    'say "hi", [/bold]',
    "../../рост 身長",
    "_hidden",
]
SUBJECT, TIME, RESPONSE = "<b>who</b>", r"$\when", "@y_$^$<img src=x>"
LEVEL = "+<i>$_$</i>"
TERMS = [*NAMES, f"-site[{LEVEL}]"]
METHODS = ["two-stage", "mgcv"]  # mgcv is the one that has R build a formula


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("hostile")
    design = vcm.Design(n_subjects=40, n_times=6, n_invariant=5, n_varying=2, n_active=2)
    frame = design.generate(0).to_frame()
    frame["site"] = np.where(frame["subject"] % 2, LEVEL, "+")
    frame["subject"] = "=<u>" + frame["subject"].astype(str)
    frame.columns = [SUBJECT, TIME, RESPONSE, *NAMES, "-site"]
    frame.to_csv(root / "visits.csv", index=False)
    shown = ",".join('"' + term.replace('"', '""') + '"' for term in TERMS)
    arguments = [
        *("compare", "visits.csv", "--subject", SUBJECT, "--time", TIME, "--response", RESPONSE),
        *("--methods", ",".join(METHODS), "--terms", shown, "--out", "a/b/out"),
        *("--folds", "2", "--option", "mgcv.n_basis=4", "--option", "mgcv.subject_basis=3"),
    ]
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stopped:
        patch.chdir(root)
        main(arguments)
    assert not stopped.value.code
    return root / "a" / "b" / "out"


def test_every_method_returns_every_name_unchanged(folder):
    curves = vcm.Comparison.load(folder).curves
    for method in METHODS:
        assert set(curves.loc[curves["method"] == method, "term"]) == {"(Intercept)", *TERMS}


def test_no_file_is_written_elsewhere_or_under_an_odd_name(folder):
    root = folder.parents[2]
    written = [path for path in root.rglob("*") if path.is_file() and path.name != "visits.csv"]
    assert any(path.suffix == ".pdf" for path in written)
    for path in written:
        assert folder in path.parents
        assert re.fullmatch(r"[a-z0-9][a-z0-9._-]*", path.name)


def test_the_page_shows_the_names_and_gains_no_element(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    for markup in ("<script>alert", "<b>who", "<img src=x", "<i>$", "<u>"):
        assert markup not in page
    assert all(name in unescape(page) for name in (*TERMS, SUBJECT, TIME, RESPONSE))


def test_no_cell_is_a_spreadsheet_formula(folder):
    cells = set()
    for path in folder.rglob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells.update(cell for row in csv.reader(file) for cell in row)
    assert "'=SUM(A1)" in cells
    assert not [cell for cell in cells if re.match(r"[=@+-](?![\d.e+-]+$)", cell)]


def test_latex_gets_no_command_from_a_name(folder):
    tables = "".join(path.read_text(encoding="utf-8") for path in folder.glob("tables/*.tex"))
    assert r"\$\textbackslash{}nosuch\{x\}\$ 5\% a\_b \#1 \&" in tables
    assert r"\nosuch" not in tables
    assert r"\when" not in tables
