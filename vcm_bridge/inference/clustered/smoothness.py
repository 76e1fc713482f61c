"""How much a curve is smoothed: its prior variances, chosen by marginal likelihood."""

import numpy as np

from vcm_bridge.arrays import Array

DECAYS = np.array([2.0, 3.5, 5.0, 8.0])  # powers of the frequency, from jagged to very smooth
ALLOWANCE = 1.0  # the log likelihood given up for less smoothing; at 0.5 bands cover under 0.9
LARGEST = 100.0  # a prior variance, for a response and a covariate of variance 1
UNSEEN = 0.002  # a function whose expected χ² is below this is left out
_GAINS = 2.0 ** np.arange(-4, 50)  # the expected χ² of a curve in its best-determined direction


def starting_variances(size: int) -> Array:
    """(size,) generous ones, under which the other curves' are first judged. The level is free."""
    return np.r_[np.inf, _frequencies(size) ** -DECAYS[1]]


def prior_variances(score: Array, gram: Array, width: int, least: int) -> Array:
    """For as many functions as matter, at least `least`, from the log-likelihood s'b − b'Gb/2.

    The coefficients are those of `width` curves, function by function. Their levels are free.
    Each further function gets the largest variance that it has under any size and rate of decay
    that the data allow, so that bands err toward too little smoothing. In a batch, along a leading
    axis, a function that only others need has variance zero.
    """
    size = score.shape[-1] // width
    if size == 1:
        return np.full((*score.shape[:-1], 1), np.inf)
    ridge = 1e-9 * np.trace(gram, 0, -2, -1)[..., None, None] * np.eye(width) + 1e-300
    slopes = np.linalg.solve(gram[..., :width, :width] + ridge, gram[..., :width, width:])
    moving = gram[..., width:, width:] - gram[..., width:, :width] @ slopes
    left = score[..., None, width:] - score[..., None, :width] @ slopes
    spectra = _frequencies(size) ** -DECAYS[:, None]
    roots = np.sqrt(spectra).repeat(width, axis=1)
    gains, axes = np.linalg.eigh(moving[..., None, :, :] * (roots[:, :, None] * roots[:, None]))
    gains, along = np.maximum(gains, 0), (left * roots)[..., None, :] @ axes
    scales = np.minimum(_GAINS / np.maximum(gains[..., -1:], 1e-300), LARGEST / spectra[:, :1])
    ratios = 1 + scales[..., None] * gains[..., None, :]
    fits = (scales * np.vecdot(along**2, 1 / ratios) - np.log(ratios).sum(axis=-1)) / 2
    fits[..., 0, :] -= ALLOWANCE  # a jagged curve must fit best, or every band would be jagged
    likely = fits >= fits.max(axis=(-2, -1), keepdims=True) - ALLOWANCE
    variances = np.max(np.where(likely, scales, 0).max(axis=-1, keepdims=True) * spectra, axis=-2)
    information = np.diagonal(moving, 0, -2, -1).reshape(*variances.shape, width).max(axis=-1)
    orders = np.arange(1, size)
    last = np.max(orders * (variances * information > UNSEEN), axis=-1, initial=least - 1)
    variances = (variances * (orders <= last[..., None]))[..., : last.max()]
    return np.insert(variances, 0, np.inf, axis=-1)


def _frequencies(size: int) -> Array:
    """One more than the cycles of each function after the constant."""
    return 1 + np.arange(1, size) / 2
