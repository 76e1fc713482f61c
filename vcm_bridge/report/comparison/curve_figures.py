"""Figures of the methods' curves and bands."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.panel.panel import INTERCEPT
from vcm_bridge.plotting.curves import (
    AT_MEANS,
    PREDICTING,
    Legend,
    Pen,
    draw_band,
    draw_curve,
    finish,
    label_axis,
    panel_grid,
)
from vcm_bridge.plotting.figure_text import legible
from vcm_bridge.results.findings import band_label

_TRUTH = Pen("#b9bfc7", width=4.5, layer=1.5)
_MODE = "posterior mode, which predicts"
_NEUTRAL = Pen("#6b7480")
_PLATE = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1}
_FAR_WIDER = 4  # times the narrowest span of a row, beyond which a panel keeps its own scale


def pens(results: Results) -> dict[str, Pen]:
    """A method keeps its colour in every figure; the reference is grey."""
    rivals = [label for label in results.scores["method"] if label not in results.references]
    numbered = {label: Pen.number(position) for position, label in enumerate(rivals)}
    return numbered | dict.fromkeys(results.references, _NEUTRAL)


def drawn_terms(results: Results) -> list[str]:
    """The terms in view, with the intercept at the covariates' means before the intercept."""
    terms = list(results.manifest["options"]["terms"])
    if INTERCEPT in terms and len(results.at_means) and results.manifest["data"]["n_covariates"]:
        terms.insert(terms.index(INTERCEPT), AT_MEANS)
    return terms


def band_labels(results: Results) -> pd.Series:
    """By method, what its bands are. One that has a band only at the covariates' means counts."""
    labels = dict(results.bands[["method", "band"]].to_numpy())
    options = results.manifest["options"]
    if AT_MEANS in drawn_terms(results):
        banded = set(results.at_means.dropna(subset="lower")["method"]) - set(labels)
        for one in results.manifest["methods"]:
            if one["label"] in banded:
                labels[one["label"]] = band_label(
                    options["level"], options["kind"], one["inference"]
                )
    return pd.Series(labels, name="band", dtype=object).rename_axis("method")


