"""The margins of ns(), bs(), poly() and cut(), with the columns that R's manual describes."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline

from vcm_bridge.arrays import Array
from vcm_bridge.preparation.margins import Intervals, NaturalSpline, Polynomial, Spline, padded

MOST_COLUMNS = 100


class BadArgument(ValueError):
    """What is wrong with a call, in words that follow its text."""


def ns(
    values: Array,
    df: float | None = None,
    knots: Array | None = None,
    boundary: Array | None = None,
) -> NaturalSpline:
    """A natural cubic spline without its constant."""
    all_knots = _knots(values, None if df is None else count(df, "df", 1) - 1, knots, boundary)
    mixing = np.pad(natural(all_knots, first=1), ((1, 0), (0, 0)))
    return NaturalSpline(_numbered(mixing), seen(values), all_knots, 3, rows(mixing))


def bs(
    values: Array,
    df: float | None = None,
    knots: Array | None = None,
    degree: float = 3,
    boundary: Array | None = None,
) -> Spline:
    """All the B-splines but the first."""
    degree = count(degree, "degree", 1)
    n_inner = None if df is None else count(df, "df", degree) - degree
    all_knots = _knots(values, n_inner, knots, boundary)
    mixing = np.eye(len(all_knots) + degree - 1)[:, 1:]
    return Spline(_numbered(mixing), seen(values), all_knots, degree, rows(mixing))


def poly(values: Array, degree: float = 1, raw: float = False) -> Polynomial:
    """Polynomials that are orthonormal over the visits, or `raw` powers."""
    degree, ends = count(degree, "degree", 1), seen(values)
    if degree >= len(np.unique(values)):
        raise BadArgument("needs more distinct values than its degree. Lower the degree.")
    powers = np.arange(degree + 1)
    if raw:
        nodes = np.polynomial.chebyshev.chebpts1(degree + 1) * np.ptp(ends) / 2 + np.mean(ends)
        mixing = np.linalg.solve(b_splines(ends, degree)(nodes), nodes[:, None] ** powers[1:])
    else:
        unit = 2 * (values - np.mean(ends)) / np.ptp(ends)
        columns, triangle = np.linalg.qr(np.polynomial.legendre.legvander(unit, degree))
        columns = (columns * np.sign(np.diag(triangle)))[:, 1:]
        mixing = np.linalg.lstsq(b_splines(ends, degree)(values), columns, rcond=None)[0]
    return Polynomial(_numbered(mixing), ends, ends, degree, rows(mixing))


def cut(
    values: Array,
    breaks: Array,
    labels: Sequence[str] | None = None,
    closed: float = False,
    right: float = True,
) -> Intervals:
    """Intervals between the breaks, or that many of equal length."""
    low, high = seen(values)
    if len(breaks) == 1:
        breaks = np.linspace(low, high, count(breaks[0], "the number of intervals", 2) + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    breaks = np.sort(breaks)
    if not (np.diff(breaks) > 0).all():
        raise BadArgument("needs breaks that all differ.")
    if labels is None:
        spelled = ([f"{one + 0:.{digits}g}" for one in breaks] for digits in range(3, 18))
        ends = next(texts for texts in spelled if len(set(texts)) == len(texts))
        ends = [text.replace("inf", "Inf") for text in ends]
        labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
        if closed and right:
            labels[0] = f"[{labels[0][1:]}"
        elif closed:
            labels[-1] = f"{labels[-1][:-1]}]"
    if not len(set(labels)) == len(labels) == len(breaks) - 1:
        raise BadArgument(f"needs {len(breaks) - 1} distinct labels, one for each interval.")
    return Intervals(tuple(labels), (low, high), tuple(breaks.tolist()), bool(right), bool(closed))


def b_splines(knots: tuple[float, ...], degree: int) -> BSpline:
    """Called at (m,) values, it gives (m, B) all the B-splines."""
    return BSpline(padded(knots, degree), np.eye(len(knots) + degree - 1), degree)


def natural(knots: tuple[float, ...], first: int = 0) -> Array:
    """The sums of the cubic B-splines, from the `first` on, that are straight at both ends."""
    curvature = b_splines(knots, 3)(np.array(knots)[[0, -1]], nu=2)[:, first:]
    return np.asarray(np.linalg.qr(curvature.T, mode="complete")[0][:, 2:])


def count(value: float, name: str, least: int) -> int:
    """A whole number of functions."""
    if value % 1 or not least <= value <= MOST_COLUMNS:
        raise BadArgument(f"needs a whole number from {least} to {MOST_COLUMNS} for {name}.")
    return int(value)


def seen(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def rows(mixing: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, mixing.tolist()))


def _numbered(mixing: Array) -> tuple[str, ...]:
    return tuple(str(k + 1) for k in range(mixing.shape[1]))


def _knots(
    values: Array, n_inner: int | None, inner: Array | None, boundary: Array | None
) -> tuple[float, ...]:
    """The given knots, or that many at quantiles of the values, between the two ends."""
    ends = seen(values) if boundary is None else np.sort(boundary)
    if len(ends) != 2 or not np.isfinite(ends).all() or not ends[0] < ends[1]:
        raise BadArgument("needs two different numbers as its Boundary.knots.")
    inside = values[(values >= ends[0]) & (values <= ends[1])]
    if inner is None and not len(inside):
        raise BadArgument("has no value between its Boundary.knots.")
    if inner is None:
        inner = np.quantile(inside, np.linspace(0, 1, (n_inner or 0) + 2)[1:-1])
    if not ((inner > ends[0]) & (inner < ends[1])).all():
        raise BadArgument(
            f"needs knots strictly between {ends[0]:g} and {ends[1]:g}. Where many values tie at "
            "an end, lower df, give the knots, or use s()."
        )
    return (float(ends[0]), *np.sort(inner).tolist(), float(ends[1]))
