"""The grid on which R returns curves, and the spline that carries them to any other time."""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from vcm_bridge.arrays import Array, frozen

# Quintic interpolation on these points reproduces 30 Fourier functions to better than 1e-6.
UNIT_GRID: Array = frozen(np.linspace(0, 1, 501))
_DEGREE = 5
_KNOTS = make_interp_spline(UNIT_GRID, UNIT_GRID, k=_DEGREE).t


def spline_basis(unit_time: Array) -> Array:
    """(T, G) the B-splines that `interpolate` gives coefficients for."""
    if len(unit_time) == 0:
        return np.empty((0, len(UNIT_GRID)))
    return BSpline.design_matrix(unit_time, _KNOTS, _DEGREE, extrapolate=True).toarray()


def interpolate(values: Array) -> Array:
    """(G, C) spline coefficients through (G, C) values on the grid; zero columns stay zero."""
    return make_interp_spline(UNIT_GRID, values, k=_DEGREE, t=_KNOTS).c
