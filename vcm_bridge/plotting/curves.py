"""Drawing curves and bands, for `Fit.plot` and for the reports."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from vcm_bridge.errors import InferenceError, OptionError, VcmWarning
from vcm_bridge.families.distributions import family_named
from vcm_bridge.model.band import BandKind, Inference
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.plotting.figure_text import add_fallback_fonts, legible

AxesLike = Axes | Sequence[Axes] | None
Legend = dict[str, Artist]
AT_MEANS = "(Intercept) at the means"
PREDICTING = "shrunken curve, which predicts"

# Okabe and Ito's colours, which stay distinct under colour blindness, then three darker ones.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#5d3a9b", "#8c510a", "#6b8e23"),
)
_FLARE = 1.4  # times the width that a band keeps within at four fifths of the times
_DASHES: tuple[Any, ...] = ("-", (0, (6, 1.5)), (0, (2.5, 2.5)), (0, (6, 1.5, 1.5, 1.5)))


@dataclass(frozen=True)
class Pen:
    """How one method is drawn. Dashes keep methods apart where their curves coincide."""

    colour: str
    dashes: Any = "-"
    width: float = 1.7
    layer: float = 2.0

    @classmethod
    def number(cls, position: int) -> "Pen":
        return cls(COLOURS[position % len(COLOURS)], _DASHES[position % len(_DASHES)])


class Plottable(Protocol):
    """What `plot_fit` uses of a `Fit`."""

    @property
    def panel(self) -> Panel: ...

    @property
    def inference(self) -> Inference | None: ...

    def curves(self, *, at_means: bool) -> pd.DataFrame: ...

    def band(self, term: str, *, level: float, kind: BandKind, at_means: bool) -> pd.DataFrame: ...

    def shape(self, term: str, *, level: float, kind: BandKind) -> pd.DataFrame: ...


def plot_fit(
    fit: Plottable,
    terms: Sequence[str],
    *,
    level: float | None,
    kind: BandKind,
    ax: AxesLike,
    at_means: bool,
) -> Figure:
    """A panel per term, with the centre of its band, or where it has none the fit's own curve."""
    shaped = fit.panel.shaped
    bands = {k: _band_or_warning(fit, k, level, kind, at_means) for k in terms if k not in shaped}
    terms = list(dict.fromkeys(shaped.get(term, term) for term in terms))
    figure, axes = make_axes(len(terms), ax)
    curves, pen, panel = fit.curves(at_means=at_means), Pen.number(0), fit.panel
    family, legend = family_named(panel.family), dict[str, Artist]()
    scale = f"{family.link_name} of {panel.response_name}" if family.ratio else panel.response_name
    for axis, term in zip(axes, terms, strict=True):
        if term not in bands:
            shape = fit.shape(term, level=level or 0.95, kind=kind)
            legend |= draw_shape(axis, shape, level is not None, f"effect on {scale}")
            continue
        if (band := bands[term]) is None:
            own = replace(pen, dashes=":") if any(b is not None for b in bands.values()) else pen
            legend[curves.attrs["estimate"]] = draw_curve(axis, curves.index, curves[term], own)
        else:
            legend[band.attrs["estimate"]] = draw_curve(axis, band["time"], band["estimate"], pen)
        if band is not None and level is not None:
            legend |= draw_band(axis, band, band["estimate"], pen, band.attrs["label"])
        title = AT_MEANS if at_means and term == INTERCEPT else term
        label_axis(
            axis, title, panel.time_name, scale if term == INTERCEPT else f"effect on {scale}"
        )
    finish(figure, legend, inside=None if ax is None else axes[0])
    return figure


def make_axes(n_panels: int, ax: AxesLike, fewer: bool = False) -> tuple[Figure, list[Axes]]:
    """Those of a new pyplot figure, or the user's axes, of which there may be `fewer`."""
    if n_panels == 0:
        raise OptionError("Name at least one term or subject to plot.")
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        return figure, panel_grid(figure, n_panels)
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) < (1 if fewer else n_panels) or not all(isinstance(axis, Axes) for axis in axes):
        raise OptionError(
            f"ax must hold a Matplotlib Axes for each of the {n_panels} terms or panels."
        )
    return axes[0].figure.figure, axes[:n_panels]


def panel_grid(figure: Figure, n_panels: int, n_columns: int | None = None) -> list[Axes]:
    """Size the figure for that many panels, and add them row by row."""
    n_columns = n_columns or (2 if n_panels in (2, 4) else min(n_panels, 3))
    n_rows = ceil(n_panels / n_columns)
    height = {1: 3.4, 2: 2.9}.get(n_columns, 2.4)
    figure.set_size_inches(6.4 if n_columns == 1 else 9, n_rows * height + 0.5)
    return [figure.add_subplot(n_rows, n_columns, place + 1) for place in range(n_panels)]


