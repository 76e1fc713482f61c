"""The observation model: how responses follow from the curves, a random curve and the noise.

Densities, simulation, `loo` and every score of a distribution reach the response through
an `Observation` alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.propagation import Working
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.families.observations import Observations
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


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Normal noise about the linear predictor."""

    response: Array  # (N,)
    weights: Array | None = None  # (N,) which divide the noise's variance
    df: float | None = None  # see `ErrorDraws`

    def log_density(self, visits: IntArray, mean: Array, factors: Array, noise: Array) -> Array:
        if self.weights is not None:  # the subjects then share no covariance
            plain = Gaussian(self.response, df=self.df)
            each = [
                plain.log_density(own[None], mean[:, [i]], factors, noise / self.weights[own])
                for i, own in enumerate(visits)
            ]
            return np.hstack(each)
        spread = np.sqrt(noise)
        residuals = (self.response[visits] - mean) / spread[:, None]
        factors = factors / spread[..., None]
        turned = factors.transpose(0, 2, 1)
        if factors.shape[1] <= factors.shape[2]:
            root = np.linalg.cholesky(np.eye(factors.shape[1]) + factors @ turned)
            squares = _whitened_squares(root, residuals)
        else:  # Woodbury's identity
            root = np.linalg.cholesky(np.eye(factors.shape[2]) + turned @ factors)
            squares = np.sum(residuals**2, axis=2) - _whitened_squares(root, residuals @ factors)
        volume = np.log(np.einsum("skk->sk", root)).sum(axis=1) + np.log(spread).sum(axis=1)
        return np.asarray(white_log_density(squares, visits.shape[1], self.df) - volume[:, None])

    def draw(
        self, visits: IntArray, latent: Array, noise: Array, rng: np.random.Generator
    ) -> Array:
        noise = noise[:, None] / (1 if self.weights is None else self.weights[visits])
        return np.asarray(latent + np.sqrt(noise) * rng.standard_normal(latent.shape))


@dataclass(frozen=True, eq=False)
class Generalised:
    """Binary and count responses. Any dispersion is held at its posterior mean.

    Expectation propagation gives the density at the posterior mean. The Gaussian density of its
    working responses, which has the same gradient there, carries that to each draw.
    """

    panel: Panel
    observations: Observations
    centre: Callable[[], tuple[Array, Array]]  # the (N,) predictor and (N, R) factors at the mean

    def log_density(self, visits: IntArray, mean: Array, factors: Array, noise: Array) -> Array:
        working, exact = self._at_centre
        stand_in, unit = (
            Gaussian(working.response, working.schedule.weights),
            np.ones_like(noise[:1]),
        )
        there = working.predictor[visits][None], working.factors[visits[0]][None]
        change = stand_in.log_density(visits, mean, factors, unit)
        change -= stand_in.log_density(visits, *there, unit)
        return np.asarray(exact[self.panel.subject_index[visits[:, 0]]] + change)

    def draw(
        self, visits: IntArray, latent: Array, noise: Array, rng: np.random.Generator
    ) -> Array:
        given = self.observations
        return given.family.draw(given.trials[visits], latent + given.offset[visits], rng)

    @cached_property
    def _at_centre(self) -> tuple[Working, Array]:
        schedule = Schedule.by_visit(self.panel)
        working = Working.start(self.observations, schedule, *self.centre()).settled()
        return working, working.log_densities()


def white_log_density(squares: Array, sizes: int | IntArray, df: float | None) -> Array:
    """Of normal or multivariate t vectors of covariance I, from their sums of squares."""
    if df is None:
        return np.asarray(-(squares + sizes * np.log(2 * np.pi)) / 2)
    constant = gammaln((df + sizes) / 2) - gammaln(df / 2) - sizes * np.log((df - 2) * np.pi) / 2
    return np.asarray(constant - (df + sizes) * np.log1p(squares / (df - 2)) / 2)


def _whitened_squares(root: NDArray[np.floating], rows: Array) -> Array:
    """(S, n) the squared lengths of root⁻¹ times each of (S, n, K) rows."""
    if len(root) == 1:
        return np.asarray(np.sum((rows @ np.linalg.inv(root[0]).T) ** 2, axis=2))
    return np.asarray(np.sum(np.linalg.solve(root, rows.transpose(0, 2, 1)) ** 2, axis=1))
