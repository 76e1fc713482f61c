"""Reading the response: numbers or, in the binomial family, two labels."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, listing
from vcm_bridge.families.support import whole
from vcm_bridge.notation.labels import level_names, tidy
from vcm_bridge.preparation.variables import recoded
from vcm_bridge.reading.columns.covariates import read_covariate, read_labels
from vcm_bridge.reading.columns.numerals import not_a_number, read_numbers, try_numbers
from vcm_bridge.reading.columns.value_labels import is_labelled_factor
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable

RECODED_MARK = "vcm_bridge.recoded"  # among the `attrs` of a frame with 0 and 1 for the levels


def read_response(table: CellTable, options: DataOptions) -> tuple[Array, tuple[str, ...]]:
    """The values, NaN where missing, and for a factor the levels that count as 0 and as 1."""
    name, references = options.response, options.factors or {}
    values, stray = try_numbers(table, name, options)
    if options.family != "binomial" or options.trials:
        if stray.any():
            two = len(read_labels(table, name)[1]) == 2 and not options.trials
            hint = " If its two labels are a binary response, set family to 'binomial'." * two
            raise DataError(not_a_number(table, name, stray) + hint)
        return values, ()
    labelled, reference = is_labelled_factor(table, name), references.get(name)
    zero_or_one = not stray.any() and np.isin(whole(values[~np.isnan(values)]), (0, 1)).all()
    if zero_or_one and not labelled and reference is None and not _starts_with_one(table, name):
        return values, ()
    declared = labelled or name in references or name in table.levels
    if not declared and not np.isnan(values).all():
        return read_numbers(table, name, options), ()
    if reference is None and not labelled and name not in table.levels and np.isnan(values).all():
        reference = min(read_labels(table, name)[1], key=_alphabetical, default=None)
    codes, levels = read_covariate(table, name, replace(options, factors={name: reference}), 0)
    assert levels is not None
    if len(levels) > 2:
        raise DataError(
            f"The response, {name!r}, has {len(levels)} levels: {listing(levels)}. A binomial "
            "response has two. Merge some, or list those that mean missing under na_values."
        )
    return codes, levels


def read_known_response(
    table: CellTable, options: DataOptions, levels: Sequence[str], recoded_before: bool
) -> Array:
    """The response of new rows, given the `levels` that `read_response` found for the fit's.

    It may be 0 and 1 in their place, as `Panel.to_frame` has it. Beside the levels 1 and 2, a
    column of ones can be either, and only `recoded_before` tells.
    """
    name = options.response
    if not levels:
        return read_numbers(table, name, options)
    codes, texts = read_labels(table, name)
    found = level_names(texts)
    places = {_truth_or_label(level): place for place, level in enumerate(levels)}
    places |= {level: place for place, level in enumerate(levels)}
    found = [text if text in places else _truth_or_label(text) for text in found]
    if set(found) <= {"0", "1"} and (recoded_before or not set(found) <= places.keys()):
        places = {"0": 0, "1": 1}
    if new := [text for text, key in zip(texts, found, strict=True) if key not in places]:
        raise DataError(
            f"The response, {name!r}, has {listing(new)}, and the fit knows only "
            f"{listing(levels)}. Spell them as the fit's data do."
        )
    return recoded(codes, [places[text] for text in found])


def is_reversed(levels: Sequence[str]) -> bool:
    """Whether the levels are 1 and 0, or TRUE and FALSE, in that order."""
    return tuple(map(_truth_or_label, levels)) == ("1", "0")


def _starts_with_one(table: CellTable, name: str) -> bool:
    keys = map(_truth_or_label, level_names(table.levels.get(name, ())))
    return is_reversed([key for key in keys if key in ("0", "1")])


def _truth_or_label(text: str) -> str:
    return {"true": "1", "false": "0"}.get(text.lower(), text)


def _alphabetical(text: str) -> tuple[str, str]:
    """As R sorts labels in most languages: case and accents only break ties."""
    letters = unicodedata.normalize("NFKD", tidy(text).casefold())
    return "".join(char for char in letters if not unicodedata.combining(char)), text.swapcase()
