"""Which curves need more functions: those that use up theirs, or miss a spike or a jump."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtr

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.inference.clustered.blocks import MEAN
from vcm_bridge.inference.clustered.regressions import Regressions
from vcm_bridge.panel.panel import INTERCEPT, Panel

SHARP = 0.05  # the level at which a curve is freed of smoothing, which costs width and no more
USED_UP = 0.5  # the χ² that the prior expects of a curve's last function, if it needs more
VISITS_PER_BIN = 20  # where visits are irregular; with fewer, a bin's error is too unsure to test
MOST_BINS = 60  # of irregular visits: narrower than anything that the largest basis can follow
_NEIGHBOURS = np.array([1.0, 1, 0, 1, 1])  # two times each way: near, and yet a steady baseline


class Misfit(NamedTuple):
    time: float  # in the units of `Panel.time`
    p_value: float  # adjusted for the number of times


def enlarged(regressions: Regressions) -> Regressions:
    """With more functions for the controls that need them, or else as they are."""
    given, sharp = regressions.specification, frozenset(misfits(regressions))
    rough = set(sharp)
    for key in regressions.controls[1:] if given.sharp_size > given.basis.size else ():
        base = regressions.base(regressions.regression(key))
        place = base.places[key]
        gain = place.prior.variances[-1] * base.squares[place.columns][-1]
        if place.size == given.basis.size and gain > USED_UP:
            rough.add(key.name)
    return replace(regressions, rough=frozenset(rough), sharp=sharp) if rough else regressions


def misfits(regressions: Regressions) -> dict[str, Misfit]:
    """The controls' curves, and the intercept's, that may have missed a spike or a jump."""
    panel, found = regressions.panel, dict[str, Misfit]()
    test, residuals = _LocalTest(panel, regressions.working), cache(regressions.weighted_residuals)
    keys = [k for k in regressions.controls if k.name not in regressions.specification.constant]
    for key in keys:
        columns = np.ones((1, panel.n_visits)) if key == MEAN else regressions.standardised(key)
        for column in columns:
            by_visit = column[panel.subject_index] if key.kind == "x" else column
            time, p_value = test.misfit(by_visit, residuals(regressions.regression(key)))
            if (p_value := p_value * len(keys) * len(columns)) < SHARP:
                found.setdefault(key.name or INTERCEPT, Misfit(time, p_value))
    return found


class _LocalTest:
    """Compares the residuals' slope on a column at each time with that at the four nearest."""

    def __init__(self, panel: Panel, working: WorkingModel) -> None:
        precisions = np.resize(working.precisions, panel.n_visits)
        self._panel, self._precisions = panel, precisions / working.scales[panel.subject_index] ** 2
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
        totals = scores.sum(axis=0)
        statistics = np.abs(totals) / np.sqrt(np.maximum(np.sum(scores**2, axis=0), 1e-300))
        place = int(statistics.argmax())
        time = np.quantile(self._panel.time[self._bins == place], 0.5, method="lower")
        p_value = 2 * float(ndtr(-statistics[place])) * self._count
        return Misfit(float(time), p_value)


def _bins(panel: Panel) -> IntArray:
    """(N,) each visit's: its own time if subjects share those, or else a span of like counts."""
    times, places = np.unique(panel.time, return_inverse=True)
    count = min(panel.n_visits // VISITS_PER_BIN, MOST_BINS)
    if len(times) <= max(count, 2 * np.diff(panel.starts).max()):
        return places
    before = np.r_[0, np.cumsum(np.bincount(places))][places]
    return np.unique(before * count // panel.n_visits, return_inverse=True)[1]
