import re

import pandas as pd

import vcm_bridge as vcm
from tests.evaluation.study.support import LeastSquares, small_spec
from tests.report.typesetting import compiled_text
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


def test_wide_long_and_wordy_tables_fit_the_page_and_lose_nothing(tmp_path):
    numbers = {f"Measure {j}": [f"-{j}.{k:03d} (0.012)" for k in range(50)] for j in range(9)}
    names = [f"a_rather_long_name_of_a_method_{k} (not converged)" for k in range(50)]
    Page(tmp_path).table("wide", pd.DataFrame({"Method": names, **numbers}), "Wide.")
    words = pd.DataFrame({"Method": ["50% & $x"], "Message": ["It said so. " * 40]})
    Page(tmp_path).table("wordy", words, "Wordy.")
    text = compiled_text(tmp_path)
    assert all(f"−{j}.{k:03d} (0.012)" in text for j in range(9) for k in range(50))
    assert text.count("said") == 40 and "50% & $x" in text


def test_a_studys_tables_compile_with_the_labels_of_a_paper(tmp_path):
    def generator(seed, rho):
        return vcm.Design(
            n_subjects=20, n_times=6, n_invariant=3, n_active=1, correlation=rho
        ).generate(seed)

    methods = {"least squares": (LeastSquares, {"n_basis": [1, 3]}), "ridge": "ridge"}
    changes = {"generator": generator, "design": {"rho": [0.0, 0.5]}, "fresh_subjects": True}
    vcm.study(small_spec(methods=methods, **changes), out=tmp_path)
    text, source = compiled_text(tmp_path), (tmp_path / "tables" / "methods.tex").read_text()
    assert "ρ = 0.5" in text and "rho" not in text and "least squares (n basis = 3)" in text
    assert "scriptsize" not in source
    assert max(map(len, re.findall(r"tabular}{(\w+)", source))) <= 5
