"""Figures of how well the methods did, and of what they selected."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.plotting.figure_text import legible
from vcm_bridge.report.comparison.curve_figures import pens
from vcm_bridge.report.comparison.tables import loss_name
from vcm_bridge.report.text import number

MOST_MAPPED = 45


def error_figure(results: Results) -> Figure:
    """Held-out errors, their paired differences from the best, and losses where they are known."""
    ranking, colours, score = results.ranking, pens(results), f"cv_{results.loss}"
    figure = Figure(figsize=(9, 1.0 + 0.34 * len(ranking)), layout="constrained")
    errors, paired, *losses = figure.subplots(1, 2 + ("ise" in ranking), sharey=True)
    paired.axvline(0, color="#b4bac2", lw=0.8)
    for place, row in enumerate(ranking.itertuples()):
        colour = colours[row.method].colour
        _interval(errors, place, getattr(row, score), getattr(row, f"{score}_se"), colour)
        _interval(paired, place, np.nan_to_num(row.difference), np.nan_to_num(row.se), colour)
        for axis in losses:
            _interval(axis, place, row.ise, 0, colour)
    is_reference = ranking["method"].isin(results.references)
    _zoom(paired, ranking["difference"], ranking["se"], is_reference)
    for axis in losses:
        _zoom(axis, ranking["ise"], 0, is_reference)
        axis.set_xlabel("integrated squared error")
    labels = [legible(results.named(label), 34) for label in ranking["method"]]
    errors.set_yticks(range(len(ranking)), labels)
    errors.set_ylim(len(ranking) - 0.4, -0.6)
    errors.set_xlabel(f"held-out {loss_name(results)}")
    paired.set_xlabel("paired difference from the best")
    for axis in (errors, paired, *losses):
        axis.tick_params(axis="y", length=0)
        axis.locator_params(axis="x", nbins=5)
        axis.grid(axis="y", color="#eceff3")
        axis.set_axisbelow(True)
    return figure


def selection_figure(results: Results) -> Figure:
    """A row per method and a column per covariate, shaded by influence."""
    methods = [label for label, terms in results.selected.items() if terms]
    terms = results.terms[(results.terms["influence"] > 0) & results.terms["selected"].astype(bool)]
    table = terms.pivot(index="method", columns="term", values="influence").reindex(methods)
    order = table.div(table.sum(axis=1), axis=0).sum().sort_values(ascending=False, kind="stable")
    table = table[order.index[:MOST_MAPPED]]
    names = [legible(term, longest=26) for term in table]
    size = (min(9, 3.2 + 0.35 * len(names)), 0.7 + 0.3 * len(methods) + 0.07 * max(map(len, names)))
    figure = Figure(figsize=size, layout="constrained")
    axis = figure.add_subplot()
    # The palest blues are left out, so that a small curve is not mistaken for none.
    shades = ListedColormap(colormaps["Blues"](np.linspace(0.18, 1, 64)))
    cells = axis.pcolormesh(table.to_numpy(), cmap=shades, vmin=0, edgecolors="white", lw=1)
    axis.set_xticks(np.arange(len(names)) + 0.5, names, rotation=90, fontsize=8)
    axis.set_yticks(np.arange(len(methods)) + 0.5, [legible(label, 30) for label in methods])
    axis.invert_yaxis()
    axis.tick_params(length=0)
    axis.spines[:].set_visible(False)
    figure.colorbar(cells, label="influence", aspect=3 + 2 * len(methods), pad=0.015)
    return figure


def _zoom(axis: Axes, values: pd.Series, errors: pd.Series | float, far: pd.Series) -> None:
    """Leave the rows marked `far` off the scale, where they would squeeze the rest into a dot."""
    lows, highs = values - 2 * errors, values + 2 * errors
    low, high = np.fmin(0, lows[~far].min()), highs[~far].max()
    if far.any() and lows[far].min() > 1.5 * high > 1e-3 * lows[far].min():
        axis.set_xlim(1.1 * low - 0.04 * high, 1.08 * high)
        for place, value in values[far].items():
            axis.text(1.08 * high, place, f"{number(value)} →", ha="right", va="center")


def _interval(axis: Axes, place: int, value: float, error: float, colour: str) -> None:
    for multiple, width in ((2, 0.9), (1, 3)):
        axis.hlines(place, value - multiple * error, value + multiple * error, colour, lw=width)
    axis.plot(value, place, "o", color=colour, mec="white", ms=8)
