"""The grid on which R returns curves, and the spline that carries them to any other time."""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from vcm_bridge.arrays import Array, frozen
from vcm_bridge.basis import MOST_SMOOTH
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves

# Quintic interpolation on these points reproduces 30 Fourier functions to better than 1e-6.
UNIT_GRID: Array = frozen(np.linspace(0, 1, 501))
_DEGREE = 5
_CLOSE = 1e-3  # an error, as a share of a function's root mean square
_BEYOND_VISITS = 1e-3  # the weight of such times, which only keeps the extrapolation tame
_KNOTS = make_interp_spline(UNIT_GRID, UNIT_GRID, k=_DEGREE).t


def spline_basis(unit_time: Array) -> Array:
    """(T, G) the B-splines that `interpolate` gives coefficients for."""
    if len(unit_time) == 0:
        return np.empty((0, len(UNIT_GRID)))
    return BSpline.design_matrix(unit_time, _KNOTS, _DEGREE, extrapolate=True).toarray()


def interpolate(values: Array) -> Array:
    """(G, C) spline coefficients through (G, C) values on the grid; zero columns stay zero."""
    return make_interp_spline(UNIT_GRID, values, k=_DEGREE, t=_KNOTS).c


def in_smooth_basis(functions: Curves, first: float, last: float) -> tuple[Basis, Array]:
    """The fewest smooth functions that give these between two times, and their coefficients."""
    weights = np.where((first <= UNIT_GRID) & (last >= UNIT_GRID), 1, _BEYOND_VISITS)[:, None]
    values = weights * functions(UNIT_GRID)
    for size in range(1, MOST_SMOOTH + 1):
        design = weights * Basis(False, size)(UNIT_GRID)
        turn = np.linalg.lstsq(design, values)[0]
        errors = np.linalg.norm(design @ turn - values, axis=0)
        if (errors <= _CLOSE * np.linalg.norm(values, axis=0)).all():
            break
    return Basis(False, size), turn
