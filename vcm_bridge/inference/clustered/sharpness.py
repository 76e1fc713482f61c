"""Whether a fit's residuals show a spike or a jump that a covariate's curve has missed."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtr

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.panel.panel import Panel

SHARP = 0.05  # the level at which a curve is freed of smoothing, which costs width and no more
VISITS_PER_BIN = 20  # where visits are irregular; with fewer, a bin's error is too unsure to test
MOST_BINS = 60  # of irregular visits: narrower than anything that the largest basis can follow
_NEIGHBOURS = np.array([1.0, 1, 0, 1, 1])  # two times each way: near, and yet a steady baseline


class Misfit(NamedTuple):
    time: float  # in the units of `Panel.time`
    size: float  # of the curve that is missed there
    p_value: float  # adjusted for the number of times


class Sharpness:
    """Compares the residuals' slope on a column at each time with that at the four nearest."""

    def __init__(self, panel: Panel, precisions: Array, floor: bool) -> None:
        """With `floor`, no variance is taken below that which the (N,) precisions imply."""
        self._panel, self._precisions, self._floor = panel, precisions, floor
        self._bins = _bins(panel)
        self._count = int(self._bins.max()) + 1
        self._cells = panel.clusters[panel.subject_index] * self._count + self._bins

    def misfit(self, column: Array, weighted: Array) -> Misfit:
        """The clearest, for an (N,) column, and residuals times their inverse covariance."""
        size = self._panel.n_clusters * self._count
        sums = np.bincount(self._cells, column * weighted, size).reshape(-1, self._count)
        information = np.bincount(self._bins, column**2 * self._precisions)
        around = np.maximum(convolve1d(information, _NEIGHBOURS, mode="constant"), 1e-300)
        scores = sums - information / around * convolve1d(sums, _NEIGHBOURS, mode="constant")
        totals, least = scores.sum(axis=0), information * self._floor + 1e-300
        statistics = np.abs(totals) / np.sqrt(np.maximum(np.sum(scores**2, axis=0), least))
        place = int(statistics.argmax())
        time = np.quantile(self._panel.time[self._bins == place], 0.5, method="lower")
        p_value = 2 * float(ndtr(-statistics[place])) * self._count
        return Misfit(float(time), abs(totals[place]) / max(information[place], 1e-300), p_value)


def _bins(panel: Panel) -> IntArray:
    """(N,) each visit's: its own time if subjects share those, or else a span of like counts."""
    times, places = np.unique(panel.time, return_inverse=True)
    count = min(panel.n_visits // VISITS_PER_BIN, MOST_BINS)
    if len(times) <= max(count, 2 * np.diff(panel.starts).max()):
        return places
    before = np.r_[0, np.cumsum(np.bincount(places))][places]
    return np.unique(before * count // panel.n_visits, return_inverse=True)[1]
