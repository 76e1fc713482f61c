"""Drawing the effects of groups, such as schools or raters."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vcm_bridge.families.distributions import family_named
from vcm_bridge.panel.panel import Panel
from vcm_bridge.plotting.curves import COLOURS, AxesLike, finish, label_axis, make_axes
from vcm_bridge.plotting.figure_text import legible

_MOST_NAMED = 20
_MOST_CURVES = 100


def plot_groups(
    panel: Panel, table: pd.DataFrame, curves: Mapping[str, pd.DataFrame], ax: AxesLike
) -> Figure:
    """The figure of `Fit.plot_groups`."""
    figure, axes = make_axes(table["grouping"].nunique() + len(curves), ax)
    _draw(axes, panel, table, curves)
    finish(figure, {})
    return figure


def _draw(
    axes: Sequence[Axes], panel: Panel, table: pd.DataFrame, curves: Mapping[str, pd.DataFrame]
) -> None:
    scale = panel.response_name if panel.continuous else family_named(panel.family).link_name
    quantity, remaining = f"effect on {scale}", iter(axes)
    for name, own in table.groupby("grouping", sort=False):
        axis, ranked = next(remaining), own.sort_values("estimate", kind="stable")
        ranks, few = np.arange(1, len(ranked) + 1), len(ranked) <= _MOST_NAMED
        apart = (ranked["lower"] > 0) | (ranked["upper"] < 0)
        colours = np.where(apart, COLOURS[1], COLOURS[0]).tolist()
        axis.vlines(ranks, ranked["lower"], ranked["upper"], colours, lw=1.2 if few else 0.6)
        axis.plot(ranks, ranked["estimate"], "o", color="#22272e", ms=4 if few else 1.5)
        title = f"{name}, averaged over time" if name in curves else str(name)
        label_axis(axis, title, "" if few else "rank", quantity)
        axis.margins(x=0.03)
        if few:
            axis.set_xticks(ranks, [legible(str(one), 14) for one in ranked["group"]], rotation=90)
        if (values := curves.get(str(name))) is not None:
            axis, order = next(remaining), np.argsort(own["estimate"].to_numpy(), kind="stable")
            shown = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_CURVES)).astype(int)]
            axis.plot(
                values.index, values.to_numpy()[:, shown], color=COLOURS[0], lw=0.8, alpha=0.5
            )
            count = f"{len(shown)} of {len(order):,}" if len(shown) < len(order) else len(order)
            label_axis(axis, f"{name}, {count} curves", panel.time_name, quantity)
