"""The groups of columns that have priors of their own."""

from collections.abc import Collection
from itertools import product
from typing import NamedTuple

import numpy as np

from vcm_bridge.estimators.joint.confounding import own_trends, subject_averages
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import Columns

SELECTED = ("x", "z", "constant x", "constant z")  # the groups whose curves may be zero
EFFECTS = tuple(f"{kept}{name}" for name in SELECTED for kept in ("", "kept "))  # the terms' own


class Part(NamedTuple):
    columns: Columns
    bases: list[Basis]
    kept: bool = False  # whether they are unpenalised


def parts_of(
    model: Regression, unpenalized: Collection[str], constant: Collection[str], *, trends: bool
) -> dict[str, Part]:
    """By name: those of `EFFECTS`, and z's "averages" and "trends". Empty ones are left out."""
    parts = effect_parts(model.x, model.z, model.bases, unpenalized, constant)
    if model.z.names and not model.exogenous and model.schedule.n_subjects > 2:
        parts["averages"] = Part(subject_averages(model.terms), model.bases)
        if trends:
            parts["trends"] = Part(own_trends(model.terms, model.schedule), [Basis(False, 3)])
    return {name: part for name, part in parts.items() if part.columns.names}


def effect_parts(
    x: Columns,
    z: Columns,
    bases: list[Basis],
    unpenalized: Collection[str],
    constant: Collection[str],
) -> dict[str, Part]:
    """Those of `EFFECTS` that are not empty."""
    parts = {}
    for (kind, columns), flat, kept in product((("z", z), ("x", x)), (False, True), (True, False)):
        own = [(name in constant, name in unpenalized) == (flat, kept) for name in columns.names]
        if any(own):
            name, family = (
                "kept " * kept + "constant " * flat + kind,
                [Basis(False, 1)] if flat else bases,
            )
            parts[name] = Part(columns.take(np.array(own)), family, kept)
    return parts
