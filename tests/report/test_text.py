import csv
import re

import numpy as np
import pandas as pd
import pytest

from vcm_bridge.report.text import file_name, latex, number, read_csv, write_csv

TEXTS = [
    "=SUM(A1)",
    "+1",
    "-x",
    "@a",
    " =1",
    "'=1",
    "it's",
    "NA",
    "007",
    "",
    'a,"b"',
    "名前",
    "../x",
]


def test_csv_holds_no_formula_and_reads_back_exactly(tmp_path):
    frame = pd.DataFrame({"term": TEXTS, "value": -np.sqrt(np.arange(len(TEXTS)) + 2)})
    write_csv(frame, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert not any(row["term"].lstrip().startswith(tuple("=+-@")) for row in rows)
    assert all(row["value"].startswith("-") for row in rows)
    pd.testing.assert_frame_equal(read_csv(tmp_path / "a.csv", ("term",)), frame, rtol=1e-14)


def test_latex_escapes_each_special_sign_once():
    assert latex("a_b & 5% $x$\n\\input{f}") == r"a\_b \& 5\% \$x\$ \textbackslash{}input\{f\}"


def test_file_names_are_plain_and_distinct():
    names = [file_name(text) for text in [*TEXTS[:9], "名", "前", "../x", "A", "a", "x" * 300]]
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]{0,60}", name) for name in names)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.35, "0.350"),
        (0.9999, "1.00"),
        (-12345.6, "-12,346"),
        (2.5e-7, "2.5e-07"),
        (0.0, "0"),
        (np.nan, ""),
    ],
)
def test_numbers_keep_three_digits(value, text):
    assert number(value) == text
