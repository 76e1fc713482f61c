"""The whole ranking in one figure."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vcm_bridge.evaluation.suite.leaderboard import standing
from vcm_bridge.evaluation.suite.results import SuiteResults
from vcm_bridge.evaluation.suite.tasks import TASKS
from vcm_bridge.plotting.figure_text import legible
from vcm_bridge.report.suite.tables import HEADINGS, OVERALL

CAPTION = (
    "Left: each method's rank by loss on each task. Bold ranks are within two paired standard "
    "errors of the best. Right: the percentage of the other methods that it beats, averaged over "
    "tasks. Darker is better. Methods below a black line are ranked on under half of the tasks. "
    "Marks: some fits did not converge (†), or failed (×); the method does not suit the task (–), "
    "or is not yet stored in full (?); the task is new to this project (*)."
)
_SIGNS = {"unsuitable": "–", "not stored": "?", "not run": "", "": ""}  # any other is a failure
_OWN = "#b3261e"


def ranking_figure(results: SuiteResults) -> Figure:
    """A row per method, the best first; a column per task, and then one per measure."""
    ranking, tasks = results.ranking.set_index("method"), list(results.manifest["tasks"])
    measures = [name for name in OVERALL if ranking[name].notna().any()] or ["loss"]
    board = results.leaderboard.assign(standing=standing(results.leaderboard))
    losses = board[board["measure"] == "loss"].set_index(["method", "task"])
    widths = [max(len(tasks), 2), len(measures)]
    size = min(7.2, 1.9 + 0.42 * sum(widths)), 1.3 + 0.2 * len(ranking)
    figure = Figure(figsize=size, layout="constrained")
    left, right = figure.subplots(
        1, 2, sharey=True, width_ratios=widths, gridspec_kw={"wspace": 0.04}
    )
    shares = losses["standing"].unstack().reindex(index=ranking.index, columns=tasks)
    _shade(left, shares, [task + "*" * TASKS[task].new for task in tasks], "Rank by loss")
    _shade(right, ranking[measures], [HEADINGS[name] for name in measures], "Methods beaten, %")
    gaps = results.gaps.set_index(["method", "task"])["status"].to_dict()
    for (row, column), share in np.ndenumerate(shares):
        place = ranking.index[row], tasks[column]
        if place in losses.index and pd.notna((found := losses.loc[place])["rank"]):
            text = f"{found['rank']}{'†' * bool(found['converged'] < 1)}"
            _write(left, row, column, text, share, found["near_best"])
        else:  # an alternative estimate has the gaps of the run that it comes from
            status = gaps.get(place) or gaps.get((place[0].rpartition(" (")[0], place[1]), "")
            _write(left, row, column, _SIGNS.get(status, "×"), share)
    for (row, column), share in np.ndenumerate(ranking[measures]):
        _write(right, row, column, "" if np.isnan(share) else f"{100 * share:.0f}", share)
    left.set_yticks(range(len(ranking)), [legible(name, 30) for name in ranking.index], fontsize=8)
    if 0 < (count := ranking["rank"].count()) < len(ranking):
        for axis in (left, right):
            axis.axhline(count - 0.5, color="#1d232b", lw=0.8)
    for row in np.flatnonzero(~ranking["stored"]):
        left.get_yticklabels()[row].set(color=_OWN, fontweight="bold")
        for axis in (left, right):
            axis.axhspan(row - 0.5, row + 0.5, fill=False, color=_OWN, lw=1.2, clip_on=False)
    return figure


def _shade(axis: Axes, shares: pd.DataFrame, names: list[str], title: str) -> None:
    rows, columns = (np.arange(count + 1) - 0.5 for count in shares.shape)
    colours = colormaps["Blues"].with_extremes(bad="white")
    values = shares.to_numpy(float)
    axis.pcolormesh(columns, rows, values, cmap=colours, vmin=-0.1, vmax=1.15, ec="white", lw=0.6)
    axis.set_xticks(range(len(names)), names, rotation=90, fontsize=8)
    axis.set_title(title, fontsize=9)
    axis.set_ylim(rows[-1], rows[0])
    axis.tick_params(length=0)
    axis.spines[:].set_visible(False)


def _write(axis: Axes, row: int, column: int, text: str, share: float, bold: bool = False) -> None:
    colour, weight = "white" if share > 0.62 else "#1d232b", "bold" if bold else "normal"
    axis.text(column, row, text, ha="center", va="center", size=6.5, color=colour, weight=weight)
