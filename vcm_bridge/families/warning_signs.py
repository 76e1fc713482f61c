"""Responses from which some odds or rates cannot be estimated, whatever the method."""

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.families.distributions import Binomial
from vcm_bridge.families.observations import Observations


def at_bounds(observations: Observations) -> tuple[BoolArray, BoolArray]:
    """(N,) marks of the responses that are zero, and of those that are all successes."""
    bounded = isinstance(observations.family, Binomial)
    return observations.values == 0, (observations.values == observations.trials) & bounded


def separates(values: Array, above_zero: BoolArray, below_top: BoolArray) -> BoolArray:
    """(P,) which (rows, P) columns have an infinite estimate beside a constant (separation).

    The marks say which rows have a response above zero, and which one below its largest value.
    """
    high, low = values[above_zero], values[below_top]
    apart = (high.min(axis=0) >= low.max(axis=0)) | (high.max(axis=0) <= low.min(axis=0))
    return np.asarray(apart & (np.ptp(values, axis=0) > 0))


def stretches(time: Array, marked: BoolArray, fewest: int) -> list[tuple[float, float]]:
    """The spans of time, with so many visits or more, in which every visit is marked."""
    times, places, counts = np.unique(time, return_inverse=True, return_counts=True)
    every = np.bincount(places, marked) == counts
    edges = np.flatnonzero(np.diff(np.r_[False, every, False])).reshape(-1, 2)
    return [(times[a], times[b - 1]) for a, b in edges if counts[a:b].sum() >= fewest]
