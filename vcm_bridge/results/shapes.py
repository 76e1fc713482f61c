"""Terms that are functions of a covariate, or of the time since a switch: shapes and averages."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.checks import Probability, checked
from vcm_bridge.errors import InferenceError, OptionError, VcmWarning, listing
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.curve import GRID_SIZE, curve_of
from vcm_bridge.inference.shape import BAND_SLACK, block_estimate, smoothed
from vcm_bridge.model.band import Band, BandKind, Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel
from vcm_bridge.preparation.blocks import margin_columns
from vcm_bridge.preparation.margins import Margin
from vcm_bridge.preparation.syntax import Node
from vcm_bridge.reading.columns.times import given_times
from vcm_bridge.results import findings

_DEFAULT_VALUES = 101
_MOST_TICKS = 500  # of a rug


class ShapeMethods:
    """The method of `Fit` that gives a term's effect as a function of its covariate."""

    if TYPE_CHECKING:
        method: str
        panel: Panel
        expansion: Curves
        inference: Inference | None

        def _times(self, times: ArrayLike | None) -> Array: ...
        def _unit(self, times: Array) -> Array: ...

    def shape(
        self,
        term: str,
        values: ArrayLike | None = None,
        time: Any = None,
        level: float = 0.95,
        kind: BandKind = "simultaneous",
    ) -> pd.DataFrame:
        """A term's effect as a function of its covariate, or of the time since a switch.

        Parameters
        ----------
        term : str
            As in the formula: a call of `s`, `ns`, `bs`, `poly`, `cut`, `since` or `until`.
        values : array-like, optional
            Of the call's argument; by default, 101 across the data. For `since` they are times
            since the switch, and for `until` such times before it, which are negative.
        time : number or date, optional
            Give the effect at this time, and not averaged over the visits.
        level : float
            The probability with which the band holds.
        kind : {"simultaneous", "pointwise"}
            Whether it holds the whole shape within the data, or the effect at each value alone.

        Returns
        -------
        DataFrame
            Columns `value, estimate, lower, upper`. The effect averages zero over the visits, but
            those of `since` and `until` are not centred. A method without a covariance gives its
            own curves, and no limits.

        Examples
        --------
        >>> fit.shape("s(age)", [30, 50, 70])  # doctest: +SKIP
        """
        checked("level", level, Probability)
        checked("kind", kind, BandKind)
        block = Block.named(self.panel, term)
        asked = (
            block.grid(_DEFAULT_VALUES) if values is None else given_times(values, False, "values")
        )
        margin_columns(block.call, block.margin, asked)  # warns of values beyond the data
        if time is None:
            times, counts = np.unique(self.panel.unit_time, return_counts=True)
        elif len(times := self._unit(self._times(time))) == 1:
            counts = np.ones(1, np.intp)
        else:
            raise OptionError("time must be one time, or None for the average over the visits.")
        band = _band(self, block, asked, (times, counts / counts.sum()), float(level), kind)
        for message in band.warnings:
            warnings.warn(message, VcmWarning, stacklevel=2)
        frame = pd.DataFrame(
            {"value": asked, "estimate": band.estimate, "lower": band.lower, "upper": band.upper}
        )
        meaning = self.inference.meaning if self.inference else "confidence"
        label = findings.band_label(level, kind, meaning)
        frame.attrs.update(term=term, level=level, kind=kind, label=label, warnings=band.warnings)
        frame.attrs.update(variable=block.variable, rug=block.rug())
        return frame


