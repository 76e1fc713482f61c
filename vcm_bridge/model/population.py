"""The values that a set of curves gives a panel's visits."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel


def population_values(panel: Panel, curves: Curves) -> Array:
    """(N,) x'β(t) + z'γ(t) and the intercept, in the panel's own order."""
    first, coefficients = 1 + len(panel.x_names), curves.coefficients
    times, places = np.unique(panel.unit_time, return_inverse=True)
    used = np.flatnonzero(curves.nonzero[first:])
    rows = (coefficients[:, 0] + panel.x @ coefficients[:, 1:first].T)[panel.subject_index]
    rows += panel.z[:, used] @ coefficients[:, first + used].T
    return np.asarray(np.einsum("ak,ak->a", rows, curves.basis(times)[places]))
