"""Bands, and what a method provides so that its fit has them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from vcm_bridge.arrays import Array

BandKind = Literal["simultaneous", "pointwise"]
Hypothesis = Literal["zero", "constant"]


@dataclass(frozen=True, eq=False)
class Band:
    """Limits for one curve. `estimate` is their centre: for a lasso, the debiased curve.

    Parameters
    ----------
    estimate, lower, upper : ndarray
        A value for each time asked for.
    warnings : tuple of str
        What a reader of the band must be told.
    """

    estimate: Array
    lower: Array
    upper: Array
    warnings: tuple[str, ...] = ()


class Inference(Protocol):
    """Bands and tests for a fit's terms, by their position in `Panel.terms`.

    Implementations are picklable, do their work when first asked, and raise `InferenceError`,
    naming the term and the cause, where they have no honest answer.

    Only `meaning`, `band` and `p_value` are required. An object may also have the methods of
    `Contrasts`, `Tests` and `MeanBand`, and `curve(weights)`, which returns the `CurveEstimate` of
    a weighted sum of curves, and is behind `Fit.effects` and `Fit.slope`. One that can be saved
    with its fit has `to_state()`, which returns a dict of JSON values and arrays, and the class
    method `from_state(panel, state)`.
    """

    @property
    def meaning(self) -> Literal["confidence", "credible"]: ...

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        """Limits at times on the unit interval, which hold with probability `level`."""
        ...

    def p_value(self, term: int) -> float:
        """For the hypothesis that the curve is zero."""
        ...


@runtime_checkable
class Contrasts(Protocol):
    """The optional part of an `Inference` behind `Fit.contrast`."""

    def contrast(
        self, weights: Mapping[int, float], unit_time: Array, level: float, kind: BandKind
    ) -> Band:
        """As `Inference.band`, for the sum of the terms' curves times their weights."""
        ...


@runtime_checkable
class Tests(Protocol):
    """The optional part of an `Inference` behind `Fit.test` and `Fit.discoveries`."""

    def test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        """The p-value for all of these curves being zero, or all being constant in time."""
        ...


@runtime_checkable
class MeanBand(Protocol):
    """The optional part of an `Inference` that gives the intercept a band inside the data."""

    def mean_band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        """As `Inference.band`, for the response's curve at the covariates' means over visits."""
        ...
