"""The observation model: how responses follow from the curves, a random curve and the noise.

Densities, simulation, `loo` and every score of a distribution reach the response through
`observation_of` alone.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.panel.panel import Panel


class Observation(Protocol):
    """Both methods take S draws at a panel's visits. An axis of length 1 stands for all draws."""

    def log_density(self, visits: IntArray, mean: Array, factors: Array, noise: Array) -> Array:
        """(S, n) of n subjects that share m times, with their random curves integrated out.

        `visits` (n, m) are positions in the panel, `mean` (S, n, m) is the linear predictor without
        the random curve, which is `factors` (S, m, R) times standard normals, and `noise` (S, m).
        """
        ...

    def draw(
        self, visits: IntArray, latent: Array, noise: Array, rng: np.random.Generator
    ) -> Array:
        """(S, n, m) responses, given the linear predictor with the random curve in it."""
        ...


class Gaussian:
    """Normal noise about the linear predictor."""

    def __init__(self, panel: Panel) -> None:
        self._response = panel.response

    def log_density(self, visits: IntArray, mean: Array, factors: Array, noise: Array) -> Array:
        spread = np.sqrt(noise)
        residuals = (self._response[visits] - mean) / spread[:, None]
        factors = factors / spread[..., None]
        turned = factors.transpose(0, 2, 1)
        if factors.shape[1] <= factors.shape[2]:
            root = np.linalg.cholesky(np.eye(factors.shape[1]) + factors @ turned)
            squares = _whitened_squares(root, residuals)
        else:  # Woodbury's identity
            root = np.linalg.cholesky(np.eye(factors.shape[2]) + turned @ factors)
            squares = np.sum(residuals**2, axis=2) - _whitened_squares(root, residuals @ factors)
        volume = np.log(np.einsum("skk->sk", root)).sum(axis=1) + np.log(spread).sum(axis=1)
        return np.asarray(-(squares + visits.shape[1] * np.log(2 * np.pi)) / 2 - volume[:, None])

    def draw(
        self, visits: IntArray, latent: Array, noise: Array, rng: np.random.Generator
    ) -> Array:
        return np.asarray(latent + np.sqrt(noise)[:, None] * rng.standard_normal(latent.shape))


def observation_of(panel: Panel) -> Observation:
    """The model of the panel's responses."""
    return Gaussian(panel)


def _whitened_squares(root: NDArray[np.floating], rows: Array) -> Array:
    """(S, n) the squared lengths of root⁻¹ times each of (S, n, K) rows."""
    if len(root) == 1:
        return np.asarray(np.sum((rows @ np.linalg.inv(root[0]).T) ** 2, axis=2))
    return np.asarray(np.sum(np.linalg.solve(root, rows.transpose(0, 2, 1)) ** 2, axis=1))
