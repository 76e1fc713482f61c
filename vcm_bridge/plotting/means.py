"""Drawing adjusted means beside the observed ones, and their differences."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from vcm_bridge.plotting.curves import AxesLike, Pen, draw_curve, finish, label_axis, make_axes
from vcm_bridge.plotting.figure_text import legible

_GREY = "#4a515a"


def plot_means(
    means: pd.DataFrame, observed: pd.DataFrame, differences: pd.DataFrame | None, ax: AxesLike
) -> Figure:
    """From tables of `Fit.means` and `Fit.differences`, with their attributes."""
    figure, axes = make_axes(1 if differences is None else 2, ax, fewer=True)
    about = means.attrs
    pens = draw_means(axes[0], means, observed)
    held = "".join(f", {_setting(name, value)}" for name, value in about["at"].items())
    label_axis(axes[0], f"Adjusted means{held}", about["time"], about["quantity"])
    if differences is not None and len(axes) > 1:
        _draw_differences(axes[1], differences, pens)
    for axis in axes:
        axis.margins(x=0.02)
    legend: dict[str, Artist] = {
        _setting(about["covariate"], level): Line2D([], [], color=pen.colour, ls=pen.dashes)
        for level, pen in pens.items()
    }
    label = f"{about['estimate']}, {100 * about['level']:g}% pointwise {about['meaning']} interval"
    finish(figure, legend | _key(label, observed), inside=None if ax is None else axes[0])
    return figure


def draw_means(axis: Axes, means: pd.DataFrame, observed: pd.DataFrame) -> dict[Hashable, Pen]:
    """A line and a band for each level, and a dot for each observed mean. Returns their pens."""
    pens = {level: Pen.number(k) for k, level in enumerate(means["level"].unique())}
    _draw_levels(axis, means, pens)
    for level, rows in observed.groupby("level", sort=False):
        axis.plot(rows["time"], rows["observed"], "o", color=pens[level].colour, ms=3.5)
    return pens


def _key(label: str, observed: pd.DataFrame) -> dict[str, Artist]:
    """The legend's entries for the bands, which `label` names, and for any dots."""
    dots = {"observed mean": Line2D([], [], color=_GREY, marker="o", ms=3.5, ls="")}
    return {label: Patch(color=_GREY, alpha=0.2, lw=0), **(dots if len(observed) else {})}


def _setting(name: str, value: object) -> str:
    return f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"


def _draw_levels(axis: Axes, table: pd.DataFrame, pens: Mapping[Hashable, Pen]) -> None:
    for level, rows in table.groupby("level", sort=False):
        pen = pens.get(level, Pen(_GREY))
        draw_curve(axis, rows["time"], rows["estimate"], pen).set_label(
            f" {legible(str(level), 18)}"
        )
        lower, upper = rows[["lower", "upper"]].to_numpy(float).T
        axis.fill_between(rows["time"], lower, upper, color=pen.colour, alpha=0.14, lw=0)


def _draw_differences(axis: Axes, table: pd.DataFrame, pens: Mapping[Hashable, Pen]) -> None:
    about = table.attrs
    _draw_levels(axis, table, pens)
    reference = _setting(about["covariate"], about["reference"])
    title = f"Difference from {reference}"
    if is_ratio := about["scale"] != "difference":
        title = f"{about['scale'].capitalize()} to {reference}"
        axis.set_yscale("log")
        decades = np.log10(table["upper"].max() / table["lower"].min())
        steps = (
            (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8) if decades < 1 else (1, 2, 5) if decades < 3 else (1,)
        )
        axis.yaxis.set_major_locator(LogLocator(subs=steps))
        axis.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.yaxis.set_minor_formatter(NullFormatter())
    axis.axhline(float(is_ratio), color=_GREY, lw=0.7, zorder=1)
    label_axis(
        axis,
        title,
        about["time"],
        f"{about['scale']} {'for' if is_ratio else 'in'} {about['response']}",
    )
