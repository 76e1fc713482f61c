"""The terms of new rows, which may hold raw columns, terms as `to_frame` gives them, or both."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Literal

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.errors import DataError, VcmWarning, listing
from vcm_bridge.panel.contents import PanelContents
from vcm_bridge.preparation.levels import as_numbers
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.variables import Variables

_ROUNDING = 1e-2  # of a term's standard deviation: what copying it by hand may cost
_COLUMNS_JUDGED = 200


def new_terms(
    model: PanelContents, variables: Variables, marked: bool
) -> tuple[dict[str, Array], Variables | None]:
    """The model's terms, and the raw variables if all are there.

    A term is computed wherever its ingredients are given, since they may have been edited since.
    `marked` says that the rows are known to come from the model's `to_frame`.
    """
    preparation, terms = model.preparation, model.terms[1:]
    assert preparation is not None
    whole = set(preparation.names) <= variables.values.keys()
    if not whole and not set(terms) <= variables.values.keys():
        return preparation.apply(variables), variables
    moments = {k: v for k, v in preparation.scaled_columns.items() if k != model.time_name}
    scaled = bool(moments) and _are_scaled(model, variables, moments, marked or not whole)
    raw = {*preparation.names} - {*(moments if scaled else ())}
    given = {k: as_numbers(variables, k) for k in terms if k in variables.values and k not in raw}
    if scaled:
        unscaled = {name: _unscaled(given[name], *moments[name]) for name in moments}
        variables = replace(variables, values={**variables.values, **unscaled})
    computed = preparation.restricted(variables.values.keys()).apply(variables)
    if not scaled:
        _check_scaled_once(model, variables, computed, list(moments))
    if not whole:
        computed |= _products(preparation, variables, given, computed)
    return _reconciled(model, variables, given, computed), variables if whole else None


def _products(
    preparation: Preparation,
    variables: Variables,
    given: Mapping[str, Array],
    computed: Mapping[str, Array],
) -> dict[str, Array]:
    """The interactions whose raw columns are absent, from their main effects."""
    known = {**given, **computed}
    return {
        name: reduce(np.multiply, [variables.per_visit(known[part]) for part in parts])
        for term in preparation.terms
        for parts in preparation.spellings(term)
        if (name := ":".join(parts)) in given and name not in computed and known.keys() >= {*parts}
    }


def _reconciled(
    model: PanelContents,
    variables: Variables,
    given: Mapping[str, Array],
    computed: Mapping[str, Array],
) -> dict[str, Array]:
    columns, stale = {**given, **computed}, []
    for name in (name for name in given if name in computed):
        old, new = variables.per_visit(given[name]), variables.per_visit(computed[name])
        off = np.abs(old - new) / (model.column(name).std() or 1)
        columns[name] = np.where(off < 1e-9, old, new)
        stale += [name] * bool((off > _ROUNDING).any())
    if stale:
        warnings.warn(
            f"In the rows to predict, {listing(stale)} disagree with the columns that they are "
            "made of, and were computed again from those. To use them as they are given, leave "
            "those columns out.",
            VcmWarning,
            stacklevel=6,
        )
    return columns


def _unscaled(values: Array, mean: float, deviation: float) -> Array:
    """Rounded, so that a condition such as age > 50 sees 50 and not 50.00000000000001."""
    digits = 14 - int(np.ceil(np.log10(abs(mean) + 5 * deviation)))
    return np.round(values * deviation + mean, digits)


def _are_scaled(
    model: PanelContents,
    variables: Variables,
    moments: Mapping[str, tuple[float, float]],
    presumed: bool,
) -> bool:
    """Scaling keeps the columns' names, so their values must tell."""
    looks = {
        name: _look(as_numbers(variables, name), model.column(name), *moments[name])
        for name in list(moments)[:_COLUMNS_JUDGED]
    }
    seen = set(looks.values())
    if not (presumed or "scaled" in seen) or ("raw" in seen and seen <= {"raw", "maybe raw"}):
        return False
    if odd := [name for name, look in looks.items() if look in ("raw", "maybe raw")]:
        raise DataError(
            "The rows to predict are standardized, as the fit's to_frame() is, but "
            f"{listing(odd)} seem to be in the data's own units. Edit the table that the panel was "
            "read from instead, where every column is in those units."
        )
    return True


def _look(
    values: Array, own: Array, mean: float, deviation: float
) -> Literal["scaled", "raw", "maybe raw", "either"]:
    """How a column compares with the fit's `own`, which is standardized."""
    values, own = np.unique(values[~np.isnan(values)]), np.unique(own)
    if not len(values):
        return "either"
    # Among many values one may come close by chance, but most of ten will not.
    tolerance = 1e-6 if len(values) >= 10 else 1e-11
    rescaled = (values - mean) / deviation
    as_scaled, as_raw = (_among(one, own, tolerance) for one in (values, rescaled))
    if np.mean(as_scaled & ~as_raw & (values * 100 % 1 != 0)) > 0.5:
        return "scaled"
    far = 2 * np.abs(own).max() + 3
    if np.abs(values).max() > far >= np.abs(rescaled).max():
        return "raw"
    return "maybe raw" if (as_raw & ~as_scaled).all() else "either"


def _among(values: Array, ordered: Array, tolerance: float) -> BoolArray:
    reach = tolerance * np.maximum(np.abs(values), 1)
    return np.searchsorted(ordered, values - reach) < np.searchsorted(ordered, values + reach)


def _check_scaled_once(
    model: PanelContents, variables: Variables, columns: Mapping[str, Array], names: list[str]
) -> None:
    """Columns of about mean 0 and deviation 1 that scaling puts far from the fit's values."""

    def beyond(name: str) -> bool:
        small = 0 < np.abs(variables.values[name]).max() < 4
        return bool(small and np.abs(columns[name]).min() > np.abs(model.column(name)).max() + 0.5)

    def suspect(name: str) -> bool:
        given, scaled = variables.values[name], columns[name]
        if len(given) >= 10 and abs(given.mean()) < 0.5 < given.std() < 1.5:
            return bool(abs(scaled.mean()) > 2 or scaled.std() < 0.2)
        return beyond(name)

    if not (twice := list(filter(suspect, names))):
        return
    remedy = "Give new data in the units of the columns that the fit was given."
    # A few such values may be asked for on purpose, as a dose of 1 where all were above 10.
    if all(beyond(name) and len(np.unique(variables.values[name] % 1)) >= 5 for name in names):
        raise DataError(f"In the rows to predict, {listing(twice)} look standardized. {remedy}")
    warnings.warn(
        f"{listing(twice)} look standardized already, and were standardized again. {remedy}",
        VcmWarning,
        stacklevel=6,
    )
