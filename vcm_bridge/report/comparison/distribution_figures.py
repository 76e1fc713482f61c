"""Figures of the predictive distributions: calibration, and replicated data beside the real."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.plotting.figure_text import legible
from vcm_bridge.report.comparison.curve_figures import pens

_BARS, _ACROSS = 10, 5
_STATISTICS = {"mean": "mean", "sd": "standard deviation", "correlation": "correlation"}


def pit_figure(results: Results, methods: Sequence[str]) -> Figure:
    """For each method a histogram, with two standard errors of each bar about a flat one."""
    down = -(-len(methods) // _ACROSS)
    across = -(-len(methods) // down)
    figure = Figure(figsize=(0.6 + 1.68 * across, 0.4 + 1.7 * down), layout="constrained")
    axes = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axis, label in zip(axes, methods, strict=False):
        rows = results.predictions[results.predictions["method"] == label]
        bars = np.minimum((_BARS * rows["pit"].to_numpy()).astype(int), _BARS - 1)
        subjects = pd.factorize(rows["subject"])[0]
        counts = np.zeros((subjects.max() + 1, _BARS))
        np.add.at(counts, (subjects, bars), _BARS / len(rows))
        heights, edges = counts.sum(axis=0), np.linspace(0, 1, _BARS + 1)
        # A subject's visits go together, so the subjects' own shares give the error.
        excess = counts - np.outer(counts.sum(axis=1), heights) / _BARS
        error = np.sqrt(max(np.sum(excess**2) / _BARS, (_BARS - 1) / len(rows)))
        axis.axhspan(max(1 - 2 * error, 0), 1 + 2 * error, color="#e3e7ec", lw=0)
        colour = pens(results)[label].colour
        axis.bar(edges[:-1], heights, 1 / _BARS, align="edge", color=colour, ec="white", alpha=0.75)
        axis.axhline(1, color="#4a515a", lw=0.8)
        axis.set(
            title=legible(results.named(label), 18, wrap=True), xlim=(0, 1), xticks=[0, 0.5, 1]
        )
    for axis in axes[len(methods) :]:
        axis.set_visible(False)
    figure.supxlabel("predictive probability below the held-out response", fontsize=9)
    figure.supylabel("density", fontsize=9)
    return figure


def check_figure(results: Results, methods: Sequence[str]) -> Figure:
    """A column per method, and a row for each statistic: the data's, and its replicates' range."""
    checks, data = results.checks, results.manifest["data"]
    names = [name for name in _STATISTICS if (checks["statistic"] == name).any()]
    size = (1.2 + 1.95 * len(methods), 0.4 + 1.75 * len(names))
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(names), len(methods), sharey="row", squeeze=False)
    time = legible(data["time"], 18)
    for (row, column), axis in np.ndenumerate(axes):
        label, name = methods[column], names[row]
        own = checks[(checks["method"] == label) & (checks["statistic"] == name)]
        places, colour = own["at"], pens(results)[label].colour
        if data["dated"] and name != "correlation":
            places = pd.to_datetime(places, unit="D")
            axis.tick_params(axis="x", labelrotation=45)
        axis.fill_between(places, own["lower"], own["upper"], color=colour, alpha=0.25, lw=0)
        axis.plot(places, own["median"], color=colour, lw=1.2)
        axis.plot(places, own["observed"], "o", color="#1c2128", ms=3)
        lag = "lag in days" if data["dated"] else f"lag in {time}"
        axis.set_xlabel(lag if name == "correlation" else time)
        if row == 0:
            axis.set_title(legible(results.named(label), 24, wrap=True))
        if column == 0:
            axis.set_ylabel(_STATISTICS[name])
    return figure
