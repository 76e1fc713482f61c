"""The values that a set of curves gives a panel's visits."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel


def population_values(panel: Panel, curves: Curves, unit_time: Array | None = None) -> Array:
    """(N,) x'β(t) + z'γ(t) and the intercept, in the panel's own order and by default its time."""
    beta, gamma = (curves.coefficients[:, own] for own in (~panel.varying, panel.varying))
    unit_time = panel.unit_time if unit_time is None else unit_time
    times, places = np.unique(unit_time, return_inverse=True)
    used = np.flatnonzero(curves.nonzero[panel.varying])
    rows = (beta[:, 0] + panel.x @ beta[:, 1:].T)[panel.subject_index]
    rows += panel.z[:, used] @ gamma[:, used].T
    return np.asarray(np.einsum("ak,ak->a", rows, curves.basis(times)[places]))
