"""Binary and count responses as Gaussian ones, by expectation propagation (Minka, 2001).

Each visit's likelihood is replaced by a working response with a precision, chosen so that the
subject's linear predictor at that visit has the mean and variance that the likelihood itself would
give it. At the fixed point, the Gaussian model of the working responses has the gradient of the
approximate marginal likelihood, in the curves and in the covariance. Penalised quasi-likelihood
expands about each subject's mode instead, and so shrinks effects where visits are few.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.smoothing import posterior_roots
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.quadrature import Tilted

DAMPING = 0.8  # all of a subject's visits are updated at once, and undamped they can oscillate
_TOLERANCE, _MOST_SWEEPS = 1e-5, 200  # on the link's scale


@dataclass(frozen=True, eq=False)
class Working:
    """The working responses of N visits, given their predictor and the random curves' factors."""

    observations: Observations
    schedule: Schedule  # with a time for every visit; its weights are the working precisions
    response: Array  # (N,)
    predictor: Array  # (N,) without the random curves
    factors: Array  # (N, L)

    @classmethod
    def start(
        cls, observations: Observations, schedule: Schedule, predictor: Array, factors: Array
    ) -> "Working":
        """From the responses alone, as a generalised linear model starts."""
        response, precisions = observations.working(observations.start())
        return cls(
            observations, replace(schedule, weights=precisions), response, predictor, factors
        )

    @cached_property
    def precision(self) -> Precision:
        """Of the working responses, with the random curves integrated out."""
        return Precision.of(self.schedule, self.factors, np.ones(len(self.response)))

    @cached_property
    def fitted(self) -> Array:
        """(N,) each visit's expected predictor, with its subject's random curve."""
        return self.response - self._weighted / self.schedule.weights

    @cached_property
    def cavity(self) -> tuple[Array, Array]:
        """(N,) the mean and variance of each visit's predictor, given its subject's others."""
        own = self.schedule.weights
        explained = np.einsum("al,al->a", self.precision.loadings, self.precision.loadings) / own
        variance = explained / own / np.maximum(1 - explained, 1e-14)
        return self.fitted - variance * self._weighted, variance

    @cached_property
    def tilted(self) -> Tilted:
        return Tilted.of(self.observations, *self.cavity, self.fitted)

    def swept(self, damping: float = DAMPING) -> "Working":
        """After one update of every visit."""
        response, precisions = self.tilted.working()
        new, old = damping * precisions, (1 - damping) * self.schedule.weights
        return replace(
            self,
            schedule=replace(self.schedule, weights=new + old),
            response=(new * response + old * self.response) / (new + old),
        )

    def settled(self) -> "Working":
        """At the fixed point."""
        found = self
        for sweep in range(_MOST_SWEEPS):
            before, found = found, found.swept(DAMPING / (1 + sweep // 20))
            if np.abs(found.fitted - before.fitted).max() < _TOLERANCE:
                break
        return found

    def posterior(self) -> tuple[Array, Array]:
        """Of each subject's weights of the factors: (n, L) means, and roots of the covariances."""
        schedule, factors = self.schedule, self.factors
        grams = schedule.grams(factors, factors * schedule.weights[:, None])
        roots = posterior_roots(grams, np.eye(factors.shape[1]))
        return schedule.scores(factors, self._weighted[None])[0], roots

    def log_densities(self) -> Array:
        """(n,) of each subject's responses together, once `settled`."""
        schedule, (mean, variance) = self.schedule, self.cavity
        own, volumes = schedule.weights, np.log(np.einsum("ikk->ik", self.posterior()[1]))
        # The Gaussian density of all the working responses, less that of each given the others.
        misfit = self._weighted * (mean - self.predictor) - np.log1p(own * variance)
        by_visit = self.tilted.log_densities() - misfit / 2
        return np.asarray(schedule.totals(by_visit) + volumes.sum(axis=1))

    @cached_property
    def _weighted(self) -> Array:
        return self.precision((self.response - self.predictor)[None])[0]
