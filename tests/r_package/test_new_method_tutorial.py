"""The tutorial on a new method runs in R alone, and bears out its prose."""

import re

import pandas as pd

from tests.report.typesetting import compiled_text
from tools.run_page import ROOT

RESULTS = """
writeLines(c(right$verdict, wrong$verdict), "verdicts.txt")
write.csv(mixing, "mixing.csv")
write.csv(summary(study), "study.csv")
write.csv(ranked$leaderboard, "leaderboard.csv")
"""


def test_a_sampler_goes_from_its_file_to_a_compiled_table(run_r, tmp_path):
    page = (ROOT / "docs" / "tutorials" / "new-method.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert {language for language, _ in blocks} == {"r"}
    (tmp_path / "page.R").write_text("".join(code for _, code in blocks) + RESULTS)
    printed = " ".join(run_r(tmp_path, "page.R").split())

    mixing, study, board = (
        pd.read_csv(tmp_path / f"{k}.csv") for k in ("mixing", "study", "leaderboard")
    )
    assert mixing.mixed.all() and "tau2" in set(mixing.term)
    assert (tmp_path / "verdicts.txt").read_text().split() == ["passed", "wrong"]
    assert """too high for "random effects' variance""" in printed
    means = study.dropna(subset="scale").pivot(index="scale", columns="measure", values="mean")
    assert means.ise[0.03] > 3 * means.ise[0.3] and means.tau2[3] > 2 * means.tau2[0.3]
    assert 0.6 < means.ise[3] / means.ise[0.3] < 1.4
    assert set(board.method[~board.stored]) == {"gibbs"} and board.stored.any()
    assert (tmp_path / "paper.pdf").exists()
    text = compiled_text(tmp_path, tmp_path / "paper.tex")
    assert "gibbs (scale = 0.03)" in text and text.count("gibbs") > 3
