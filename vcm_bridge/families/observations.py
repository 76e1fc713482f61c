"""Responses together with their family, trials, offsets and weights."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.optimize import brentq

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.families.distributions import Binomial, Family, NegativeBinomial, family_named

LEAST_WEIGHT = 1e-8  # of a working response, which is divided by it
DISPERSION_SPREAD = 4.0  # prior s.d. of its log: keeps it positive where counts are just Poisson


class Responses(Protocol):
    """What is needed of a panel."""

    @property
    def family(self) -> str: ...
    @property
    def response(self) -> Array: ...
    @property
    def sizes(self) -> Mapping[str, Array]: ...
    @property
    def relative_weights(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Observations:
    """N visits. Each `predictor` is (..., N), on the link's scale and without the offset."""

    family: Family
    values: Array  # (N,) like the rest
    trials: Array
    offset: Array  # the log of the exposure
    weights: Array  # by which each log density is multiplied; 1 for an average visit

    @classmethod
    def of(cls, panel: Responses, dispersion: float | None = None) -> "Observations":
        """In the panel's own order."""
        ones = np.ones(len(panel.response))
        trials, exposure = (panel.sizes.get(role, ones) for role in ("trials", "exposure"))
        family = family_named(panel.family, dispersion)
        return cls(family, panel.response, trials, np.log(exposure), panel.relative_weights)

    @property
    def dispersion(self) -> float | None:
        """The negative binomial's, or None."""
        return getattr(self.family, "dispersion", None)

    def take(self, rows: IntArray | BoolArray) -> "Observations":
        parts = (self.values, self.trials, self.offset, self.weights)
        return Observations(self.family, *(part[rows] for part in parts))

    @property
    def divisors(self) -> Array:
        """(N,) what turns the responses into shares or rates: the trials, or the exposure."""
        return self.trials if isinstance(self.family, Binomial) else np.exp(self.offset)

    def shifted(self, offset: Array | float) -> "Observations":
        """With more in the offset."""
        return replace(self, offset=self.offset + offset)

    def augmented(self, count: float) -> "Observations":
        """As if that many more visits, spread over these, had the average response."""
        average = self.mean(np.full(len(self.values), self.level()))
        share = count / (count + len(self.values))
        return replace(self, values=(1 - share) * self.values + share * average)

    def mean(self, predictor: Array) -> Array:
        """The expected responses."""
        return self.trials * self.family.mean(predictor + self.offset)

    def variance(self, predictor: Array) -> Array:
        return self.trials * self.family.variance(predictor + self.offset) / self.weights

    def kernel(self, predictor: Array) -> Array:
        """The weighted log densities, up to terms without the predictor."""
        return self.weights * self.family.kernel(self.values, self.trials, predictor + self.offset)

    def constant(self) -> Array:
        """(N,) those terms."""
        return self.weights * self.family.constant(self.values, self.trials)

    def score(self, predictor: Array) -> Array:
        return self.weights * self.family.score(self.values, self.trials, predictor + self.offset)

    def curvature(self, predictor: Array) -> Array:
        eta = predictor + self.offset
        return self.weights * self.family.curvature(self.values, self.trials, eta)

    def working(self, predictor: Array) -> tuple[Array, Array]:
        """The working response and weights of iteratively reweighted least squares."""
        information = self.trials * self.family.information(predictor + self.offset)
        weights = self.weights * np.maximum(information, LEAST_WEIGHT)
        return predictor + self.score(predictor) / weights, weights

    def start(self) -> Array:
        """(N,) a finite predictor close to each response, from which iterations begin."""
        if not self.family.ratio:
            return self.values - self.offset
        trials = self.trials + isinstance(self.family, Binomial)
        return self.family.link((self.values + 0.5) / trials) - self.offset

    def level(self) -> float:
        """The constant predictor at which the total of the responses is the expected one."""
        total = self.weights @ self.values
        if not (isinstance(self.family, Binomial) and self.offset.any()):
            sizes = self.trials * np.exp(self.offset)
            return float(self.family.link(total / (self.weights @ sizes)))
        middle = float(self.family.link(total / (self.weights @ self.trials)))
        ends = middle - self.offset.max() - 1, middle - self.offset.min() + 1
        ones = np.ones(len(self.values))
        return float(brentq(lambda level: self.weights @ self.mean(level * ones) - total, *ends))

    def latent_noise(self) -> float:
        """What the family's own variance comes to on the link's scale (Nakagawa et al., 2017)."""
        if isinstance(self.family, Binomial):
            return float(np.pi**2 / 3 * np.mean(1 / self.trials))
        return float(np.log1p(1 / max(self.values.mean(), 1e-8) + (self.dispersion or 0)))

    def deviance(self, mean: Array) -> Array:
        """Each visit's, for these expected responses: for the Gaussian, its squared error."""
        best, own = (
            self.family.kernel(self.values, self.trials, self.family.link(values / self.trials))
            for values in (self.values, mean)
        )
        return 2 * self.weights * np.maximum(best - own, 0)

    def with_better_dispersion(
        self, likelihood: Callable[["Observations"], float], step: float = 1.0
    ) -> "Observations":
        """After one Newton step in the log of any dispersion, up this log likelihood."""
        if self.dispersion is None:
            return self
        here, gap = float(np.log(self.dispersion)), 0.05

        def at(log: float) -> "Observations":
            return replace(self, family=NegativeBinomial(float(np.exp(log))))

        low, middle, high = (
            likelihood(at(log)) - (log / DISPERSION_SPREAD) ** 2 / 2
            for log in (here - gap, here, here + gap)
        )
        slope, curvature = (high - low) / (2 * gap), (2 * middle - low - high) / gap**2
        return at(here + step * slope / max(curvature, abs(slope), 1e-12))

    def with_likeliest_dispersion(self, predictor: Array) -> "Observations":
        """As for independent responses with these means."""
        found = self
        for _ in range(0 if self.dispersion is None else 30):
            before = found
            found = found.with_better_dispersion(
                lambda one: float(np.sum(one.kernel(predictor) + one.constant()))
            )
            if np.isclose(found.dispersion or 0, before.dispersion or 0, rtol=1e-6, atol=0):
                break
        return found


def relative_weights(training: Responses, rows: Responses) -> Array | None:
    """Those of Gaussian rows, over the fitted visits' average: their scale is the noise's."""
    if "weights" not in training.sizes or "weights" not in rows.sizes:
        return None
    return rows.sizes["weights"] / training.sizes["weights"].mean()
