"""What a fit shows: tests of curves and factors, contrasts, and discoveries."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array
from vcm_bridge.checks import Probability, checked
from vcm_bridge.errors import DataError, InferenceError, OptionError, VcmWarning, listing, unknown
from vcm_bridge.inference.clustered.hypotheses import TEST_SIZES, TEST_WEIGHTS, cauchy_combination
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.model.band import Band, BandKind, Contrasts, Hypothesis, Inference, Tests
from vcm_bridge.panel.panel import Panel

STRETCH_TIMES = 401  # the times at which a contrast's band is compared with zero


class HasInference(Protocol):
    """What most of these functions need of a `Fit`, whose methods call them."""

    @property
    def method(self) -> str: ...

    @property
    def panel(self) -> Panel: ...

    @property
    def inference(self) -> Inference | None: ...


class FitLike(HasInference, Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def band(
        self, term: str, times: ArrayLike | None, level: float, kind: BandKind
    ) -> pd.DataFrame: ...

    def _warn_of_checks(self, positions: Sequence[int], stacklevel: int) -> None: ...


@dataclass(frozen=True)
class CurveTest:
    """The result of `Fit.test`.

    Attributes
    ----------
    term : str
        The term or factor that was tested.
    hypothesis : {"zero", "constant", "linear"}
        The null hypothesis, which holds for all of `terms` at once.
    p_value : float
        Not adjusted for any other test.
    terms : tuple of str
        The curves tested: one, or a factor's columns.
    meaning : {"confidence", "credible"}
        With "credible", `p_value` is a tail probability of the posterior.
    """

    term: str
    hypothesis: Literal["zero", "constant", "linear"]
    p_value: float
    terms: tuple[str, ...]
    meaning: Literal["confidence", "credible"]


class Stretch(NamedTuple):
    """Times, in the user's units, between which a band lies above zero (sign 1) or below (−1)."""

    start: Any
    end: Any
    sign: int


def covariate_tests(fit: FitLike) -> pd.DataFrame:
    """Test every covariate for having no effect at any time, a factor as a whole.

    Parameters
    ----------
    fit : Fit
        Of a method that has bands.

    Returns
    -------
    DataFrame
        Columns `covariate, p_value, q_value, note`, the strongest evidence first. `q_value` is the
        least false discovery rate at which Benjamini and Hochberg's rule finds the covariate. One
        that cannot be tested has neither number, and a `note` that says why.
    """
    inference, units = required(fit, "tests"), fit.panel.units
    p_values, notes = np.full(len(units), np.nan), [""] * len(units)
    prepare(inference, [positions[0] for positions in units.values() if len(positions) == 1])
    for row, name in enumerate(units):
        try:
            p_values[row] = unit_p_value(inference, fit.panel, name)
        except InferenceError as error:
            notes[row] = str(error)
    columns = {"p_value": p_values, "q_value": benjamini_hochberg(p_values), "note": notes}
    table = pd.DataFrame({"covariate": list(units), **columns})
    return table.sort_values("p_value", kind="stable", ignore_index=True)


def discoveries(fit: FitLike, fdr: float = 0.1) -> list[str]:
    """The work of `Fit.discoveries`, which describes the arguments."""
    checked("fdr", fdr, Probability)
    table = covariate_tests(fit)
    if len(untested := table[table["p_value"].isna()]):
        reason = untested["note"].iloc[0]
        if len(untested) == len(table):
            raise InferenceError(f"No covariate could be tested. {reason}")
        message = f"{listing(untested['covariate'])} could not be tested, nor discovered. {reason}"
        warnings.warn(message, VcmWarning, stacklevel=3)
    fit._warn_of_checks(range(len(fit.panel.terms)), 4)
    return list(table["covariate"][table["q_value"] <= fdr])


