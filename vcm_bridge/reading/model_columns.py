"""The response and the terms as finite numbers, ready to be a panel."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, VcmWarning, unknown
from vcm_bridge.families.support import check_support, check_varies
from vcm_bridge.limits import LARGEST_VALUE
from vcm_bridge.preparation.expressions import LEARNT_FUNCTIONS, Scope, evaluate
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.syntax import Node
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
    visits: KeptVisits, preparation: Preparation, transform: Node | None, options: DataOptions
) -> ModelColumns:
    """Learn the preparation, apply it, and sort the terms into invariant and varying ones."""
    variables = visits.variables
    if visits.response_levels and transform and transform.kind != "name":
        raise OptionError(
            f"The response, {options.response!r}, is a factor, so {transform.text} cannot be "
            "computed. To choose the level that counts as 0, give it under factors."
        )
    preparation, columns = preparation.learn(variables)
    response_name, response = transformed_response(visits.response, transform, options)
    for name, values in ((response_name, response), *columns.items()):
        if not (sound := np.abs(values) < LARGEST_VALUE).all():
            where = visits.table.place(np.flatnonzero(~variables.per_visit(sound)))
            raise DataError(
                f"{name!r} is not finite, or too large to square, in {where}. Transform it "
                "otherwise, or filter those rows out."
            )
    names = {"response": response_name, **options.sizes}
    check_support(options.family, response, visits.sizes, names, visits.table.place)
    check_varies(options.family, response, visits.sizes, response_name)
    forced = _forced_to_vary(columns, options)
    z = {k: v for k, v in columns.items() if k in forced or variables.varies(v)}
    x = {k: v for k, v in columns.items() if k not in z}
    doubts = list(cautions(visits, preparation, columns, response, options))
    for doubt in doubts:
        warnings.warn(doubt, VcmWarning, stacklevel=5)
    plain = options.formula is None and options.interactions == "none" and not preparation.held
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
        steps=tuple(steps(visits, preparation, options)),
    )


def transformed_response(
    response: Array, transform: Node | None, options: DataOptions
) -> tuple[str, Array]:
    """The name and the values of the formula's left side."""
    if transform is None:
        return options.response, response
    calls = {node.value for node in transform.walk() if node.kind == "call"}
    tests_text = any(node.kind == "string" for node in transform.walk())
    if transform.names != [options.response] or tests_text or calls & {"is.na", *LEARNT_FUNCTIONS}:
        raise OptionError(
            f"The left of the formula must be the response, {options.response!r}, or a fixed "
            f"function of it such as its log, not {transform.text}."
        )
    scope = Scope(lambda _: response, lambda _: (response, []))
    return transform.text, evaluate(transform, scope)


def _forced_to_vary(columns: Mapping[str, Array], options: DataOptions) -> set[str]:
    """The terms that `time_varying` names; a factor's name stands for all of its levels."""
    forced = set()
    for name in options.time_varying:
        found = [name] if name in columns else [k for k in columns if k.startswith(f"{name}[")]
        if not found:
            raise DataError(unknown("covariate", name, columns))
        forced.update(found)
    return forced