def draw_curve(axis: Axes, time: Any, values: Any, pen: Pen) -> Artist:
    marker = "o" if len(time) == 1 else None
    return axis.plot(
        time, values, color=pen.colour, ls=pen.dashes, lw=pen.width, zorder=pen.layer, marker=marker
    )[0]


def draw_band(axis: Axes, band: pd.DataFrame, curve: Any, pen: Pen, label: str) -> Legend:
    """Shade the band, and dot the method's own `curve` where that is not its centre.

    A band that flares where visits are few runs off the panel, or it would flatten all the rest.
    """
    time, lower, upper = band["time"], band["lower"], band["upper"]
    before = axis.dataLim.intervaly.copy()
    legend: Legend = {
        label: axis.fill_between(time, lower, upper, color=pen.colour, alpha=0.14, lw=0)
    }
    usual = upper - lower <= _FLARE * (upper - lower).quantile(0.8)
    if usual.any():
        low, high = np.min(lower[usual]), np.max(upper[usual])
        axis.dataLim.intervaly = min(before[0], low), max(before[1], high)
    if not np.allclose(band["estimate"], curve, rtol=0, atol=1e-3 * (upper - lower).max()):
        legend[PREDICTING] = axis.plot(time, curve, color=pen.colour, ls=":", lw=1.2)[0]
    return legend


def draw_shape(axis: Axes, shape: pd.DataFrame, banded: bool = True, quantity: str = "") -> Legend:
    """The table of `Fit.shape`, with any band, and a rug of the values in the data."""
    pen, about = Pen(COLOURS[2]), shape.attrs
    legend: Legend = {"shape": draw_curve(axis, shape["value"], shape["estimate"], pen)}
    if banded and shape["lower"].notna().all():
        band = shape.rename(columns={"value": "time"})
        legend |= draw_band(axis, band, shape["estimate"], pen, f"its {about['label']}")
    axis.vlines(about["rug"], 0, 0.035, "#5b6470", lw=0.6, transform=axis.get_xaxis_transform())
    label_axis(axis, about["term"], about["variable"], quantity)
    return legend


def label_axis(axis: Axes, title: str, time_name: str, quantity: str = "") -> None:
    """Name the panel, and mark zero where it is in view."""
    low, high = axis.get_ylim()
    if low < 0 < high:
        axis.axhline(0, color="#b4bac2", lw=0.7, zorder=0)
    axis.margins(x=0)
    if isinstance(locator := axis.xaxis.get_major_locator(), AutoDateLocator):
        axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axis.set_title(legible(title, longest=30, wrap=True))
    axis.set_xlabel(legible(time_name))
    if quantity:
        axis.set_ylabel(legible(quantity, longest=28, wrap=True))


def finish(figure: Figure, legend: Mapping[str, Artist], inside: Axes | None = None) -> None:
    """Add the legend, below the panels or inside the user's own axes."""
    # Matplotlib drops a label that starts with an underscore.
    labels = [legible(label, 80).replace("_", " _", label.startswith("_")) for label in legend]
    handles = list(legend.values())
    if inside is not None:
        inside.legend(handles, labels, frameon=False, fontsize="small")
    elif labels:
        _drop_repeated_labels(figure)
        columns = _legend_columns(labels, figure.get_figwidth())
        figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handlelength=2.8,
        )
    add_fallback_fonts(figure)


def _drop_repeated_labels(figure: Figure) -> None:
    """Name the horizontal axis only under the last panel of each column."""
    if figure.axes and (grid := figure.axes[0].get_gridspec()):
        for above, below in zip(figure.axes, figure.axes[grid.ncols :], strict=False):
            if above.get_xlabel() == below.get_xlabel():
                above.set_xlabel("")


def _legend_columns(labels: list[str], inches: float) -> int:
    """The most that fit, given that a legend fills column by column."""
    for columns in range(len(labels), 1, -1):
        widths = np.array_split([0.75 + 0.07 * len(label) for label in labels], columns)
        if sum(column.max() for column in widths) <= inches:
            return ceil(len(labels) / len(widths[0]))  # no more than that many rows need
    return 1


def _band_or_warning(
    fit: Plottable, term: str, level: float | None, kind: BandKind, at_means: bool
) -> pd.DataFrame | None:
    if fit.inference is None:
        return None
    try:
        return fit.band(term, level=0.95 if level is None else level, kind=kind, at_means=at_means)
    except InferenceError as error:
        warnings.warn(f"No band is drawn for {term!r}. {error}", VcmWarning, stacklevel=5)
        return None
