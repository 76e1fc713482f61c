"""Wild values: those far beyond anything that the rest of their column leads one to expect.

The fence follows the column's own tail, so that skewed data keep their large values.
"""

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.panel.panel import Panel

TAIL = 0.02  # the share of a column that may be wild without moving the fence
NORMAL_GROWTH = 1.8  # a little above the ratio of a normal's 2% and 10% points, 1.41
LEFT_OUT = "wild_responses_left_out"  # their number, among a fit's details
_STANDS_OUT = 3.5  # standard deviations, which a wild value passes among 15 values or more


def fences(values: Array) -> tuple[Array, Array]:
    """For (rows, columns) values: each column's median, and how far from it a value is wild.

    From the 10% point to the 2% point of the distances from the median, they grow by some factor.
    The fence is three more such steps out: 13.6 standard deviations of a normal, and over 100
    times the median of a standard log-normal. Values equal to the median are passed over, or every
    value of a rare indicator would be wild.
    """
    centres = np.median(values, axis=0)
    distances = -np.sort(-np.abs(values - centres), axis=0)
    counts = np.count_nonzero(distances, axis=0)
    outer = np.ceil(TAIL * counts).astype(np.intp) + 1
    places = np.minimum([outer, 5 * outer], len(values) - 1)
    far, near = np.take_along_axis(distances, places, axis=0)
    known = 5 * outer < counts
    growth = np.maximum(far / np.where(known, near, 1), NORMAL_GROWTH)
    return centres, np.where(known, far * growth**3, np.inf)


def is_wild(values: Array, reference: Array | None = None) -> BoolArray:
    """Which of the (rows, ...) values lie beyond their fences, or those of `reference`."""
    given = values if reference is None else reference
    centres, reach = fences(given.reshape(len(given), -1))
    return (np.abs(values.reshape(len(values), -1) - centres) > reach).reshape(values.shape)


def wild_responses(panel: Panel) -> BoolArray:
    """(N,) of a Gaussian response. Other families' own distributions allow for large values."""
    return is_wild(panel.response) & panel.continuous


def without_wild(panel: Panel, wild: BoolArray) -> Array:
    """(N,) the response, with each wild one interpolated from its subject's other visits."""
    response = panel.response.copy()
    for visit in np.flatnonzero(wild):
        own = (panel.subject_index == panel.subject_index[visit]) & ~wild
        response[visit] = (
            np.interp(panel.time[visit], panel.time[own], response[own])
            if own.any()
            else np.median(response)
        )
    return response


def left_out(wild: BoolArray) -> dict[str, int]:
    """For the details of a fit that leaves these visits out."""
    return {LEFT_OUT: int(wild.sum())} if wild.any() else {}


def wild_covariates(panel: Panel) -> list[tuple[str, int]]:
    """The term and the visit of each wild value of a covariate."""
    return [
        (names[column], int(panel.starts[row] if values is panel.x else row))
        for names, values in ((panel.x_names, panel.x), (panel.z_names, panel.z))
        if values.size
        for row, column in _wild_places(values)
    ]


def _wild_places(values: Array) -> list[tuple[int, int]]:
    """Rows and columns. Most columns need no sorting: none of their values stands out at all."""
    scaled = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    scaled -= scaled.mean(axis=0)
    far = np.abs(scaled).max(axis=0) > _STANDS_OUT * np.sqrt(np.mean(scaled**2, axis=0))
    columns = np.flatnonzero(far)
    found = np.argwhere(is_wild(values[:, columns])) if far.any() else ()
    return [(row, columns[place]) for row, place in found]
