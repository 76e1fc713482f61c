"""The times at which means are given, or over which they are averaged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.errors import OptionError
from vcm_bridge.panel.description import scheduled_times
from vcm_bridge.panel.panel import Panel

_MOST_VISITS, _GRID_TIMES = 25, 11  # visits at more times than the first are shown on a grid
_PLOTTED_TIMES, _STRAGGLERS = 49, 0.005
_MOST_AVERAGED = 200  # more distinct times are averaged in so many groups of equal counts


class Periods(NamedTuple):
    """Each of R rows of a table is an average over some of T times."""

    times: Array  # (T,) on the scale of `panel.time`
    unit_time: Array  # (T,)
    shares: Array  # (R, T)
    labels: Sequence[Any] | pd.Index

    @classmethod
    def at(cls, panel: Panel, times: Array, unit_time: Array) -> "Periods":
        """A row for each time. Beyond the fitted range all is as at its nearer end."""
        inside = np.clip(times, panel.time_map.first, panel.time_map.last)
        return cls(inside, unit_time, np.eye(len(times)), pd.Index(panel.show_times(times)))

    @classmethod
    def over(cls, panel: Panel, between: ArrayLike) -> "Periods":
        """One row, for the visits in a window."""
        visits = np.sort(panel.time[visits_between(panel, between)])
        times, counts = np.unique(visits, return_counts=True)
        if len(times) > _MOST_AVERAGED:
            groups = np.array_split(visits, _MOST_AVERAGED)
            times, counts = np.array([(one.mean(), len(one)) for one in groups]).T
        ends = pd.Index(panel.show_times(panel.read_times(between)))
        window = pd.Interval(ends[0], ends[1], closed="both")
        return cls(times, panel.time_map.to_unit(times), counts[None] / counts.sum(), [window])


def visits_between(panel: Panel, between: ArrayLike) -> BoolArray:
    """(N,) the visits in a window, its ends included."""
    if np.shape(between) != (2,):
        raise OptionError(f"between must be two times, (start, end), not {between!r}.")
    start, end = panel.read_times(between)
    if not (inside := (start <= panel.time) & (panel.time <= end)).any():
        first, last = panel.show_times(np.array([panel.time.min(), panel.time.max()]))
        raise OptionError(
            f"No visit lies in between={between!r}. Give the earlier time first, and a window "
            f"that holds some of the visits, which run from {first} to {last}."
        )
    return inside


def plotted_times(panel: Panel) -> Array:
    """A fine grid, short of any few stragglers at the ends, whose limits would dwarf the rest."""
    ends = (0, 1) if scheduled_times(panel) is not None else (_STRAGGLERS, 1 - _STRAGGLERS)
    first, last = np.quantile(panel.time, ends)
    return np.unique(np.linspace(first, last, _PLOTTED_TIMES))


def usual_times(panel: Panel) -> Array:
    """The times of the visits if they are few, and otherwise a coarse grid."""
    times = np.unique(panel.time)
    return times if len(times) <= _MOST_VISITS else panel.time_map.grid(_GRID_TIMES)
