"""The table that a paper prints: methods as rows, Monte Carlo errors, and the best in bold."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from textwrap import wrap

import pandas as pd
from markupsafe import Markup

from vcm_bridge.evaluation.band_scoring import POOLED
from vcm_bridge.evaluation.study.pairing import Measured
from vcm_bridge.evaluation.study.plan import ELPDS, LOSSES, OF_SELECTION, Block
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.report.page import render
from vcm_bridge.report.study.tables import of_block
from vcm_bridge.report.study.wording import heading, with_error
from vcm_bridge.report.text import beyond_pdflatex, latex

_LOWEST_BEST = (*LOSSES.values(), "test_mse", "interval_score")
_HIGHEST_BEST = (*ELPDS, *OF_SELECTION)
_SHORT = {"sensitivity": "Sens.", "specificity": "Spec.", "coverage": "Cover."}
_INTRODUCTION = (
    "Means over R replicates, with Monte Carlo standard errors in brackets. The best is in bold, "
    "judged pair by pair on the replicates and covariates that both methods have."
)
_MARKS = {
    "†": "Some of the fits did not converge; their number follows the mark.",
    "‡": "Over fewer covariates than other rows: some bands were refused, or it is an oracle.",
    "*": "A plug-in density, from point estimates.",
    "§": "An oracle, which does not compete.",
}
_LABEL_WIDTH = 16
_MOST_ROWS = 40  # lines of a table that fit on a page
_MOST_ROOMY_COLUMNS = 8  # that fit across one at the usual size


@dataclass(frozen=True)
class Cell:
    text: str = ""
    error: str = ""
    best: bool = False
    mark: str = ""


@dataclass(frozen=True)
class MethodsTable:
    header: list[str]
    groups: dict[str, list[list[Cell]]]  # rows by scenario; a lone scenario has no title

    @property
    def notes(self) -> list[str]:
        marks = "".join(cell.mark for rows in self.groups.values() for row in rows for cell in row)
        return [_INTRODUCTION, *(f"{k} {text}" for k, text in _MARKS.items() if k in marks)]

    def write(self, folder: Path, name: str) -> Markup:
        """Save `tables/<name>.tex`, and return the HTML."""
        body = "\n".join(self._latex())
        needs = "needs the booktabs package, and compiles with pdfLaTeX."
        if foreign := beyond_pdflatex(body):
            needs = (
                "needs the booktabs package, and XeLaTeX or LuaLaTeX with fontspec and a font that "
                f"has these characters: {foreign}"
            )
        (folder / "tables").mkdir(exist_ok=True)
        (folder / "tables" / f"{name}.tex").write_text(f"% This table {needs}\n{body}\n", "utf-8")
        return render("methods_table.html", table=self, name=name, needs=needs)

    def _latex(self) -> Iterator[str]:
        """A long table is cut between scenarios, so that LaTeX can break the page there."""
        yield r"\begingroup"
        if len(self.header) > _MOST_ROOMY_COLUMNS:
            yield r"\scriptsize\setlength{\tabcolsep}{2pt}"
        pages: list[list[str]] = [[]]
        for title, rows in self.groups.items():
            lines = [r"\midrule"]
            if title:
                lines.append(
                    rf"\multicolumn{{{len(self.header)}}}{{l}}{{\emph{{{latex(title)}}}}} \\"
                )
            lines += (line for row in rows for line in _latex_lines(row))
            if pages[-1] and len(pages[-1]) + len(lines) > _MOST_ROWS:
                pages.append([])
            pages[-1] += lines
        stacks = [r"\\".join(map(latex, wrap(k, 8, break_long_words=False))) for k in self.header]
        for lines in pages:
            yield rf"\noindent\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}"
            yield from (r"\toprule", _latex_row([rf"\shortstack[r]{{{one}}}" for one in stacks]))
            yield from (*lines, r"\bottomrule", r"\end{tabular}\par\smallskip")
        yield rf"\noindent{{\footnotesize {latex(' '.join(self.notes))}\par}}"
        yield r"\endgroup"


def _latex_lines(row: list[Cell]) -> Iterator[str]:
    """The means, and below them their errors. A long label runs on into that second line."""
    label, *cells = row
    first, *rest = wrap(label.text, _LABEL_WIDTH, break_long_words=False, break_on_hyphens=False)
    yield _latex_row([latex(first + label.mark), *map(_latex_cell, cells)])
    if rest or any(cell.error for cell in cells):
        yield _latex_row([latex(" ".join(rest)), *(cell.error for cell in cells)])


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_cell(cell: Cell) -> str:
    text = latex(cell.text.replace("-", "−", 1) if cell.text.startswith("-") else cell.text)
    return (rf"\textbf{{{text}}}" if cell.best else text) + latex(cell.mark)


def methods_table(results: StudyResults, block: Block) -> MethodsTable:
    """A group of rows for each of the block's scenarios."""
    asked, summary = block.measures, of_block(results.summary, block).dropna(subset="mean")
    wanted = (LOSSES[asked.loss], "test_mse", *ELPDS, *OF_SELECTION, "coverage", "interval_score")
    measures = [name for name in (*wanted, *asked.own) if (summary.measure == name).any()]
    highest = dict.fromkeys([*_LOWEST_BEST, *asked.lowest_best], False)
    highest |= dict.fromkeys([*_HIGHEST_BEST, *asked.highest_best], True)
    groups = {}
    for label in (scenario.label for scenario in block.scenarios):
        rows, bands, means = (
            table[table.scenario == label] for table in (results.replicates, results.bands, summary)
        )
        found = Measured.of(rows, bands, measures)
        rivals = [method for method in found.values if method not in results.plan.oracles]
        best = {k: found.leaders(rivals, k, highest[k]) for k in measures if k in highest}
        groups[label if len(block.scenarios) > 1 else ""] = [
            _row(method, method not in rivals, means[means.method == method], measures, best)
            for method in found.values
        ]
    return MethodsTable(["Method", "R", *(_SHORT.get(k, heading(k)) for k in measures)], groups)


def _row(
    method: str, oracle: bool, means: pd.DataFrame, measures: list[str], best: dict[str, list[str]]
) -> list[Cell]:
    by_measure = {row.measure: row for row in means.itertuples()}

    def total(name: str) -> float:
        return by_measure[name].mean * by_measure[name].replicates if name in by_measure else 0

    marks = dict.fromkeys(POOLED, "‡" if oracle or total("no_band") else "")
    marks["elpd_own"] = "*" if total("plug_in") else ""
    unconverged = f"†{total('not_converged'):.0f}" if total("not_converged") else ""
    count = by_measure["ise"].replicates if "ise" in by_measure else 0
    cells = [Cell(method, mark="§" * oracle + unconverged), Cell(f"{count:,}")]
    for name in measures:
        if (row := by_measure.get(name)) is None:
            cells.append(Cell())
        else:
            text, _, error = with_error(row.mean, row.se).partition(" ")
            cells.append(Cell(text, error, method in best.get(name, ()), marks.get(name, "")))
    return cells
