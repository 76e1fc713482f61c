"""Rank histograms of simulation-based calibration."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binom

from vcm_bridge.plotting.figure_text import add_fallback_fonts, legible

MOST_PANELS = 48
_BARS, _ACROSS = 10, 4


def plot_ranks(ranks: pd.DataFrame, n_draws: int, failed: pd.Series) -> Figure:
    """A panel per column, red where `failed`. Grey holds 99% of a correct sampler's bars."""
    down = -(-ranks.shape[1] // _ACROSS)
    figure = Figure(figsize=(9, 0.4 + 1.35 * down), layout="constrained")
    axes = figure.subplots(down, _ACROSS, sharex=True, sharey=True, squeeze=False).ravel()
    edges = np.unique(np.linspace(0, n_draws + 1, _BARS + 1).round())
    shares = np.diff(edges) / (n_draws + 1)
    for axis, (name, column) in zip(axes, ranks.items(), strict=False):
        counts = np.histogram(column.dropna(), edges)[0]
        expected = counts.sum() * shares
        low, high = (binom.ppf(q, counts.sum(), shares) / expected for q in (0.005, 0.995))
        axis.stairs(high, edges, baseline=low, fill=True, color="#e3e7ec")
        colour = "#d55e00" if failed[name] else "#0072b2"
        axis.bar(
            edges[:-1],
            counts / expected,
            np.diff(edges),
            align="edge",
            color=colour,
            ec="white",
            alpha=0.75,
        )
        axis.axhline(1, color="#4a515a", lw=0.8)
        axis.set_title(legible(str(name), 26), fontsize=9)
        axis.spines[["top", "right"]].set_visible(False)
    for axis in axes[ranks.shape[1] :]:
        axis.set_visible(False)
    figure.supxlabel(f"rank of the true value among {n_draws} posterior draws", fontsize=10)
    figure.supylabel("count over that expected", fontsize=10)
    add_fallback_fonts(figure)
    return figure
