"""The average probability or rate over time, were all subjects at one level of a factor."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.panel.panel import Panel


def factor_levels(panel: Panel) -> dict[str, dict[str, Array]]:
    """For each factor or two-valued covariate that is in no interaction: its levels' columns."""
    found = {}
    crossed = {part for name in panel.units if ":" in name for part in (name, *name.split(":"))}
    declared = {} if panel.preparation is None else panel.preparation.levels
    for name, positions in panel.units.items():
        if name in crossed:
            continue
        columns = np.column_stack([panel.column(panel.terms[j]) for j in positions])
        low, high = columns.min(axis=0), columns.max(axis=0)
        if (low < high).all() and ((columns == low) | (columns == high)).all():
            labels = declared.get(name) or [f"{value:g}" for value in (*low, *high)]
            if len(labels) == 1 + len(positions):
                rows = np.vstack([low, low + np.diag(high - low)])
                found[name] = dict(zip(labels, rows, strict=True))
    return found
