"""Reading the response: numbers or, in the binomial family, two labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, listing
from vcm_bridge.notation.labels import level_names
from vcm_bridge.preparation.variables import recoded
from vcm_bridge.reading.columns.covariates import read_covariate, read_labels
from vcm_bridge.reading.columns.numerals import not_a_number, read_numbers, try_numbers
from vcm_bridge.reading.columns.value_labels import is_labelled_factor
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable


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
    labelled = is_labelled_factor(table, name)
    zero_or_one = not stray.any() and np.isin(values[~np.isnan(values)], (0, 1)).all()
    if zero_or_one and not labelled and references.get(name) is None:
        return values, ()
    declared = labelled or name in references or name in table.levels
    if not declared and not np.isnan(values).all():
        return read_numbers(table, name, options), ()
    as_factor = replace(options, factors={name: references.get(name)})
    codes, levels = read_covariate(table, name, as_factor, table.n_rows)
    assert levels is not None
    if len(levels) > 2:
        raise DataError(
            f"The response, {name!r}, has {len(levels)} levels: {listing(levels)}. A binomial "
            "response has two. Merge some, or list those that mean missing under na_values."
        )
    return codes, levels


def read_known_response(table: CellTable, options: DataOptions, levels: Sequence[str]) -> Array:
    """The response of new rows, given the `levels` that `read_response` found for the fit's."""
    name = options.response
    if not levels:
        return read_numbers(table, name, options)
    codes, texts = read_labels(table, name)
    places = {level: place for place, level in enumerate(levels)}
    found = level_names(texts)
    if not set(found) <= places.keys() and set(found) <= {"0", "1"}:
        places = {"0": 0, "1": 1}  # as `Panel.to_frame` has them
    if new := [text for text in found if text not in places]:
        raise DataError(
            f"The response, {name!r}, has {listing(new)}, and the fit knows only "
            f"{listing(levels)}. Spell them as the fit's data do."
        )
    return recoded(codes, [places[text] for text in found])
