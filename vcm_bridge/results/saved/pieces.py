"""Any functions on the unit interval as polynomial pieces: how an unknown basis is stored."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from vcm_bridge.arrays import Array

_DEGREE = 9
_TOLERANCE = 1e-13  # as a share of each function's largest value
_MOST_PIECES = 8192


@dataclass(frozen=True, eq=False)
class Pieces:
    """Chebyshev series, each on the stretch from one break up to, and not including, the next."""

    breaks: Array  # (P + 1,) from 0 to 1
    series: Array  # (P, degree + 1, K)

    def __call__(self, unit_time: Array) -> Array:
        piece = np.searchsorted(self.breaks[1:-1], unit_time, side="right")
        place = 2 * (unit_time - self.breaks[piece]) / np.diff(self.breaks)[piece] - 1
        powers = chebvander(place, self.series.shape[1] - 1)
        return np.asarray(sum(p[:, None] * self.series[piece, k] for k, p in enumerate(powers.T)))


def fit_pieces(functions: Callable[[Array], Array]) -> tuple[Pieces, float]:
    """Halve each stretch until it is fitted to rounding, which also finds kinks and jumps.

    Returns the pieces, and their largest error as a share of a function's largest value.
    """
    nodes, checks = chebpts1(_DEGREE + 1), np.linspace(-1, 1, _DEGREE + 3)
    sizes = np.maximum(np.abs(functions(np.linspace(0, 1, 1001))).max(axis=0), 1e-300)
    starts, width, worst = np.arange(16) / 16, 1 / 16, 0.0
    found: dict[float, Array] = {}

    def at(places: Array) -> Array:
        times = starts[:, None] + width * (places + 1) / 2
        inside = np.minimum(times, np.nextafter(starts + width, 0)[:, None])
        return functions(inside.ravel()).reshape(*times.shape, -1)

    while len(starts):
        series = np.linalg.inv(chebvander(nodes, _DEGREE)) @ at(nodes)
        errors = np.max(np.abs(chebvander(checks, _DEGREE) @ series - at(checks)) / sizes, (1, 2))
        done = (errors <= _TOLERANCE) | (width <= np.spacing(starts)) | (width < 1e-20)
        if len(found) + 2 * len(starts) > _MOST_PIECES:
            done[:], worst = True, float(errors.max())
        found.update(zip(starts[done], series[done], strict=True))
        width /= 2
        starts = np.r_[starts[~done], starts[~done] + width]
    breaks = sorted(found)
    return Pieces(np.r_[breaks, 1], np.array([found[start] for start in breaks])), worst
