"""Means with their error bars, drawn so that no series hides another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from vcm_bridge.evaluation.sweeps import value_text
from vcm_bridge.plotting.curves import Legend, Pen
from vcm_bridge.plotting.figure_text import legible

BARS = "Bars reach two Monte Carlo standard errors each way."
_MARKERS = "osD^vPX"  # seven, so that with nine colours no pair comes again
_STEP, _WIDEST = 0.03, 0.6  # between series, as a share of the axis; of all, as one of a gap


@dataclass(frozen=True)
class Series:
    """`rows` has the columns `x`, `mean` and `se`, and perhaps `printed`."""

    label: str
    number: int  # fixes its colour, dashes and marker
    rows: pd.DataFrame


def draw_series(
    axis: Axes, series: Sequence[Series], logarithmic: bool, linear: bool = False
) -> Legend:
    """Each series is moved a little sideways.

    `logarithmic` is for x, where its values allow. `linear` keeps y from being so.
    """
    every = pd.concat([one.rows for one in series])
    values = list(every.x.unique())
    if numeric := is_numeric(every.x) and bool(np.isfinite(values).all()):
        values.sort()
    logarithmic = logarithmic and numeric and values[0] > 0
    places = np.array(values if numeric else range(len(values)), float)
    places = np.log(places) if logarithmic else places
    gap = np.diff(places).min() if len(places) > 1 else 1.0
    step = min(
        _WIDEST * gap / len(series), _STEP * np.ptp(places) if numeric and len(places) > 1 else 0.15
    )
    legend: Legend = {}
    for position, one in enumerate(series):
        x = one.rows.x.map(dict(zip(values, places, strict=True))).astype(float)
        x += step * (position - (len(series) - 1) / 2)
        rows = one.rows.assign(x=np.exp(x) if logarithmic else x).sort_values("x")
        legend |= _draw(axis, rows, one, joined=numeric)
    if logarithmic:
        axis.set_xscale("log")
    ticks = [legible(value_text(value), 18) for value in values]
    axis.set_xticks(np.exp(places) if logarithmic else places, ticks)
    axis.xaxis.set_minor_locator(NullLocator())
    if not numeric:
        axis.set_xlim(-0.5, len(values) - 0.5)
        axis.tick_params(axis="x", labelrotation=30 * (sum(map(len, ticks)) > 30))
    if not linear:
        _scale_means(axis, every["mean"], "y")
    return legend


def draw_by_method(axis: Axes, rows: pd.DataFrame, numbers: Mapping[str, int]) -> None:
    """A row of the plot for each method, named on the axis."""
    for place, (_, row) in enumerate(rows.iterrows()):
        style = _style(numbers[row.method])
        axis.errorbar(row["mean"], place, xerr=2 * row.se, elinewidth=1.2, **style)
        if pd.notna(row.get("printed")):
            axis.plot(row.printed, place, "x", color=style["color"], ms=6)
    axis.set_yticks(range(len(rows)), [legible(label, 40) for label in rows.method])
    axis.set_ylim(len(rows) - 0.4, -0.6)
    axis.grid(axis="y", color="#eceff3")
    axis.set_axisbelow(True)
    _scale_means(axis, rows["mean"], "x")


def is_numeric(values: pd.Series) -> bool:
    return values.infer_objects().dtype.kind in "if"


def _style(number: int) -> dict[str, Any]:
    return {
        "color": Pen.number(number).colour,
        "marker": _MARKERS[number % len(_MARKERS)],
        "ms": 4.5,
    }


def _draw(axis: Axes, rows: pd.DataFrame, series: Series, joined: bool) -> Legend:
    style, dashes = _style(series.number), Pen.number(series.number).dashes
    axis.errorbar(
        rows.x, rows["mean"], 2 * rows.se, fmt="none", ecolor=style["color"], elinewidth=1
    )
    (line,) = axis.plot(rows.x, rows["mean"], lw=1.3, ls=dashes if joined else "", **style)
    legend: Legend = {series.label: line}
    if "printed" in rows and rows.printed.notna().any():
        axis.plot(rows.x, rows.printed, "x", color=style["color"], ms=6)
        legend["printed value"] = Line2D([], [], color="#4a515a", marker="x", ls="")
    return legend


def _scale_means(axis: Axes, means: pd.Series, side: str) -> None:
    """Logarithmic where the means allow and differ widely, so that a rate is a straight line."""
    if means.min() > 0 and means.max() > 3 * means.min():
        axis.set(**{f"{side}scale": "log"})
        ruler, wide = getattr(axis, f"{side}axis"), means.max() > 300 * means.min()
        ruler.set_major_locator(LogLocator(subs=(1,) if wide else (1, 2, 5)))
        ruler.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ruler.set_minor_formatter(NullFormatter())
