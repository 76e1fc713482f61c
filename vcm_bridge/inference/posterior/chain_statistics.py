"""R-hat and effective sample sizes of many quantities at once (Vehtari and others, 2021).

Every fit of a sampler is diagnosed, on up to thousands of curves. ArviZ takes them one at a time,
which would cost more than the fit. All arrays are (quantities, chains, draws), already split.
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

from vcm_bridge.arrays import Array


def normal_scores(draws: Array) -> Array:
    """The normal quantiles of each quantity's ranks. Equal draws share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    order, places = np.argsort(flat), np.arange(flat.shape[1])
    rises = np.diff(np.take_along_axis(flat, order, 1)) > 0
    first = np.maximum.accumulate(np.insert(rises, 0, True, 1) * places, axis=1)
    from_end = np.maximum.accumulate(np.insert(rises[:, ::-1], 0, True, 1) * places, axis=1)
    scores = np.empty(flat.shape)
    np.put_along_axis(
        scores, order, _quantiles(len(places))[first + places[-1] - from_end[:, ::-1]], 1
    )
    return scores.reshape(draws.shape)


def r_hat(draws: Array) -> Array:
    """(quantities,) the root of the pooled variance over that within the chains."""
    within, pooled = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(pooled / within))


def effective_sizes(draws: Array) -> Array:
    """(quantities,) by Geyer's initial monotone sequence. Equal draws count in full."""
    (within, pooled), (_, n_chains, length) = _variances(draws), draws.shape
    padded, total = fft.next_fast_len(2 * length), n_chains * length
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    covariances = fft.irfft(np.sum(spectrum.real**2 + spectrum.imag**2, axis=1), padded) / total
    moving, count = pooled > 0, max((length - 1) // 2, 1)
    correlations = 1 - (within[:, None] - covariances) / np.where(moving, pooled, 1)[:, None]
    correlations[:, 0] = 1
    even = correlations[:, : 2 * count : 2]
    pairs = even + correlations[:, 1 : 2 * count : 2]
    last = np.minimum(np.sum(np.minimum.accumulate(pairs, axis=1) > 0, axis=1), count - 1)[:, None]
    summed = np.sum(np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < last), axis=1)
    time = 2 * summed - 1 + np.maximum(np.take_along_axis(even, last, 1)[:, 0], 0)
    return np.where(moving, total / np.maximum(time, 1 / np.log10(total)), total)


def _variances(draws: Array) -> tuple[Array, Array]:
    within, length = draws.var(axis=2, ddof=1).mean(axis=1), draws.shape[2]
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


@lru_cache(4)
def _quantiles(count: int) -> Array:
    """Of the ranks 1, 1½, 2, and so on, with Blom's offset."""
    return np.asarray(ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)))
