"""Whether a fit's residuals show a spike or a jump that a covariate's curve has missed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtr

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.families.distributions import family_named
from vcm_bridge.model.design import TermDesign
from vcm_bridge.panel.panel import INTERCEPT, Panel

VISITS_PER_BIN = 20  # where visits are irregular; with fewer, a bin's error is too unsure to test
MOST_BINS = 60  # of irregular visits: narrower than anything that the largest basis can follow
_NEIGHBOURS = np.array([1.0, 1, 0, 1, 1])


class Misfit(NamedTuple):
    name: str  # of a covariate, or the intercept
    time: float  # in the units of `Panel.time`
    p_value: float  # adjusted for the number of times and covariates


def misfits(
    design: TermDesign, working: WorkingModel, residuals: Array, names: Sequence[str]
) -> list[Misfit]:
    """For the intercept and these covariates, the time at which the (N,) residuals' slope on it
    differs most from that at the four nearest times.

    Only a difference above that slope's own standard error counts, since a band holds a lesser one.
    """
    panel = design.panel
    bins = _bins(panel)
    if (count := int(bins.max()) + 1) < 3:
        return []
    cells = panel.clusters[panel.subject_index] * count + bins
    whitening, discrete = Whitening(panel, working), bool(family_named(panel.family).ratio)
    precisions, weighted = (
        whitening.schedule.at_visits(working.precisions),
        whitening.solve(residuals),
    )

    def contrasts(column: Array, values: Array, weights: Array) -> tuple[Array, Array, Array]:
        """(G, bins) scores, those less their neighbours' part, and the (bins,) information."""
        scores = np.bincount(cells, column * values, panel.n_clusters * count).reshape(-1, count)
        own = np.bincount(bins, column**2 * weights)
        ratios = own / np.maximum(convolve1d(own, _NEIGHBOURS, mode="constant"), 1e-300)
        return scores, scores - ratios * convolve1d(scores, _NEIGHBOURS, mode="constant"), own

    found: dict[str, Misfit] = {}
    columns = list(_columns(design, names))
    scale = precisions if discrete else 1.0 * (precisions > 0)
    for name, column in columns:
        _, scores, information = contrasts(column, weighted, precisions)
        # Without events a sandwich shows no error, so the model's variance is its floor.
        variances = np.maximum(np.sum(scores**2, axis=0), information if discrete else 1e-300)
        statistics = np.abs(scores.sum(axis=0)) / np.sqrt(np.maximum(variances, 1e-300))
        plain, gaps, _ = contrasts(column, residuals * scale, scale)
        statistics *= gaps.sum(axis=0) ** 2 > np.sum(plain**2, axis=0)
        p_value = 2 * float(ndtr(-statistics.max())) * count * len(columns)
        if p_value < (found[name].p_value if name in found else 1):
            time = np.quantile(panel.time[bins == statistics.argmax()], 0.5, method="lower")
            found[name] = Misfit(name, float(time), p_value)
    return list(found.values())


def _columns(design: TermDesign, names: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """(N,) each."""
    panel = design.panel
    yield INTERCEPT, np.ones(panel.n_visits)
    for columns in (design.x, design.z):
        for column in np.flatnonzero(np.isin(columns.names, names)[columns.owners]):
            values = columns.values[column]
            name = columns.names[columns.owners[column]]
            yield name, values[panel.subject_index] if columns.by_subject else values


def _bins(panel: Panel) -> IntArray:
    """(N,) each visit's: its own time if subjects share those, or else a span of like counts."""
    times, places = np.unique(panel.time, return_inverse=True)
    count = min(panel.n_visits // VISITS_PER_BIN, MOST_BINS)
    if len(times) <= max(count, 2 * np.diff(panel.starts).max()):
        return places
    before = np.r_[0, np.cumsum(np.bincount(places))][places]
    return np.unique(before * count // panel.n_visits, return_inverse=True)[1]
