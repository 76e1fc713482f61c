"""The margins of s(), since() and until(): natural cubic splines in the order of their roughness.

The columns are orthogonal over the visits, and the integrated squared second derivative of their
sum is a weighted sum of squares of the coefficients (Demmler and Reinsch, 1975).
"""

from typing import Any

import numpy as np
from scipy.linalg import eigh, null_space

from vcm_bridge.arrays import Array
from vcm_bridge.preparation.margins import Since, Smooth, Until
from vcm_bridge.preparation.r_bases import BadArgument, b_splines, count, natural, rows, seen

MOST_KNOTS, FEWEST_KNOTS = 9, 4  # by default; mgcv's default is 10
VALUES_PER_KNOT = 10  # tests and bands estimate every column without a penalty
LEAST_SPACING = 0.2  # of the values between two knots, as a share of those between two quantiles


def smooth(values: Array, n_values: int, has_line: bool, k: float | None = None) -> Smooth:
    """Centred on the visits. There are `n_values`, of subjects or of visits, and k knots."""
    if len(np.unique(values)) < 3:
        raise BadArgument("needs three distinct values or more. Write the covariate by itself.")
    n_knots = _default_knots(n_values) if k is None else count(k, "k", 3)
    return Smooth(**_fields(values, n_knots, 1 if has_line else 2))


def since(values: Array, k: float | None = None) -> Since:
    """The line and the bends average zero over the visits that are on."""
    if not len(on := values[values >= 0]):
        raise BadArgument("needs a visit at which its covariate is on.")
    if np.ptp(on) == 0:
        return Since(("on",), seen(on), (0.0, 1.0), 3, rows(np.ones((4, 1))), ())
    return Since(**_fields(on, _default_knots(len(on)) if k is None else count(k, "k", 2), 0))


def until(values: Array, k: float | None = None) -> Until:
    """Zero at the latest time before a switch, which is the reference, as the visit before it."""
    if len(np.unique(before := values[values < 0])) < 2:
        raise BadArgument("needs subjects with two visits or more before their switch.")
    fields = _fields(before, _default_knots(len(before)) if k is None else count(k, "k", 2), 1)
    mixing = np.array(fields["mixing"])
    fields["mixing"] = rows(mixing - mixing[-1])
    return Until(**fields)


def _default_knots(n_values: int) -> int:
    return int(np.clip(n_values // VALUES_PER_KNOT, FEWEST_KNOTS, MOST_KNOTS))


def _knots(values: Array, wanted: int) -> Array:
    """Halfway between even spacing and the quantiles, which alone would miss a bend in a tail.

    Some of the values lie between any two, however far out the last ones are.
    """
    distinct = np.unique(values)
    # Times since a switch are differences, and equal ones may differ by rounding.
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > 1e-9 * np.ptp(distinct)]
    shares, ranks = np.linspace(0, 1, min(wanted, len(distinct))), np.arange(len(distinct))
    halfway = (np.quantile(distinct, shares) + distinct[0] + shares * np.ptp(distinct)) / 2
    least = shares * max(len(shares) - 1, LEAST_SPACING * ranks[-1])
    spare = np.maximum.accumulate(np.interp(halfway, distinct, ranks) - least)
    spare[-1] = np.inf
    return np.interp(least + np.clip(spare, 0, ranks[-1] - least[-1]), ranks, distinct)


def _fields(values: Array, n_knots: int, first: int) -> dict[str, Any]:
    """Of the constant, the line and the bends, from the `first` on."""
    places = _knots(values, n_knots)
    # On the unit interval, so that no choice of units changes the rounding.
    knots = tuple((places - places[0]) / np.ptp(places))
    unit = (values - places[0]) / np.ptp(places)
    splines, straight = b_splines(knots, 3), natural(knots)
    # B-splines add up to 1, and times the averages of their knots, to the value itself.
    centres = np.convolve(splines.t[1:-1], np.ones(3) / 3, "valid")
    lines = np.column_stack([np.ones(len(centres)), centres - unit.mean()])
    design = splines(unit)
    gram = design.T @ design / len(unit)
    bends, roughness = straight[:, :0], np.zeros(0)
    if len(knots) > 2:
        curved = straight @ null_space(lines.T @ gram @ straight)
        # The second derivative is linear between knots, so two Gauss nodes integrate its square.
        half, middle = np.diff(knots) / 2, np.convolve(knots, [0.5, 0.5], "valid")
        nodes = np.r_[middle - half / np.sqrt(3), middle + half / np.sqrt(3)]
        second = splines(nodes, nu=2) @ curved * np.sqrt(np.r_[half, half])[:, None]
        # The smoothest bends come out most accurately as the largest of the inverse problem.
        softness, axes = eigh(curved.T @ gram @ curved, second.T @ second)
        roughness = 1 / softness[::-1]
        bends = curved @ axes[:, ::-1] * np.sqrt(roughness)
        bends *= np.sign(splines(1.0, nu=1) @ bends)
    mixing = np.hstack([lines * [1, np.ptp(places)], bends])
    labels = ("on", "linear", *(str(k + 1) for k in range(len(roughness))))
    return {
        "labels": labels[first:],
        "seen": seen(values),
        "knots": tuple(places.tolist()),
        "degree": 3,
        "mixing": rows(mixing[:, first:]),
        "roughness": tuple(roughness.tolist()),
    }