def contrast(
    fit: FitLike,
    weights: Mapping[str, float],
    times: ArrayLike | None = None,
    level: float = 0.95,
    kind: BandKind = "simultaneous",
) -> pd.DataFrame:
    """The work of `Fit.contrast`, which describes the arguments."""
    combined = _Combination(required(fit, "bands"), _by_position(fit.panel, weights))
    first = fit.panel.terms[next(iter(combined.weights))]
    frame = replace(fit, inference=combined).band(first, times, level, kind)
    found = stretches_of(fit.panel, lambda grid: combined.band(0, grid, float(level), kind))
    frame.attrs.update(term=_in_words(weights), excludes_zero=found)
    return frame


def band_frame(
    fit: HasInference, term: str, times: Array, band: Band, level: float, kind: BandKind
) -> pd.DataFrame:
    """A band at `times`, on the scale of `panel.time`, as `Fit.band` returns it."""
    columns = {"estimate": band.estimate, "lower": band.lower, "upper": band.upper}
    if not np.isfinite(list(columns.values())).all():
        raise InferenceError(f"The data do not determine a band for {term!r}.")
    frame = pd.DataFrame({"time": fit.panel.show_times(times), **columns})
    for message in band.warnings:
        warnings.warn(message, VcmWarning, stacklevel=3)
    label = band_label(level, kind, required(fit, "bands").meaning)
    frame.attrs.update(term=term, level=level, kind=kind, label=label, warnings=band.warnings)
    return frame


def band_label(level: float, kind: BandKind, meaning: str) -> str:
    """What a band is, in words."""
    return f"{100 * level:g}% {kind} {meaning} {'band' if kind == 'simultaneous' else 'intervals'}"


def stretches_of(panel: Panel, band: Callable[[Array], Band]) -> list[Stretch]:
    """Where a band, given as a function of unit times, excludes zero."""
    grid = panel.time_map.grid(STRETCH_TIMES)
    return stretches(panel, grid, band(panel.time_map.to_unit(grid)))


def stretches(panel: Panel, times: Array, band: Band) -> list[Stretch]:
    """The runs of rising `times`, on the scale of `panel.time`, at which a band excludes zero."""
    signs = (band.lower > 0).astype(int) - (band.upper < 0)
    starts = np.flatnonzero(np.diff(signs, prepend=2))
    ends = np.append(starts[1:], len(signs)) - 1
    shown = pd.Index(panel.show_times(times)).tolist()
    return [
        Stretch(shown[start], shown[end], int(signs[start]))
        for start, end in zip(starts, ends, strict=True)
        if signs[start]
    ]


def benjamini_hochberg(p_values: Array) -> Array:
    """The step-up adjustment for false discoveries, over the p-values that exist."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))][::-1]
    adjusted = np.full(len(p_values), np.nan)
    scaled = p_values[order] * len(order) / np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum.accumulate(scaled)
    return adjusted


def positions_of(panel: Panel, name: str) -> tuple[int, ...]:
    """The position in `panel.terms` of a term, or those of a factor's columns."""
    if not isinstance(name, str):
        raise OptionError(f"Name one term or factor, as text, not {name!r}.")
    if name in panel.units:
        return panel.units[name]
    if name not in panel.terms:
        raise DataError(unknown("term", name, dict.fromkeys([*panel.terms, *panel.units])))
    return (panel.position(name),)


def covariates_named(panel: Panel, names: Sequence[str]) -> tuple[str, ...]:
    """The owners of these terms or factors. "all" is all, unless a covariate is so named."""
    if tuple(names) == ("all",) and "all" not in panel.units:
        return tuple(panel.units)
    chosen = {j for name in names for j in positions_of(panel, name)}
    return tuple(name for name, positions in panel.units.items() if chosen.intersection(positions))


