"""One curve fitted again with little smoothing, and its band."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.likelihood import Likelihood
from vcm_bridge.estimators.joint.partial import Partial, pooled_scale
from vcm_bridge.inference.tube import Tube
from vcm_bridge.model.band import Band, BandKind
from vcm_bridge.model.bases import Basis

GRID = np.linspace(0, 1, 201)
_GAINS = 2.0 ** np.arange(-4, 60, 0.5)  # the expected χ² of a curve's first moving function


@dataclass(frozen=True, eq=False)
class Refitted:
    """A curve, and on `GRID` its variance and that variance's degrees of freedom."""

    basis: Basis
    estimates: Array  # (K,)
    covariance: Array  # (K, K) the model's, which shapes the correlation over time
    variances: Array
    freedom: Array

    @classmethod
    def of(cls, partial: Partial, likelihoods: dict[Basis, Likelihood]) -> "Refitted":
        """The variance is the clusters' sandwich, the smoothing bias, and what γ passes on.

        Where few clusters carry the estimate, the sandwich is drawn toward the model's variance.
        """
        options = [_prior(basis, *partial.totals(own)) for basis, own in likelihoods.items()]
        merits = [merit - settings.BAND_EVIDENCE * (k > 0) for k, (merit, *_) in enumerate(options)]
        _, family, precisions = options[np.argmax(merits)]
        basis = family.resized(len(precisions))
        sums = partial.by_cluster(likelihoods[family], basis.size)
        covariance = _inverse(sums.grams.sum(axis=0) + np.diag(precisions))
        estimates, functions = covariance @ sums.scores.sum(axis=0), basis(GRID)
        directions = functions @ covariance
        products = (directions[:, :, None] * directions[:, None]).reshape(len(GRID), -1)
        shares = np.maximum(sums.grams.reshape(len(sums.grams), -1) @ products.T, 0)
        leverages = np.minimum(shares / np.sum(directions * functions, axis=1), 0.9)
        squares = (sums.residuals(estimates) @ directions.T) ** 2
        modelled = shares * pooled_scale(squares, shares * (1 - leverages))
        sandwich = np.maximum(squares / (1 - leverages), squares + leverages * modelled).sum(axis=0)
        count = shares.sum(axis=0) ** 2 / np.maximum(np.sum(shares**2, axis=0), 1e-300)
        prior = settings.CLUSTERS_IN_PRIOR
        sampling = (count * sandwich + prior * modelled.sum(axis=0)) / (count + prior)
        variances = sampling + directions**2 @ precisions
        variances += np.sum((sums.shifts @ directions.T) ** 2, axis=0)
        freedom = np.minimum(count + prior, max(partial.freedom - 1, 1))
        freedom /= np.maximum(sampling / variances, 1e-3) ** 2
        return cls(basis, estimates, covariance, variances, freedom)

    def band(self, grid: Array, unit_time: Array, level: float, kind: BandKind) -> Band:
        """Simultaneous over the unit times in `grid`."""
        freedom = np.interp(grid, GRID, self.freedom)
        tube = Tube(self.basis, self.estimates, self.covariance[None], grid, freedom)
        band, functions = tube.band(unit_time, level, kind), self.basis(GRID)
        ratios = self.variances / np.sum(functions @ self.covariance * functions, axis=1)
        half = (band.upper - band.estimate) * np.sqrt(np.interp(unit_time, GRID, ratios))
        return Band(band.estimate, band.estimate - half, band.estimate + half)


def _prior(basis: Basis, score: Array, gram: Array) -> tuple[float, Basis, Array]:
    """A family's merit, and the prior precisions of as many of its functions as matter.

    The level is free. Each further function gets the largest variance that it has under any size
    and rate of decay that the data allow, so that the band errs toward too little smoothing.
    """
    slopes = gram[0, 1:] / gram[0, 0]
    moving, rest = gram[1:, 1:] - np.outer(slopes, gram[0, 1:]), score[1:] - slopes * score[0]
    level = (score[0] ** 2 / gram[0, 0] - np.log(gram[0, 0])) / 2
    merits, spectra = [], []
    # Between a few distinct times the roughest decay would only make the band bulge.
    for decay in settings.BAND_DECAYS[basis.size < 2 * settings.PILOT_SIZE :]:
        root = (1 + basis.cycles[1:]) ** (-decay / 2)
        gains, axes = np.linalg.eigh(moving * np.outer(root, root))
        scales = _GAINS / max(gains[-1], 1e-2 * gram[0, 0] * root[0] ** 2)
        seen = gains > 1e-13 * max(gains[-1], gram[0, 0])
        ratios = 1 + np.outer(scales, gains[seen])
        fits = scales[:, None] * (rest * root @ axes[:, seen]) ** 2 / ratios - np.log(ratios)
        merits.append(fits.sum(axis=1) / 2 - 1e3 * (not seen.any()) * np.arange(len(scales)))
        spectra.append(np.outer(scales, root**2))
    merit = np.max(merits)
    variances = np.array(spectra)[np.array(merits) >= merit - settings.BAND_ALLOWANCE].max(axis=0)
    size = np.max(np.flatnonzero(variances * np.diag(gram)[1:] > 0.002), initial=1) + 1
    return merit + level, basis, np.r_[0, 1 / variances[:size]]


def _inverse(matrix: Array) -> Array:
    scales = np.outer(*[1 / np.sqrt(np.diag(matrix))] * 2)
    return np.linalg.inv(matrix * scales + 1e-13 * np.eye(len(matrix))) * scales
