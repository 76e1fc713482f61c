import pandas as pd

from vcm_bridge.report.page import Page


def typeset(folder, columns):
    Page(folder).table("table", pd.DataFrame(columns), "A caption.")
    return (folder / "tables" / "table.tex").read_text(encoding="utf-8")


def test_numbers_get_minus_signs_and_names_keep_their_hyphens(tmp_path):
    tex = typeset(tmp_path, {"Method": ["two-stage", "-1a"], "Lead": ["-0.5 (1e-05)", "≤ 2"]})
    assert r"two-stage & $-$0.5 (1e-05) \\" in tex
    assert r"-1a & $\le$ 2 \\" in tex


def test_only_a_wide_table_breaks_its_headings(tmp_path):
    wide = {f"Coverage of curve {j}": [0.95] for j in range(6)}
    assert r"\shortstack[r]{Coverage\\of curve 5}" in typeset(tmp_path, wide)
    assert "shortstack" not in typeset(tmp_path, {"Coverage of curve 5": [0.95]})
