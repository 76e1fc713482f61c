"""The groups into which a factor, or a covariate with two values, divides the visits."""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import IntArray
from vcm_bridge.panel.panel import Panel


class Groups(NamedTuple):
    places: IntArray  # (N,) each visit's place in `labels`
    labels: list[str]


def grouping_covariates(panel: Panel) -> list[str]:
    """Those whose every column takes just two values, with the interactions among them."""
    two_valued = [False]
    for values in (panel.x, panel.z):
        low, high = values.min(axis=0), values.max(axis=0)
        two_valued += (((values == low) | (values == high)).all(axis=0) & (low < high)).tolist()
    return [name for name, own in panel.units.items() if all(two_valued[j] for j in own)]


def groups_of(panel: Panel, name: str) -> Groups:
    """Of one of the `grouping_covariates`."""
    terms = [panel.terms[j] for j in panel.units[name]]
    columns = [panel.column(term) for term in terms]
    index = np.zeros(panel.n_visits, np.intp)
    for place, column in enumerate(columns, start=1):
        index[column == column.max()] = place
    if terms == [name]:
        return Groups(index, [f"{name} = {v:g}" for v in (columns[0].min(), columns[0].max())])
    levels = panel.preparation.levels if panel.preparation else {}
    reference = f"{name}[{levels[name][0]}]" if name in levels else f"the first level of {name}"
    return Groups(index, [reference, *terms])
