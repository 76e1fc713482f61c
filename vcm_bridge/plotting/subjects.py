"""Drawing subjects' own curves, how they vary, and what they leave unexplained."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from vcm_bridge.errors import DataError, unknown
from vcm_bridge.families.distributions import family_named
from vcm_bridge.panel.panel import Panel
from vcm_bridge.plotting.curves import (
    COLOURS,
    AxesLike,
    Legend,
    Pen,
    draw_curve,
    finish,
    label_axis,
    make_axes,
)
from vcm_bridge.plotting.figure_text import legible

_GREY = "#4a515a"
_MOST_POINTS = 4000


def plot_subjects(
    panel: Panel, visits: pd.DataFrame, subjects: Sequence[Hashable] | None, ax: AxesLike
) -> Figure:
    """The figure of `Fit.plot_subjects`. Given few axes, it chooses fewer subjects."""
    chosen = choose_subjects(visits, subjects)
    figure, axes = make_axes(len(chosen), ax, fewer=subjects is None)
    legend = draw_subjects(axes, panel, visits, chosen[: len(axes)])
    finish(figure, legend, inside=None if ax is None else axes[0])
    return figure


def plot_residuals(
    panel: Panel,
    visits: pd.DataFrame,
    table: pd.DataFrame,
    ax: AxesLike,
    covariates: pd.DataFrame | None = None,
) -> Figure:
    """The figure of `Fit.plot_diagnostics`. Given few axes, it draws fewer covariates."""
    count = 4 + (0 if covariates is None else covariates.shape[1])
    if ax is not None:
        count = min(count, max(np.array(ax, dtype=object).size, 4))
    figure, axes = make_axes(count, ax)
    draw_residuals(axes, panel, visits, table, covariates)
    finish(figure, {})
    return figure


def choose_subjects(visits: pd.DataFrame, given: Sequence[Hashable] | None) -> list[Hashable]:
    """Those given, or else five from low to high and the one that is predicted worst."""
    known = list(dict.fromkeys(visits["subject"]))
    if given is not None:
        chosen = [given] if np.isscalar(given) else list(given)
        for subject in chosen:
            if subject not in known:
                raise DataError(unknown("subject", subject, known))
        return chosen  # type: ignore[return-value]
    codes = pd.factorize(visits["subject"])[0]
    counts = np.bincount(codes)
    heights = np.bincount(codes, visits["fitted"] - visits["population"]) / counts
    worst = np.argmax(np.bincount(codes, visits["standardised"] ** 2 - 1) / np.sqrt(counts))
    ranked = [i for i in np.argsort(heights) if counts[i] >= np.median(counts) and i != worst]
    places = {int(len(ranked) * share) for share in (0.05, 0.25, 0.5, 0.75, 0.95) if ranked}
    return [known[i] for i in [*(ranked[place] for place in sorted(places)), worst]]


def draw_subjects(
    axes: Sequence[Axes], panel: Panel, visits: pd.DataFrame, subjects: Sequence[Hashable]
) -> Legend:
    """A panel for each subject: its responses, the population's curves, and its own curve."""
    legend: Legend = {}
    for axis, subject in zip(axes, subjects, strict=True):
        own = visits[[one == subject for one in visits["subject"]]].sort_values("time")
        time, size = own["time"], 4 if len(own) < 40 else 2
        legend["response"] = axis.plot(time, own["response"], "o", color=_GREY, ms=size)[0]
        legend["population's curves"] = draw_curve(axis, time, own["population"], Pen.number(1))
        legend["with the subject's own curve"] = draw_curve(
            axis, time, own["fitted"], Pen.number(0)
        )
        label_axis(axis, f"{panel.subject_name} {subject}", panel.time_name)
        axis.margins(x=0.04)
    axes[0].set_ylabel(legible(panel.response_name))
    limits = np.array([axis.get_ylim() for axis in axes])
    for axis in axes:
        axis.set_ylim(limits.min(), limits.max())
    return legend


