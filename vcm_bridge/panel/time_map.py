"""The map from the user's times to the unit interval, on which the bases live."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError


@dataclass(frozen=True)
class TimeMap:
    """u = (t − zero) / (last − zero). Curves are reported from `first` to `last`."""

    zero: float
    first: float
    last: float

    @classmethod
    def from_times(cls, times: Array, time_range: ArrayLike | None = None) -> "TimeMap":
        """Map `time_range` to [0, 1]; without one, map m evenly spaced times to j/m.

        The step left before the first time keeps it from coinciding with the last on the circle.
        """
        distinct = np.unique(times)
        first, last = float(distinct[0]), float(distinct[-1])
        if time_range is None:
            step = (last - first) / (len(distinct) - 1) if len(distinct) > 1 else 1.0
            return cls(first - step, first, last)
        try:
            low, high = map(float, np.asarray(time_range, dtype=float))
        except (TypeError, ValueError):
            low = high = np.nan
        if not (np.isfinite([low, high]).all() and low < high):
            raise DataError(f"time_range must be two rising numbers, not {time_range!r}.")
        if first < low or last > high:
            raise DataError(
                f"The times run from {first:g} to {last:g}, outside time_range "
                f"({low:g}, {high:g}). Widen the range, or leave it out."
            )
        return cls(low, low, high)

    def to_unit(self, times: Array) -> Array:
        return (times - self.zero) / (self.last - self.zero)

    def grid(self, size: int = 101) -> Array:
        """Evenly spaced times over the reported range, in the user's units."""
        return np.linspace(self.first, self.last, size if self.last > self.first else 1)
