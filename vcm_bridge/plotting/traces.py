"""Trace plots of a sampler's chains."""

import pandas as pd
from matplotlib.figure import Figure

from vcm_bridge.plotting.curves import COLOURS, AxesLike, Legend, finish, make_axes
from vcm_bridge.plotting.figure_text import legible


def plot_traces(traces: pd.DataFrame, ax: AxesLike) -> Figure:
    """A panel for each column after `.chain` and `.iteration`, and a line for each chain."""
    figure, axes = make_axes(traces.shape[1] - 2, ax)
    legend: Legend = {}
    for axis, name in zip(axes, traces.columns[2:], strict=True):
        for place, (chain, own) in enumerate(traces.groupby(".chain")):
            colour = COLOURS[place % len(COLOURS)]
            (line,) = axis.plot(own[".iteration"], own[name], color=colour, lw=0.6, alpha=0.8)
            legend[f"chain {chain}"] = line
        axis.set(title=legible(name, 30, wrap=True), xlabel="draw", xmargin=0)
    finish(figure, legend, inside=None if ax is None else axes[0])
    return figure