@dataclass(frozen=True, eq=False)
class _Combination:
    """An inference whose only curve is a weighted sum of another's."""

    inference: Inference
    weights: dict[int, float]

    @property
    def meaning(self) -> Literal["confidence", "credible"]:
        return self.inference.meaning

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        if isinstance(self.inference, Contrasts):
            return self.inference.contrast(self.weights, unit_time, level, kind)
        if len(self.weights) > 1:
            raise InferenceError("This method's bands are for one term at a time. Use 'joint'.")
        ((position, weight),) = self.weights.items()
        band = self.inference.band(position, unit_time, level, kind)
        lower, upper = np.sort([weight * band.lower, weight * band.upper], axis=0)
        return Band(weight * band.estimate, lower, upper, band.warnings)

    def p_value(self, term: int) -> float:
        raise InferenceError("A contrast has a band, and no test.")


def required(fit: HasInference, what: str) -> Inference:
    """The fit's inference; `what` names the thing that was asked of it."""
    if fit.inference is None:
        raise InferenceError(
            f"This {fit.method} fit has no {what}. Methods such as 'joint' and 'two-stage' do."
        )
    return fit.inference


def prepare(inference: Inference | None, positions: Sequence[int]) -> None:
    """Say that all of these terms are about to be tested, where that saves time."""
    if isinstance(inference, ClusteredInference):
        inference.test_together(positions)


def p_value(inference: Inference, positions: Sequence[int], hypothesis: Hypothesis) -> float:
    """For the curves at these positions, by whatever test the inference has."""
    if hasattr(inference, "test"):
        return float(cast(Tests, inference).test(positions, hypothesis))
    if hypothesis == "constant":
        raise InferenceError("This method only tests whether a curve is zero. Use 'joint'.")
    return float(min(len(positions) * np.min([inference.p_value(j) for j in positions]), 1.0))


def unit_p_value(inference: Inference, panel: Panel, name: str) -> float:
    """That a covariate, factor or block has no effect. A smooth's first columns count the most."""
    positions, margin = panel.units[name], panel.margins.get(name)
    if margin is None or margin.spreads is None:
        return p_value(inference, positions, "zero")
    return nested_p_value(inference, [positions])


def nested_p_value(inference: Inference, columns: Sequence[Sequence[int]]) -> float:
    """Tests of ever more of each term's columns, combined as those of a curve in time are."""
    weights: dict[tuple[int, ...], float] = {}
    for size, weight in zip((*TEST_SIZES[:-1], None), TEST_WEIGHTS, strict=True):
        weights.setdefault(tuple(j for own in columns for j in own[:size]), weight)
    p_values = np.array([p_value(inference, positions, "zero") for positions in weights])
    return float(cauchy_combination(p_values, np.array(list(weights.values()))))


def _by_position(panel: Panel, weights: Mapping[str, float]) -> dict[int, float]:
    if not isinstance(weights, Mapping | pd.Series):
        raise OptionError(
            f"A contrast is a weight for each term, as {{'a': 1, 'b': -1}}, not {weights!r}."
        )
    found: dict[int, float] = {}
    for name, weight in weights.items():
        if not isinstance(weight, Real) or not np.isfinite(float(weight)):
            raise OptionError(f"The weight of {name!r} must be a finite number, not {weight!r}.")
        if _is_reference(panel, name):
            continue
        positions = positions_of(panel, name)
        if len(positions) > 1:
            levels = listing(panel.terms[j] for j in positions)
            raise OptionError(f"{name!r} is a factor. Give weights to its levels: {levels}.")
        found[positions[0]] = found.get(positions[0], 0.0) + float(weight)
    if not any(found.values()):
        raise OptionError(
            "This contrast is zero by definition. Give a weight other than 0 to a term that is "
            "not a reference level."
        )
    return {position: weight for position, weight in found.items() if weight}


def _is_reference(panel: Panel, name: str) -> bool:
    if name in panel.terms or panel.preparation is None or name not in panel.preparation.owners:
        return False
    return any(f"{factor}[{own[0]}]" in name for factor, own in panel.preparation.levels.items())


def _in_words(weights: Mapping[str, float]) -> str:
    parts = (
        ("− " if weight < 0 else "+ ") + ("" if abs(weight) == 1 else f"{abs(weight):g} ") + name
        for name, weight in weights.items()
        if weight
    )
    return " ".join(parts).removeprefix("+ ")
