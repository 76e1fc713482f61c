"""Carrying curves beyond the fitted times, with an error that grows with the distance.

Both the population's curves and a subject's own go on from what they did over the last two
stretches, each a fifth of the range. Errors are factors: curves with standard normal weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.model.curves import Curves

_STRETCH = 0.2
_DAMPING = 10.0  # a trend fades over this many stretches
_KNOTS = np.r_[0, 2.0 ** np.arange(-6, 7)]  # in stretches; new variation enters between each two


@dataclass(frozen=True)
class Span:
    """The unit times between which curves are known."""

    first: float
    last: float

    def clip(self, unit_time: Array) -> Array:
        """The nearest time within the span."""
        return np.clip(unit_time, self.first, self.last)

    def ends(self, unit_time: Array) -> Iterator[tuple[Array, Array]]:
        """For each end that is passed: its three anchors, and (T,) the stretches beyond it."""
        stretch = _STRETCH * (self.last - self.first)
        for end, outward in ((self.first, -1), (self.last, 1)):
            beyond = outward * (unit_time - end) / (stretch or _STRETCH)
            if (beyond > 1e-8).any():
                yield end - outward * stretch * np.arange(3), np.where(beyond > 1e-8, beyond, 0)


def continue_trend(anchored: Array, beyond: Array) -> tuple[Array, Array]:
    """What a damped trend adds to the value at an end, and (T, 2) factors of its error.

    `anchored` is (T, 3): each row's curve at the anchors. The factors are the errors that would
    be made if the curve went on bending as it did, and if its trend did not fade.
    """
    latest, earlier = anchored[:, 0] - anchored[:, 1], anchored[:, 1] - anchored[:, 2]
    bending = (latest - earlier) * beyond * (beyond + 1) / 2
    return latest * _damped(beyond), np.column_stack([bending, latest * (beyond - _damped(beyond))])


def continue_factors(factors: Curves, noise: Curves, span: Span, unit_time: Array) -> Array:
    """(T, L + more) the subjects' factors at any times, with new ones for what is yet to come.

    A subject keeps that share of its latest change which, among subjects, carried over from the
    stretch before. The variance of the rest accumulates; faster where changes persist.
    """
    values, fresh = factors(span.clip(unit_time)), []
    for anchors, beyond in span.ends(unit_time):
        anchored = factors(anchors)
        latest, earlier = anchored[0] - anchored[1], anchored[1] - anchored[2]
        kept = float(np.clip(latest @ earlier / (earlier @ earlier + 1e-300), 0, 1))
        values = values + kept * np.outer(_damped(beyond), latest)
        # Subjects who have only ever moved in straight lines may still turn.
        least = 0.05 * (latest @ latest + np.exp(noise(anchors[:1])).item())
        variance = max(np.sum((latest - kept * earlier) ** 2), least) * _KNOTS ** (1 + kept)
        tops = np.r_[np.ones(len(_KNOTS) - 2), np.inf]
        ramps = np.clip((beyond[:, None] - _KNOTS[:-1]) / np.diff(_KNOTS), 0, tops)
        fresh.append(ramps * np.sqrt(np.diff(variance)))
    return np.hstack([values, *fresh])


def _damped(beyond: Array) -> Array:
    return -_DAMPING * np.expm1(-beyond / _DAMPING)