@dataclass(frozen=True, eq=False)
class Block:
    """The columns of a panel that one margin makes, and any term that is its linear part."""

    panel: Panel
    call: Node

    @classmethod
    def named(cls, panel: Panel, term: str) -> "Block":
        if panel.preparation is None or not isinstance(term, str) or term not in panel.margins:
            findings.positions_of(panel, term)
            known = (
                f"This fit has {listing(panel.margins)}" if panel.margins else "This fit has none"
            )
            raise OptionError(
                f"Only a term such as s(x), ns(x, 3) or since(x) has a shape. {known}. For "
                f"{term!r}, use band or effects."
            )
        return cls(panel, next(call for call in panel.preparation.margins if call.text == term))

    @property
    def margin(self) -> Margin:
        return self.panel.margins[self.call.text]

    @property
    def variable(self) -> str:
        """What the shape is a function of."""
        since = f"{self.panel.time_name} since the switch"
        return since if self.margin.in_event_time else self.call.parts[0].text

    @property
    def line(self) -> tuple[int, ...]:
        """The position of x, beside an s(x) that has only its bends."""
        alone = self.margin.bends == range(len(self.margin.labels))
        return self.panel.units.get(self.call.parts[0].text, ()) if alone else ()

    @property
    def positions(self) -> tuple[int, ...]:
        """Those of the `line`, and of the margin's columns in their order."""
        own = (name for name in self._names if name in self.panel.terms)
        return (*self.line, *map(self.panel.position, own))

    @property
    def bends(self) -> list[int]:
        """Places in `positions`, the smoothest first."""
        return [len(self.line) + k for k in self.margin.bends or ()]

    def rug(self) -> tuple[float, ...]:
        """The covariate's values or the event times in the data, thinned where they are many."""
        preparation, variables = self.panel.preparation, self.panel.variables
        assert preparation is not None and variables is not None
        values = preparation.evaluated(self.call.parts[0], variables)
        values, shares = values[self.margin.active(values) > 0], np.linspace(0, 1, _MOST_TICKS)
        return tuple(np.unique(np.quantile(values, shares, method="nearest")).tolist())

    def grid(self, count: int) -> Array:
        return np.linspace(*self.margin.seen, count)

    def columns(self, values: Array) -> Array:
        """(m, K) in the order of `positions`, less their means over the visits if centred."""
        found = self.margin(values)[:, [name in self.panel.terms for name in self._names]]
        if self.line:
            seen = self.panel.column(self.panel.terms[self.line[0]])  # perhaps standardized
            low, high = self.margin.seen
            line = seen.min() + (values - low) * np.ptp(seen) / (high - low)
            found = np.column_stack([line, found])
        return found if self.margin.in_event_time else found - self._visits.mean(axis=0)

    def average(self, inside: BoolArray) -> dict[int, float]:
        """The weights that average a curve in event time over the marked visits that it is for."""
        columns = self._visits[inside]
        if not len(columns := columns[columns.any(axis=1)]):
            raise InferenceError(f"{self.call.text} is zero at every visit in this window.")
        return dict(zip(self.positions, columns.mean(axis=0).tolist(), strict=True))

    @property
    def _names(self) -> list[str]:
        return [f"{self.call.text}[{label}]" for label in self.margin.labels]

    @property
    def _visits(self) -> Array:
        return np.column_stack([self.panel.column(self.panel.terms[j]) for j in self.positions])


def _band(
    fit: ShapeMethods,
    block: Block,
    values: Array,
    times: tuple[Array, Array],
    level: float,
    kind: BandKind,
) -> Band:
    """`times` has unit times, and their shares of the average."""
    try:
        inference = findings.required(fit, "bands")
        estimate = block_estimate(inference, block.positions, *times, block.columns)
    except InferenceError as error:
        own = block.columns(values) @ (times[1] @ fit.expansion(times[0]))[list(block.positions)]
        blank, why = (
            np.full(len(values), np.nan),
            f"The shape is the fit's own, with no band. {error}",
        )
        return Band(own, blank, blank, (why,))
    grid = block.grid(GRID_SIZE)
    grid = grid[block.margin.active(grid) > 0]
    if (spreads := block.margin.spreads) is None or inference.meaning == "credible":
        return estimate.band(values, level, kind, grid)
    spreads = spreads[list(block.margin.bends or ())]
    centre = block.columns(values) @ smoothed(estimate, block.bends, spreads).coefficients
    band = smoothed(estimate, block.bends, spreads, BAND_SLACK).band(values, level, kind, grid)
    return Band(centre, np.fmin(band.lower, centre), np.fmax(band.upper, centre), band.warnings)


def smooth_effect(
    panel: Panel, inference: Inference, term: str, inside: BoolArray, level: float
) -> dict[str, Any]:
    """What a smooth adds to its row of `Fit.effects`, over the (N,) marked visits."""
    block = Block.named(panel, term)
    row: dict[str, Any] = {}
    if isinstance(inference, ClusteredInference):
        row["compares"] = inference.compares(block.positions[-1])
    if not block.margin.in_event_time:
        return row
    try:
        weights = block.average(inside)
        curve = curve_of(inference, weights)
    except InferenceError as error:
        return {"note": str(error)}
    functional = curve.basis(np.unique(panel.unit_time[inside])).mean(axis=0)
    row |= curve.interval(functional, level)._asdict()
    return row | ({"note": " ".join(curve.warnings)} if curve.warnings else {})
