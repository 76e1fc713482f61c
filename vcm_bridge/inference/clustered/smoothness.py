"""How much a curve is smoothed: its prior variances, chosen by marginal likelihood."""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.small_matrices import inverse_roots

DECAYS = np.array([2.0, 3.5, 5.0, 8.0])  # powers of the frequency, from jagged to very smooth
ALLOWANCE = 1.0  # the log likelihood given up for less smoothing; at 0.5 bands cover under 0.9
LARGEST = 100.0  # a prior variance, for standardised data: as good as flat, and yet finite
UNSEEN = 0.002  # a function whose expected χ² is below this moves nothing, and is left out
_GAINS = 2.0 ** np.arange(-4, 50)  # the grid of a curve's expected χ², from unseen to exact
RIDGE = 1e-12  # of a free column's own information, so that dependent columns can be factorised
AVERAGE_LATITUDE = 5.0  # standard errors; a prior so wide shrinks an average by 4% at most
KEPT_VARIANCE = 0.98  # of an average's, so that leaving out functions moves it under ½ an error


class Prior(NamedTuple):
    """Of a curve's coefficients, which have the covariance diag(variances) + tilt tilt'."""

    variances: Array  # (size,) infinite for a free function; in a batch, zero for an absent one
    tilt: Array  # (size,) zero where those are

    @classmethod
    def plain(cls, variances: Array) -> "Prior":
        return cls(variances, np.zeros(variances.shape))

    def covariance(self) -> Array:
        """(size, size), with zeros for a free function."""
        own = np.where(np.isfinite(self.variances), self.variances, 0)
        tilted = self.tilt[..., None] * self.tilt[..., None, :]
        return np.eye(own.shape[-1]) * own[..., None] + tilted

    def precision(self) -> Array:
        """(size, size), in which an absent function has a row of the identity."""
        own = 1 / np.where(self.variances > 0, self.variances, 1)
        along = self.tilt * own
        along = along / np.sqrt(1 + np.vecdot(along, self.tilt))[..., None]
        return np.eye(own.shape[-1]) * own[..., None] - along[..., None] * along[..., None, :]


def starting_variances(size: int) -> Array:
    """(size,) generous ones, under which the other curves' are first judged. The level is free."""
    return np.r_[np.inf, _frequencies(size) ** -DECAYS[1]]


class Average(NamedTuple):
    """The error of a curve's average, were the curve not smoothed.

    A penalty shrinks most where the working covariance expects most error, as where some subjects
    respond strongly, and would take the average along. So the prior is made wide along the one
    curve by which an error of the average moves the estimate. Under equal correlations that curve
    is constant, and free already.
    """

    parts: Array  # (size,) with k functions, its variance is the sum of the first k squares
    spread: Array  # (size, size) upper triangular U, with UU' the coefficients' covariance

    @classmethod
    def of(cls, weights: Array, information: Array) -> "Average":
        """From the functions' (size,) means, and the information on their coefficients."""
        size = weights.shape[-1]
        # Where the visits leave a curve open, this makes it the smoothest through them.
        ridge = 1 / LARGEST + RIDGE * np.abs(np.trace(information, 0, -2, -1))[..., None, None]
        stack = information + ridge * np.diag(1 / starting_variances(size) + RIDGE)
        spread = inverse_roots(stack.reshape(-1, size, size), 1 / LARGEST).reshape(stack.shape)
        return cls((weights[..., None, :] @ spread)[..., 0, :], spread)

    @property
    def functions_needed(self) -> IntArray:
        """The fewest at which it is not more precise only for want of functions."""
        variances = np.cumsum(self.parts**2, axis=-1)
        return np.asarray(1 + np.sum(variances < KEPT_VARIANCE * variances[..., -1:], axis=-1))

    def tilt(self, variances: Array) -> Array:
        """As in `Prior`, for the functions that have these variances."""
        size = variances.shape[-1]
        parts = self.parts[..., :size] * (variances > 0)
        curve = (self.spread[..., :size, :size] @ parts[..., None])[..., 0]
        error = np.maximum(np.linalg.norm(parts, axis=-1, keepdims=True), 1e-300)
        return np.asarray(AVERAGE_LATITUDE * curve / error * np.isfinite(variances))


def prior_of(
    score: Array, gram: Array, width: int, least: int, average: Average | None, sharp: bool
) -> Prior:
    """With the `prior_variances`, and such as not to shrink any `average`."""
    if average is None:
        return Prior.plain(prior_variances(score, gram, width, least, sharp))
    needed = np.maximum(least, average.functions_needed)
    variances = prior_variances(score, gram, width, needed, sharp)
    return Prior(variances, average.tilt(variances))


def prior_variances(
    score: Array, gram: Array, width: int, least: int | IntArray, sharp: bool = False
) -> Array:
    """For as many functions as matter, at least `least`, from the log-likelihood s'b − b'Gb/2.

    The coefficients are those of `width` curves, function by function. Their levels are free.
    Each further function gets the largest variance that it has under any size and rate of decay
    that the data allow, so that bands err toward too little smoothing. In a batch, along a leading
    axis, a function that only others need has variance zero. A `sharp` curve's do not decay.
    """
    size = score.shape[-1] // width
    if size == 1:
        return np.full((*score.shape[:-1], 1), np.inf)
    ridge = 1e-9 * np.trace(gram, 0, -2, -1)[..., None, None] * np.eye(width) + 1e-300
    slopes = np.linalg.solve(gram[..., :width, :width] + ridge, gram[..., :width, width:])
    moving = gram[..., width:, width:] - gram[..., width:, :width] @ slopes
    left = score[..., None, width:] - score[..., None, :width] @ slopes
    spectra = _frequencies(size) ** -(np.zeros(1) if sharp else DECAYS)[:, None]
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
    last = np.max(orders * (variances * information > UNSEEN), axis=-1)
    last = np.maximum(last, np.subtract(least, 1))
    variances = (variances * (orders <= last[..., None]))[..., : last.max()]
    return np.insert(variances, 0, np.inf, axis=-1)


def common_variance(score: Array, gram: Array) -> Prior:
    """Of independent effects, such as raters', by the greatest marginal likelihood."""
    gains, axes = np.linalg.eigh(gram)
    grid = np.geomspace(_GAINS[0], _GAINS[-1], 8 * len(_GAINS))
    scales = np.minimum(grid / max(gains[-1], 1e-300), LARGEST)
    ratios = 1 + scales[:, None] * np.maximum(gains, 0)
    fits = scales * ((score @ axes) ** 2 / ratios).sum(axis=1) - np.log(ratios).sum(axis=1)
    return Prior.plain(scales[[fits.argmax()]])


def _frequencies(size: int) -> Array:
    """One more than the cycles of each function after the constant."""
    return 1 + np.arange(1, size) / 2
