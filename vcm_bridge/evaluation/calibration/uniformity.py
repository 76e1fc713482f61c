"""Neyman's smooth test that ranks are uniform, and the size of error that it can find."""

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.special import bdtr, chdtrc, chdtri, chndtr, ndtr

from vcm_bridge.arrays import Array
from vcm_bridge.results.summary import holm

FALSE_ALARM = 0.01  # the probability, at most, that a correct sampler fails
POWER = 0.8
_DEGREES = 4  # of the polynomials that the test looks for: bias, spread, skew and tails
_SIMULATIONS = 200_000
_LARGE = 400  # replicates, from which the statistic's far tail is that of chi-squared


def uniformity(ranks: pd.DataFrame, n_draws: int) -> pd.DataFrame:
    """By quantity: the test, and its first two components as z-scores.

    `bias` is positive if the draws are too high, and `narrowness` if they spread too little.
    """
    polynomials, rows = _polynomials(n_draws), []
    for _, column in ranks.items():
        found = column.dropna().to_numpy(dtype=np.intp)
        scores = polynomials[found].sum(axis=0) / np.sqrt(max(len(found), 1))
        p_value = _p_value(scores @ scores, len(found), n_draws)
        rows.append((len(found), -scores[0], scores[1], p_value))
    names = ["replicates", "bias", "narrowness", "p_value"]
    table = pd.DataFrame(rows, ranks.columns.rename("quantity"), names)
    return table.assign(p_adjusted=holm(table["p_value"].to_numpy()))


@lru_cache(maxsize=256)
def detectable(replicates: int, n_kept: int, n_draws: int, n_tests: int) -> tuple[float, float]:
    """The least errors in one normal posterior that are found with probability `POWER`.

    They are a bias in standard deviations, and the share by which the standard deviation is too
    small. Either is infinite if no error would be found. The truth is ranked among `n_kept` draws.
    """
    polynomials = _polynomials(n_draws)
    critical = chdtri(polynomials.shape[1], FALSE_ALARM / n_tests)
    normal = np.linspace(-6, 6, 241)
    weights = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum()
    counts, edges = np.arange(n_kept + 1), np.linspace(0, 1, n_draws + 2)

    def found(truths: Array) -> bool:
        below = np.r_[0, bdtr(counts[:, None], n_kept, ndtr(truths)) @ weights]
        shares = np.diff(np.interp(edges, np.linspace(0, 1, n_kept + 2), below))
        shift = replicates * np.sum((shares @ polynomials) ** 2)
        return bool(chndtr(critical, polynomials.shape[1], shift) <= 1 - POWER)

    errors = np.geomspace(0.01, 5, 200)
    bias = next((error for error in errors if found(normal + error)), np.inf)
    narrow = next((error for error in errors[errors < 1] if found(normal / (1 - error))), np.inf)
    return float(bias), float(narrow)


def _polynomials(n_draws: int) -> Array:
    """(ranks, degrees) orthonormal under uniform ranks."""
    points = np.linspace(-1, 1, n_draws + 1)
    axes, triangle = np.linalg.qr(legvander(points, min(_DEGREES, n_draws)))
    return np.asarray((axes * np.sign(np.diag(triangle)))[:, 1:] * np.sqrt(len(points)))


def _p_value(statistic: float, replicates: int, n_draws: int) -> float:
    """With few replicates chi-squared has too light a tail, so that is simulated."""
    p_value = float(chdtrc(min(_DEGREES, n_draws), statistic))
    if replicates >= _LARGE or p_value > FALSE_ALARM:
        return p_value
    return max(p_value, float(np.mean(_simulated(replicates, n_draws) >= statistic - 1e-9)))


@lru_cache(maxsize=4)
def _simulated(replicates: int, n_draws: int) -> Array:
    polynomials, rng = _polynomials(n_draws), np.random.default_rng(0)
    sums = np.zeros((_SIMULATIONS, polynomials.shape[1]))
    for _ in range(replicates):
        sums += polynomials.take(rng.integers(n_draws + 1, size=_SIMULATIONS), axis=0)
    return np.asarray(np.sum(sums**2, axis=1) / replicates)
