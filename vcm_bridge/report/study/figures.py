"""Plots of a study's measures against its design options."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, NullLocator

from vcm_bridge.evaluation.study.plan import LOSSES, Block
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.plotting.curves import Legend, Pen, finish, panel_grid
from vcm_bridge.plotting.figure_text import legible
from vcm_bridge.report.study.bias_figure import bias_figure
from vcm_bridge.report.study.tables import of_block
from vcm_bridge.report.study.wording import heading, symbol

_SIZES = ("n_subjects", "n_times")
_MOST_PANELS = 16
_BARS = "Bars reach two Monte Carlo standard errors each way."


def block_figures(results: StudyResults, block: Block) -> Iterator[tuple[str, Figure, str]]:
    """Name, figure and caption of each slope; else of loss against n and m, or whatever varies."""
    summary = of_block(results.summary, block).dropna(subset="mean")
    pens = {one.label: Pen.number(i) for i, one in enumerate(results.plan.entrants)}
    numeric = [axis for axis in block.axes if _is_numeric(summary[axis])]
    sizes = [axis for axis in numeric if axis in _SIZES]
    options = sizes or numeric[-1:] or block.axes[-1:] or ["method"]
    sloped = [(slope.measure, slope.option) for slope in block.slopes]
    loss = LOSSES[block.measures.loss]
    for measure, option in dict.fromkeys(sloped or [(loss, option) for option in options]):
        if len(rows := summary[summary.measure == measure]):
            others = [axis for axis in block.axes if axis != option]
            figure, note = _figure(rows, heading(measure), option, others, pens)
            name = f"{'loss' if measure == loss else measure}-by-{option.replace('_', '-')}"
            yield name, figure, f"{heading(measure)} against {symbol(option)}. {_BARS}{note}"
    if len(of_block(results.curve_errors, block)):
        yield "bias-and-variance", *bias_figure(results, block)


def _figure(
    rows: pd.DataFrame, title: str, option: str, others: list[str], pens: dict[str, Pen]
) -> tuple[Figure, str]:
    """A line per method and a panel per setting of the other options; a lone method's lines
    take up the last two of those instead."""
    alone = rows.method.nunique() == 1
    by_line = others[-2:] if alone else []
    if rows.groupby([*by_line, "method"]).ngroups > 8:
        by_line = by_line[-1:]
    by_panel = [other for other in others if other not in by_line]
    lines = _settings(rows, by_line) if by_line else rows.method
    if by_line:
        pens = {line: Pen.number(i) for i, line in enumerate(lines.unique())}
    panels = list(rows.groupby(_settings(rows, by_panel), sort=False))
    figure = Figure(layout="constrained")
    legend: Legend = {}
    axes = panel_grid(figure, min(len(panels), _MOST_PANELS))
    for axis, (setting, panel) in zip(axes, panels, strict=False):
        for line, points in panel.groupby(lines, sort=False):
            legend |= _draw(axis, points, option, line, pens[line])
        _label(axis, panel, option)
        axis.set_title(legible(setting, 56 if len(axes) in (1, 2, 4) else 40), fontsize=9)
        axis.set_ylabel(legible(title))
    finish(figure, dict(sorted(legend.items(), key=lambda item: item[0] not in pens)))
    cut = len(panels) > _MOST_PANELS
    return figure, f" The first {_MOST_PANELS} of {len(panels)} panels are shown." * cut


def _settings(rows: pd.DataFrame, options: list[str]) -> pd.Series:
    texts = (
        ", ".join(f"{symbol(option)} = {rows.at[row, option]}" for option in options)
        for row in rows.index
    )
    return pd.Series(texts, rows.index)


def _draw(axis: Axes, points: pd.DataFrame, option: str, label: str, pen: Pen) -> Legend:
    numeric = _is_numeric(points[option])
    points = points.sort_values(option) if numeric else points
    x = points[option] if numeric else [legible(value, 18) for value in points[option]]
    style: dict[str, Any] = {"color": pen.colour, "ls": pen.dashes if numeric else "", "ms": 4}
    axis.errorbar(x, points["mean"], 2 * points.se, fmt="none", ecolor=pen.colour, elinewidth=1)
    legend: Legend = {label: axis.plot(x, points["mean"], marker="o", lw=1.4, **style)[0]}
    if "printed" in points and points.printed.notna().any():
        axis.plot(x, points.printed, "x", color=pen.colour, ms=6)
        legend["printed value"] = Line2D([], [], color="#4a515a", marker="x", ls="")
    return legend


def _label(axis: Axes, panel: pd.DataFrame, option: str) -> None:
    """Logarithmic axes where the values allow, so that a rate is a straight line."""
    axis.set_xlabel(legible(option if symbol(option) == option else f"{symbol(option)} ({option})"))
    if _is_numeric(panel[option]):
        values = sorted(panel[option].unique())
        if values[0] > 0 and option.startswith("n_"):
            axis.set_xscale("log")
        axis.set_xticks(values, [f"{value:g}" for value in values])
        axis.xaxis.set_minor_locator(NullLocator())
    else:
        axis.margins(x=0.2)
        axis.tick_params(axis="x", labelrotation=30 * (panel[option].nunique() > 3))
    if panel["mean"].min() > 0 and panel["mean"].max() > 3 * panel["mean"].min():
        axis.set_yscale("log")
        axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axis.yaxis.set_minor_formatter(NullFormatter())


def _is_numeric(values: pd.Series) -> bool:
    return values.infer_objects().dtype.kind in "if"
