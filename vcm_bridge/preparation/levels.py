"""A factor's levels, and matching a column's labels to them, however each was read."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, VcmWarning, listing, unknown
from vcm_bridge.notation.labels import label, level_key, level_names, loosely, tidy
from vcm_bridge.preparation.variables import Variables, recoded

_TRUTHS = {"true", "false", "1", "0"}


def ordered_levels(
    codes: Array, labels: Sequence[str], declared: Sequence[str], name: str, reference: object
) -> tuple[Array, tuple[str, ...]]:
    """Levels in their declared order, or else sorted, so that the order of rows cannot matter."""
    names = level_names(labels)
    rank: dict[object, int] = {level_key(level): place for place, level in enumerate(declared)}
    rank |= {tidy(level): place for place, level in enumerate(declared)}

    def order(level: str) -> tuple[int, bool, float | str, str]:
        key = level_key(level)
        return rank.get(level, rank.get(key, 0)), isinstance(key, str), key, level

    levels = sorted(set(names), key=order)
    if reference is not None:
        alike = [level for level in levels if loosely(level) == loosely(label(reference))]
        if len(alike) != 1:
            alike = [level for level in levels if level_key(level) == level_key(reference)]
        if not alike:
            raise OptionError(unknown(f"level of {name!r}:", reference, levels))
        levels.sort(key=lambda level: level != alike[0])
    places = {level: place for place, level in enumerate(levels)}
    return recoded(codes, [places[level] for level in names]), tuple(levels)


def labels_meant(text: str, labels: Sequence[str]) -> list[bool]:
    """Which of a column's labels a text in quotes stands for."""
    if (truth := _loose_key(text)) in (0, 1) and set(map(loosely, [text, *labels])) <= _TRUTHS:
        return [_loose_key(one) == truth for one in labels]
    names = level_names(labels)
    if tidy(text) in names:
        return [name == tidy(text) for name in names]
    return [level_key(name) == level_key(text) for name in names]


def labelled(variables: Variables, name: str) -> tuple[Array, list[str]]:
    """A factor's or a numeric column's codes, and the labels that they index."""
    values = variables.values[name]
    if name in variables.levels:
        return values, list(variables.levels[name])
    distinct = np.unique(values[~np.isnan(values)])
    codes = np.where(np.isnan(values), np.nan, np.searchsorted(distinct, values))
    return codes, [label(value) for value in distinct]


def as_levels(
    variables: Variables, name: str, levels: Sequence[str], level_codes: Mapping[str, str]
) -> Array:
    """The column as places among `levels`, which a file may have kept as `level_codes`."""
    values, labels = labelled(variables, name)
    own_codes = variables.codes.get(name, {})
    exact: dict[object, int] = {level_key(level): place for place, level in enumerate(levels)}
    exact |= {level: place for place, level in enumerate(levels)}
    by_label, by_code = defaultdict(set), defaultdict(set)
    for place, level in enumerate(levels):
        by_label[_single(_loose_key(level))].add(place)
        # Two files that both label their codes, and differently, need not mean the same by them.
        if not (own_codes and level_codes):
            by_code[_loose_key(level_codes.get(level, level))].add(place)

    def find(text: str) -> int | None:
        alike = by_label[_single(_loose_key(text))]
        alike = alike or by_code[_loose_key(own_codes.get(text, text))]
        return exact.get(text, exact.get(level_key(text), min(alike) if len(alike) == 1 else None))

    places = [find(text) for text in labels]
    if unseen := [labels[k] for k, at in enumerate(places) if at is None and (values == k).any()]:
        warnings.warn(
            f"The fit never saw {listing(unseen)} in column {name!r}, and predicts such rows "
            f"as the reference level, {levels[0]!r}.",
            VcmWarning,
            stacklevel=2,
        )
    return recoded(values, [place or 0 for place in places])


def as_numbers(variables: Variables, name: str) -> Array:
    """The column as numbers, also where its numbers were read as a factor."""
    if name not in variables.levels:
        return variables.values[name]
    codes = variables.codes.get(name, {})
    keys = [_loose_key(codes.get(level, level)) for level in variables.levels[name]]
    if words := [key for key in keys if isinstance(key, str)]:
        raise DataError(
            f"Column {name!r} was numeric in the fit, and here it is a factor with "
            f"{listing(words)}. Give its numbers."
        )
    return recoded(variables.values[name], [float(key) for key in keys])


def _single(key: float | str) -> float | str:
    """One side may have been stored in single precision."""
    return float(np.float32(key)) if isinstance(key, float) and key % 1 else key


def _loose_key(text: str) -> float | str:
    """What survives when a label is read as a number or a truth value: "01" is 1, as is TRUE."""
    key = loosely(text)
    if re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", key):
        return float(key.replace(",", "."))
    return {"true": 1.0, "false": 0.0}.get(key, key)
