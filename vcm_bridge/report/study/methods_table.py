"""The table that a paper prints: methods as rows, Monte Carlo errors, and the best in bold."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from markupsafe import Markup

from vcm_bridge.evaluation.band_scoring import POOLED
from vcm_bridge.evaluation.study.pairing import Measured
from vcm_bridge.evaluation.study.plan import ELPDS, LOSSES, OF_SELECTION, Block
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.report.page import render
from vcm_bridge.report.study.labels import method_names, scenario_name
from vcm_bridge.report.study.tables import of_block
from vcm_bridge.report.study.wording import heading, with_error
from vcm_bridge.report.tabular import Cell, Row, tabulars
from vcm_bridge.report.text import beyond_pdflatex, joined, latex

_LOWEST_BEST = (*LOSSES.values(), "test_mse", "interval_score")
_HIGHEST_BEST = (*ELPDS, *OF_SELECTION)
_INTRODUCTION = (
    "Means over {} replicates, with Monte Carlo standard errors in brackets. The best is in bold, "
    "judged pair by pair on the replicates and covariates that both methods have."
)
_MARKS = {
    "‡": "Over fewer covariates than other rows: some bands were refused, or it is an oracle.",
    "*": "A plug-in density, from point estimates.",
    "§": "An oracle, which does not compete.",
}


@dataclass(frozen=True)
class Part:
    """The measures of one kind. A lone scenario's rows have no title."""

    header: list[str]
    groups: dict[str, list[list[Cell]]]  # rows by scenario
    n_keys: int

    def latex(self) -> str:
        rows: list[Row] = []
        for title, own in self.groups.items():
            rows += [title] if title else []
            rows += own
        return tabulars(self.header, rows, [j > 0 for j in range(len(self.header))], self.n_keys)


@dataclass(frozen=True)
class MethodsTable:
    parts: dict[str, Part]  # by the ending of its file's name
    replicates: str  # their number, or the heading of their column
    unconverged: str  # the note that counts such fits

    def notes(self, parts: Sequence[Part]) -> str:
        """What a reader of these parts must be told."""
        rows = [row for part in parts for own in part.groups.values() for row in own]
        marks = "".join(cell.mark for row in rows for cell in row)
        said = (
            f"{k} {text}" for k, text in {"†": self.unconverged, **_MARKS}.items() if k in marks
        )
        return " ".join([_INTRODUCTION.format(self.replicates), *said])

    def write(self, folder: Path, name: str) -> Markup:
        """Save `tables/<name>.tex`, and each part in a file of its own. Return the HTML."""
        everything = list(self.parts.values())
        for ending, part in self.parts.items():
            self._save(folder / "tables" / f"{name}-{ending}.tex", [part])
        needs = self._save(folder / "tables" / f"{name}.tex", everything)
        notes = self.notes(everything)
        return render("methods_table.html", parts=self.parts, notes=notes, name=name, needs=needs)

    def _save(self, path: Path, parts: Sequence[Part]) -> str:
        notes = rf"\noindent\parbox{{\linewidth}}{{\footnotesize {latex(self.notes(parts))}}}\par"
        body = "\n\\par\\medskip\n".join([*(part.latex() for part in parts), notes])
        needs = "needs the booktabs package, and compiles with pdfLaTeX."
        if foreign := beyond_pdflatex(body):
            needs = (
                "needs the booktabs package, and XeLaTeX or LuaLaTeX with fontspec and a font that "
                f"has these characters: {foreign}"
            )
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"% This table {needs}\n{body}\n", "utf-8")
        return needs


def methods_table(results: StudyResults, block: Block) -> MethodsTable:
    """A part for each kind of measure, with a group of rows for each of the block's scenarios."""
    asked, summary = block.measures, of_block(results.summary, block).dropna(subset="mean")
    kinds = {
        "accuracy": (LOSSES[asked.loss], "test_mse", *ELPDS),
        "selection": OF_SELECTION,
        "bands": ("coverage", "interval_score"),
        "own": asked.own,
    }
    measures = [name for kind in kinds.values() for name in kind if name in set(summary.measure)]
    groups = {
        scenario_name(block, one): _rows(results, block, one.label, measures)
        for one in block.scenarios
    }
    counts = {row["R"].text for rows in groups.values() for row in rows}
    keys = ["Method"] if len(counts) == 1 else ["Method", "R"]
    parts: dict[str, Part] = {}
    for ending, kind in kinds.items():
        if (own := [name for name in kind if name in measures]) or not parts:
            shown = {
                # A method without these measures is left out, but one that failed shows at first.
                title: [
                    [*(row[key] for key in keys), *(row.get(f":{name}", Cell()) for name in own)]
                    for row in rows
                    if not parts or any(f":{name}" in row for name in own)
                ]
                for title, rows in groups.items()
            }
            filled = {title: rows for title, rows in shown.items() if rows}
            parts[ending] = Part([*keys, *map(heading, own)], filled, len(keys))
    replicates = counts.pop() if len(counts) == 1 else "R"
    return MethodsTable(parts, replicates, _unconverged(summary, method_names(results.plan)))


def _unconverged(summary: pd.DataFrame, names: dict[str, str]) -> str:
    rows = summary[summary.measure == "not_converged"]
    totals = rows.assign(count=rows["mean"] * rows.replicates).groupby("method", sort=False)
    listed = [
        f"{count:,.0f} of {total:,} for {names[str(method)]}"
        for method, count, total in totals[["count", "replicates"]].sum().itertuples()
        if count
    ]
    return f"Fits that did not converge, and still count: {joined(listed)}." if listed else ""


def _rows(
    results: StudyResults, block: Block, scenario: str, measures: list[str]
) -> list[dict[str, Cell]]:
    """For each method, its cells under "Method", "R" and ":<measure>"."""
    rows, bands, means = (
        table[table.scenario == scenario]
        for table in (results.replicates, results.bands, results.summary.dropna(subset="mean"))
    )
    highest = dict.fromkeys([*_LOWEST_BEST, *block.measures.lowest_best], False)
    highest |= dict.fromkeys([*_HIGHEST_BEST, *block.measures.highest_best], True)
    found, names = Measured.of(rows, bands, measures), method_names(results.plan)
    rivals = [method for method in found.values if method not in results.plan.oracles]
    best = {k: found.leaders(rivals, k, highest[k]) for k in measures if k in highest}
    sizes = means["mean"].abs()[means["mean"] != 0].groupby(means.measure).median()
    means = means.assign(typical=means.measure.map(sizes).fillna(1.0))
    return [
        _row(
            names[method],
            method not in rivals,
            means[means.method == method],
            {name for name, leaders in best.items() if method in leaders},
        )
        for method in found.values
    ]


def _row(name: str, oracle: bool, means: pd.DataFrame, leads: set[str]) -> dict[str, Cell]:
    by_measure = {row.measure: row for row in means.itertuples()}

    def happened(measure: str) -> bool:
        return measure in by_measure and by_measure[measure].mean > 0

    marks = dict.fromkeys(POOLED, "‡" if oracle or happened("no_band") else "")
    marks["elpd_own"] = "*" * happened("plug_in")
    count = by_measure["ise"].replicates if "ise" in by_measure else 0
    cells = {
        "Method": Cell(name, mark="§" * oracle + "†" * happened("not_converged")),
        "R": Cell(f"{count:,}"),
    }
    for measure, row in by_measure.items():
        text, _, error = with_error(row.mean, row.se, row.typical).partition(" ")
        cells[f":{measure}"] = Cell(text, error, measure in leads, marks.get(measure, ""))
    return cells
