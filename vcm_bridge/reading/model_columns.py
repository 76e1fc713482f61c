"""The response and the terms as finite numbers, ready to be a panel."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, VcmWarning, unknown
from vcm_bridge.families.support import check_support, check_varies
from vcm_bridge.limits import LARGEST_VALUE
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.reading.columns.response_side import left_side
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.remarks.notes import (
    cautions,
    imputation_note,
    plain_notes,
    response_notes,
    steps,
)
from vcm_bridge.reading.visits import KeptVisits


@dataclass(frozen=True, eq=False)
class ModelColumns:
    """All that a panel is made of, with the visits in the order they were given."""

    visits: KeptVisits
    response_name: str
    response: Array
    x: Mapping[str, Array]  # the time-invariant terms, each (n,) or (N,)
    z: Mapping[str, Array]  # the time-varying ones
    preparation: Preparation | None  # None where the terms are the columns as they were read
    options: DataOptions
    notes: tuple[str, ...]
    steps: tuple[tuple[str, str], ...]


def model_columns(
    visits: KeptVisits, preparation: Preparation, formula: str | None, options: DataOptions
) -> ModelColumns:
    """Learn the preparation, apply it, and sort the terms into invariant and varying ones.

    `formula` is the user's, of which the options have a settled form.
    """
    variables, response = visits.variables, visits.response
    response_name = left_side(options, visits.sources).text
    preparation, columns = preparation.learn(variables)
    check_finite(visits, {response_name: response, **columns})
    check_response(visits, response_name, options)
    check_varies(options.family, response, visits.sizes, response_name)
    forced = _forced_to_vary(columns, options)
    z = {k: v for k, v in columns.items() if k in forced or variables.varies(v)}
    x = {k: v for k, v in columns.items() if k not in z}
    doubts = list(cautions(visits, preparation, columns, response, options))
    for doubt in doubts:
        warnings.warn(doubt, VcmWarning, stacklevel=5)
    plain = formula is None and options.interactions == "none" and not preparation.held
    return ModelColumns(
        visits,
        response_name,
        response,
        x,
        z,
        None if plain and not (preparation.levels or preparation.learnt) else preparation,
        options,
        notes=(
            *options.notes,
            *visits.table.notes,
            *imputation_note(visits, preparation),
            *doubts,
            *plain_notes(visits, options),
            *response_notes(visits, response, options),
        ),
        steps=tuple(steps(visits, preparation, replace(options, formula=formula))),
    )


def check_finite(visits: KeptVisits, columns: Mapping[str, Array]) -> None:
    """Refuse infinite values, and those that are no number."""
    for name, values in columns.items():
        if not (sound := np.abs(values) < LARGEST_VALUE).all():
            where = visits.table.place(np.flatnonzero(~visits.variables.per_visit(sound)))
            raise DataError(
                f"{name!r} is not finite, or too large to square, in {where}. Transform it "
                "otherwise, or filter those rows out."
            )


def check_response(visits: KeptVisits, name: str, options: DataOptions) -> None:
    """Refuse responses, trials, exposures, offsets and weights that the family cannot have."""
    sizes = {text: visits.sizes[role] for role, text in options.sizes.items()}
    if options.offset:
        exposure = sizes.pop(options.sizes["exposure"])
        sound = (exposure > 1 / LARGEST_VALUE) & (exposure < LARGEST_VALUE)
        if not sound.all():
            raise DataError(
                f"The offset, {options.offset}, is not finite, or is far too large for a "
                f"logarithm, in {visits.table.place(np.flatnonzero(~sound))}. Correct it, or "
                "filter those rows out."
            )
    check_finite(visits, sizes)
    names = {"response": name, **options.sizes}
    check_support(options.family, visits.response, visits.sizes, names, visits.table.place)


def _forced_to_vary(columns: Mapping[str, Array], options: DataOptions) -> set[str]:
    """The terms that `time_varying` names; a factor's name stands for all of its levels."""
    forced = set()
    for name in options.time_varying:
        found = [name] if name in columns else [k for k in columns if k.startswith(f"{name}[")]
        if not found:
            raise DataError(unknown("covariate", name, columns))
        forced.update(found)
    return forced