def draw_residuals(
    axes: Sequence[Axes],
    panel: Panel,
    visits: pd.DataFrame,
    table: pd.DataFrame,
    covariates: pd.DataFrame | None = None,
) -> None:
    """Against time and fitted values, quantiles, `table`'s correlations, then the covariates."""
    by_time, by_fit, quantiles, lags, *others = axes
    for axis, (term, values) in zip(
        others, () if covariates is None else covariates.items(), strict=False
    ):
        _scatter(axis, values, visits["standardised"])
        label_axis(axis, f"Against {term}", str(term))
        axis.margins(x=0.03)
    for axis, column, title, name in (
        (by_time, "time", "Residuals against time", panel.time_name),
        (by_fit, "forecast", "Against fitted values", "prediction from earlier visits"),
    ):
        _scatter(axis, visits[column], visits["standardised"])
        label_axis(axis, title, name)
        axis.margins(x=0.03)
    ordered = np.sort(visits["standardised"])
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    quantiles.plot(normal, ordered, ".", color=COLOURS[0], ms=3, rasterized=True)
    quantiles.axline((0, 0), slope=1, color=_GREY, lw=0.8)
    quantiles.set(title="Quantiles", xlabel="standard normal quantile")
    for axis in (by_time, by_fit, quantiles, *others):
        axis.set_ylabel("standardised residual")
    lags.axhline(0, color="#b4bac2", lw=0.7)
    lags.set(title="Correlation within subjects", xlabel="visits apart", xticks=list(table["lag"]))
    if len(table):
        chance = 2 / np.sqrt(table["pairs"])
        lags.plot(table["lag"], table["before"], "s--", color=COLOURS[1], ms=4, label="before")
        lags.plot(table["lag"], table["left"], "o-", color=COLOURS[0], ms=4, label="left")
        lags.fill_between(table["lag"], -chance, chance, color=_GREY, alpha=0.12, lw=0)
        lags.legend(frameon=False)


def draw_variation(
    figure: Figure,
    panel: Panel,
    covariance: pd.DataFrame,
    noise: pd.Series,
    components: pd.DataFrame,
) -> None:
    """Three panels: the standard deviations, the correlation surface, the leading components."""
    spread, surface, shapes = figure.subplots(1, 3)
    figure.set_size_inches(9, 3.1)
    time, deviations = covariance.index, np.sqrt(np.diag(covariance))
    draw_curve(spread, time, deviations, Pen.number(0)).set_label("subjects")
    linear = panel.continuous
    if linear:
        draw_curve(spread, time, np.sqrt(noise), Pen.number(1)).set_label("noise")
    spread.set_ylim(0, None)
    spread.set_ylabel(
        legible(panel.response_name) if linear else family_named(panel.family).link_name
    )
    correlation = covariance.to_numpy() / np.maximum(np.outer(deviations, deviations), 1e-300)
    mesh = surface.pcolormesh(time, time, correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    mesh.set_rasterized(True)
    figure.colorbar(mesh, ax=surface)
    for k, name in enumerate(components.columns[:3]):
        draw_curve(shapes, time, components[name], Pen.number(k)).set_label(name)
    titles = "Standard deviation", "Correlation between times", "Principal components"
    for axis, title in zip((spread, surface, shapes), titles, strict=True):
        label_axis(axis, title, panel.time_name)
        if axis.get_legend_handles_labels()[1]:
            axis.legend(frameon=False, fontsize="small")
    finish(figure, {})


def _scatter(axis: Axes, place: pd.Series, residuals: pd.Series) -> None:
    """The points, thinned but for the far ones, with their mean and spread in up to 12 groups."""
    shown = (np.arange(len(place)) * 0.618034 % 1 < _MOST_POINTS / len(place)) | (
        residuals.abs() > 3
    )
    axis.plot(
        place[shown], residuals[shown], ".", color=COLOURS[0], ms=3, alpha=0.3, rasterized=True
    )
    groups = ((place.rank() - 1) * min(12, 1 + len(place) // 15) // len(place)).to_numpy()
    centres, by_group = place.groupby(groups).mean(), residuals.groupby(groups)
    mean, reach = by_group.mean(), 2 * by_group.std()
    axis.plot(centres, mean, color=COLOURS[1], lw=1.5)
    axis.plot(centres, mean - reach, centres, mean + reach, color=COLOURS[1], lw=0.9, ls="--")