class CurveDrawer:
    """Draws what the results hold for the given terms."""

    def __init__(self, results: Results, terms: Sequence[str]) -> None:
        self._results = results
        self._pens = pens(results)
        self._data = results.manifest["data"]
        wanted = results.curves[results.curves["term"].isin(terms)]
        self._curves = dict(list(wanted.groupby(["method", "term"])))
        self._bands = dict(list(results.bands.groupby(["method", "term"])))
        self._names = band_labels(results)
        for method, rows in results.at_means.groupby("method"):
            self._curves[method, AT_MEANS] = rows
            if rows["lower"].notna().all() and method in self._names:
                self._bands[method, AT_MEANS] = rows.assign(band=self._names[method])

    def overlay(self, axes: Sequence[Axes], terms: Sequence[str], bands: Sequence[str]) -> Legend:
        """Every method's curve on each term's axes, with the bands of the methods named."""
        legend: Legend = {}
        for axis, term in zip(axes, terms, strict=True):
            legend |= self._panel(axis, term, self._results.fitted, bands, centres=True)
            label_axis(axis, term, self._data["time"])
        return legend

    def overlay_figure(self, terms: Sequence[str], bands: Sequence[str] = ()) -> Figure:
        """A panel per term, with every method's curve."""
        figure = Figure(layout="constrained")
        axes = panel_grid(figure, len(terms), 4 if len(terms) in (7, 8) else None)
        finish(figure, self.overlay(axes, terms, bands))
        return figure

    def band_figure(self, terms: Sequence[str], methods: Sequence[str]) -> Figure:
        """A row per term and a column per method."""
        figure = Figure(figsize=(9, 1.9 * len(terms) + 0.9), layout="constrained")
        grid = figure.subplots(len(terms), len(methods), sharex=True, squeeze=False)
        for row, term in zip(grid, terms, strict=True):
            for axis, method in zip(row, methods, strict=True):
                self._panel(axis, term, [method], [method])
                if (method, term) not in self._bands:
                    axis.text(0.02, 0.9, "no band", transform=axis.transAxes, bbox=_PLATE)
            _share_scale(row, [(method, term) in self._bands for method in methods])
            for axis in row:
                label_axis(axis, "", self._data["time"])
            row[0].set_ylabel(legible(term, longest=22, wrap=True))
        for axis, method in zip(grid[0], methods, strict=True):
            kind = legible(self._names[method], longest=100 // len(methods), wrap=True)
            axis.set_title(f"{legible(method, longest=24)}\n{kind}", fontsize=8.5)
        finish(figure, self._band_key(methods))
        return figure

    def claim_figure(self, claims: pd.DataFrame) -> Figure:
        """A panel per term and band: the band, its method's curve and the curves set against it."""
        panels = list(claims.groupby(["band", "term"], sort=False)["curve"])
        figure = Figure(layout="constrained")
        legend: Legend = {}
        for axis, ((band, term), rivals) in zip(
            panel_grid(figure, len(panels), min(len(panels), 2)), panels, strict=True
        ):
            legend |= self._panel(axis, term, list(dict.fromkeys([band, *rivals])), [band])
            label_axis(axis, term, self._data["time"])
        finish(figure, legend)
        return figure

    def _panel(
        self,
        axis: Axes,
        term: str,
        curves: Sequence[str],
        bands: Sequence[str],
        centres: bool = False,
    ) -> Legend:
        """A method whose band is drawn is at its centre, and with `centres` so are the others."""
        legend: Legend = {}
        shaded: Legend = {}
        for method in curves:
            own, pen = self._estimate(method, term), self._pens[method]
            band = self._bands.get((method, term)) if centres or method in bands else None
            values = own if band is None else band["centre"]
            legend[method] = draw_curve(axis, self._grid, values, pen)
            if method in bands and band is not None:
                band = band.assign(estimate=values)
                parts = draw_band(axis, band, own, pen, band["band"].iloc[0])
                if PREDICTING in parts and "credible" in self._names[method]:
                    parts[_MODE] = parts.pop(PREDICTING)
                shaded |= {f"{method}: {name}": artist for name, artist in parts.items()}
        if (truth := self._truth(term)) is not None:
            legend["true curve"] = draw_curve(axis, self._grid, truth, _TRUTH)
        return legend | shaded

    def _band_key(self, methods: Sequence[str]) -> Legend:
        axis = Figure().add_subplot()
        key: Legend = {"the estimate": draw_curve(axis, [], [], _NEUTRAL)}
        key["its band"] = axis.fill_between([], [], color=_NEUTRAL.colour, alpha=0.2, lw=0)
        credible = self._names[list(methods)].str.contains("credible")
        dotted = "the curve that predicts, where it differs" if credible.any() else PREDICTING
        key[dotted] = axis.plot([], [], color=_NEUTRAL.colour, ls=":", lw=1.2)[0]
        if self._data["true_terms"] is not None:
            key["true curve"] = draw_curve(axis, [], [], _TRUTH)
        return key

    @cached_property
    def _grid(self) -> np.ndarray:
        return self._results.curves["time"].drop_duplicates().to_numpy()

    def _estimate(self, method: str, term: str) -> np.ndarray:
        curve = self._curves.get((method, term))
        return np.zeros(len(self._grid)) if curve is None else curve["estimate"].to_numpy()

    def _truth(self, term: str) -> np.ndarray | None:
        if term == AT_MEANS:
            return self._data.get("true_curve_at_means")
        true_terms = self._data["true_terms"]
        if true_terms is not None and term not in true_terms:
            return np.zeros(len(self._grid))
        return self._data["true_curves"].get(term)


def _share_scale(row: Sequence[Axes], banded: Sequence[bool]) -> None:
    """One scale for the row, but for a panel so wide that it would flatten the others."""
    spans = np.array([np.ptp(axis.get_ylim()) for axis in row])
    narrowest = spans[np.array(banded)].min(initial=np.inf)
    alike = [axis for axis, span in zip(row, spans, strict=True) if span <= _FAR_WIDER * narrowest]
    limits = np.array([axis.get_ylim() for axis in alike])
    for axis in row:
        if axis in alike:
            axis.set_ylim(limits.min(), limits.max())
            axis.tick_params(labelleft=axis is alike[0] or len(alike) < len(row))
        else:
            axis.text(0.98, 0.9, "own scale", ha="right", transform=axis.transAxes, bbox=_PLATE)
