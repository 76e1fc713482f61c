"""The suite's results as sentences, and as tables that are narrow enough for a journal's page."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from vcm_bridge.evaluation.suite.results import SuiteResults
from vcm_bridge.evaluation.suite.tasks import TASKS
from vcm_bridge.evaluation.suite.verifying import CLOSE
from vcm_bridge.report.text import joined, number

HEADINGS = {
    "loss": "Loss",
    "interval_score": "Interval score",
    "coverage": "Coverage",
    "f1": "F1",
    "elpd_own": "Own elpd",
    "elpd_common": "Common elpd",
    "relative_time": "Time",
    "ess_per_second": "ESS per second",
}
OVERALL = ("loss", "interval_score", "f1", "elpd_own", "elpd_common", "relative_time")
UNCONVERGED = "† Some of its fits did not converge."
_MARKS = {"†": UNCONVERGED, "‡": "‡ Some replicates or folds are lacking, so it is not ranked."}
# Each of a task's tables: the end of its name, its measures, and whether they are differences.
_TABLES = (
    ("", ("loss", "interval_score", "coverage", "f1"), False),
    ("-elpd", ("elpd_own", "elpd_common", "relative_time", "ess_per_second"), False),
    ("-paired", ("loss", "interval_score"), True),
    ("-paired-elpd", ("elpd_own", "elpd_common"), True),
)


def verdict(results: SuiteResults) -> list[str]:
    """Where the method stands, overall and task by task."""
    sentences = []
    if (checked := results.verification) is not None and results.ok:
        close = (checked["verdict"] == CLOSE).sum()
        how = f", {close} of them only within half a standard error" * bool(close)
        sentences.append(f"Verified: all {len(checked)} means agree with the stored ones{how}.")
    ranked = results.ranking.dropna(subset="rank")
    losses = results.leaderboard.query("measure == 'loss'").dropna(subset="rank")
    for own in ranked[~ranked["stored"]].itertuples():
        counts = losses.groupby("task").size()
        places = [
            f"{row.rank} of {counts[row.task]} on {row.task}"
            for row in losses[losses["method"] == own.method].itertuples()
        ]
        sentences.append(
            f"By loss, {own.method} ranks {own.rank} of {len(ranked)} overall: {joined(places)}."
        )
    return sentences


def ranking_table(results: SuiteResults) -> pd.DataFrame:
    """Each method's share of wins under each measure."""
    rows = results.ranking
    table = {
        "Rank": rows["rank"].astype(object).where(rows["rank"].notna(), ""),
        "Method": rows["method"] + np.where(rows["converged"] < 1, "†", ""),
        "Tasks": rows["tasks"],
    }
    for name in (name for name in OVERALL if rows[name].notna().any()):
        table[HEADINGS[name]] = ["" if np.isnan(one) else f"{one:.0%}" for one in rows[name]]
    return pd.DataFrame(table)


def task_tables(
    results: SuiteResults, task: str
) -> Iterator[tuple[str, pd.DataFrame, str, Sequence[int]]]:
    """The name, cells, caption and the method's own rows of each table. The least loss is first."""
    board = results.leaderboard[results.leaderboard["task"] == task]
    order = board[board["measure"] == "loss"].set_index("method")
    paired = results.differences.query("task == @task and method == @results.label")
    paired = paired.assign(method=paired["versus"], value=paired["difference"])
    count, parts = results.manifest["tasks"][task], TASKS[task].parts
    units = f"{count} {parts}" if TASKS[task].simulated else f"the subjects of {count} {parts}"
    for suffix, measures, is_paired in _TABLES:
        rows = (paired if is_paired else board).query("measure in @measures")
        if rows.empty:
            continue
        cells = rows.assign(cell=[_cell(row, count) for row in rows.itertuples()])
        cells = cells.pivot(index="method", columns="measure", values="cell")
        shown = order[order.index.isin(cells.index)]
        cells = cells.loc[shown.index, [name for name in measures if name in cells]].fillna("")
        table = cells.rename(columns=HEADINGS).reset_index(drop=True)
        table.insert(0, "Method", shown.index + np.where(shown["converged"] < 1, "†", ""))
        what = f"{results.label} less each rival, paired" if is_paired else "means"
        marks = [text for sign, text in _MARKS.items() if sign in table.to_string()]
        caption = " ".join([f"{task}: {what}, over {units}. Standard errors in brackets.", *marks])
        yield task + suffix, table, caption, list(np.flatnonzero(~shown["stored"]))


def _cell(row: pd.Series, count: int) -> str:
    if row.measure in ("relative_time", "ess_per_second"):
        text = number(float(f"{row.value:.2g}"), 2)
    elif row.measure in ("coverage", "f1"):
        text = f"{row.value:.2f}"
    else:
        text = with_error(row.value, row.se)
    return text + " ‡" * (row.n < count)


def with_error(value: float, se: float) -> str:
    """To the second digit of the standard error, which follows in brackets."""
    if not se > 0:
        return number(value)
    decimals = int(np.clip(1 - np.floor(np.log10(se)), 0, 4))
    text = f"{value:.{decimals}f} ({se:.{decimals}f})"
    return text if abs(value) < 1e5 else f"{value:.1e} ({se:.0e})"
