"""One small class for each family. The linear predictor η includes any offset.

Every log density here is concave in η, which the quadrature and the working weights rely on.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from vcm_bridge.arrays import Array

_LARGEST_LOG = 100.0  # of a mean count, so that its square is finite


class Family(ABC):
    """A response `y` out of `n` trials; `n` is 1 outside the binomial family."""

    name: ClassVar[str]
    continuous: ClassVar[bool] = False  # whether the response is its predictor plus noise
    ratio: ClassVar[str] = ""  # what the exponential of an effect is called
    mean_name: ClassVar[str] = "mean"  # and the mean for one trial or one unit of exposure
    link_name: ClassVar[str] = "mean"  # and the link of that

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """η, from the mean of one trial."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """The mean of one trial."""

    @abstractmethod
    def variance(self, eta: Array) -> Array:
        """The variance of one trial."""

    @abstractmethod
    def kernel(self, y: Array, n: Array, eta: Array) -> Array:
        """The part of the log density that depends on η."""

    @abstractmethod
    def constant(self, y: Array, n: Array) -> Array:
        """The rest of the log density."""

    @abstractmethod
    def cdf(self, y: Array, n: Array, eta: Array) -> Array:
        """The probability of at most `y`, for a `y` in the support."""

    @abstractmethod
    def draw(self, n: Array, eta: Array, rng: np.random.Generator) -> Array:
        """A response for each η."""

    def information(self, eta: Array) -> Array:
        """Fisher's information on η in one trial. These three defaults suit a canonical link."""
        return self.variance(eta)

    def score(self, y: Array, n: Array, eta: Array) -> Array:
        """The log density's derivative in η."""
        return y - n * self.mean(eta)

    def curvature(self, y: Array, n: Array, eta: Array) -> Array:
        """Minus its second derivative."""
        return n * self.information(eta)


@dataclass(frozen=True)
class Gaussian(Family):
    """With variance 1. The methods estimate the noise's variance with the random curves'."""

    name: ClassVar[str] = "gaussian"
    continuous: ClassVar[bool] = True

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, eta: Array) -> Array:
        return eta

    def variance(self, eta: Array) -> Array:
        return np.ones_like(eta)

    def kernel(self, y: Array, n: Array, eta: Array) -> Array:
        return -((y - eta) ** 2) / 2

    def constant(self, y: Array, n: Array) -> Array:
        return np.full_like(y, -np.log(2 * np.pi) / 2)

    def cdf(self, y: Array, n: Array, eta: Array) -> Array:
        return np.asarray(special.ndtr(y - eta))

    def draw(self, n: Array, eta: Array, rng: np.random.Generator) -> Array:
        return rng.normal(eta)


@dataclass(frozen=True)
class Binomial(Family):
    """With the logit link."""

    name: ClassVar[str] = "binomial"
    ratio: ClassVar[str] = "odds ratio"
    mean_name: ClassVar[str] = "probability"
    link_name: ClassVar[str] = "log odds"

    def link(self, mean: Array) -> Array:
        return np.asarray(special.logit(np.clip(mean, 1e-15, 1 - 1e-15)))

    def mean(self, eta: Array) -> Array:
        return _logistic(eta)

    def variance(self, eta: Array) -> Array:
        return _logistic(eta) * _logistic(-eta)

    def kernel(self, y: Array, n: Array, eta: Array) -> Array:
        return y * eta - n * _softplus(eta)

    def constant(self, y: Array, n: Array) -> Array:
        return np.asarray(-special.betaln(y + 1, n - y + 1) - np.log1p(n))

    def cdf(self, y: Array, n: Array, eta: Array) -> Array:
        return np.where(y < n, special.betainc(np.maximum(n - y, 1), y + 1, _logistic(-eta)), 1.0)

    def draw(self, n: Array, eta: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(n.astype(np.int64), self.mean(eta)).astype(float)


@dataclass(frozen=True)
class Poisson(Family):
    """With the log link."""

    name: ClassVar[str] = "poisson"
    ratio: ClassVar[str] = "rate ratio"
    mean_name: ClassVar[str] = "rate"
    link_name: ClassVar[str] = "log rate"

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-300))

    def mean(self, eta: Array) -> Array:
        return np.exp(np.clip(eta, -_LARGEST_LOG, _LARGEST_LOG))

    def variance(self, eta: Array) -> Array:
        return self.mean(eta)

    def kernel(self, y: Array, n: Array, eta: Array) -> Array:
        return y * eta - self.mean(eta)

    def constant(self, y: Array, n: Array) -> Array:
        return np.asarray(-special.gammaln(y + 1))

    def cdf(self, y: Array, n: Array, eta: Array) -> Array:
        return np.asarray(special.pdtr(y, self.mean(eta)))

    def draw(self, n: Array, eta: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(self.mean(eta), 1e18)).astype(float)  # NumPy's limit


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """With the log link, and the variance μ + dispersion·μ². R's θ is 1 / dispersion."""

    name: ClassVar[str] = "negative-binomial"
    dispersion: float = 1.0

    def variance(self, eta: Array) -> Array:
        return self.mean(eta) * (1 + self.dispersion * self.mean(eta))

    def information(self, eta: Array) -> Array:
        return _logistic(self._log_odds(eta)) / self.dispersion

    def score(self, y: Array, n: Array, eta: Array) -> Array:
        return (y - (mean := self.mean(eta))) / (1 + self.dispersion * mean)

    def curvature(self, y: Array, n: Array, eta: Array) -> Array:
        return (y + 1 / self.dispersion) * Binomial().variance(self._log_odds(eta))

    def kernel(self, y: Array, n: Array, eta: Array) -> Array:
        odds = self._log_odds(eta)
        return y * odds - (y + 1 / self.dispersion) * _softplus(odds)

    def constant(self, y: Array, n: Array) -> Array:
        size = 1 / self.dispersion
        return np.asarray(-special.betaln(y + 1, size) - np.log(y + size))

    def cdf(self, y: Array, n: Array, eta: Array) -> Array:
        chance = _logistic(-self._log_odds(eta))
        return np.asarray(special.betainc(1 / self.dispersion, y + 1, chance))

    def draw(self, n: Array, eta: Array, rng: np.random.Generator) -> Array:
        frailty = rng.gamma(1 / self.dispersion, self.dispersion, eta.shape)
        return super().draw(n, eta + self.link(frailty), rng)

    def _log_odds(self, eta: Array) -> Array:
        return eta + float(np.log(self.dispersion))


def family_named(name: str, dispersion: float | None = None) -> Family:
    """Only the negative binomial has a `dispersion`, which starts at 1."""
    if name == NegativeBinomial.name:
        return NegativeBinomial(dispersion or 1.0)
    return next(one for one in (Gaussian(), Binomial(), Poisson()) if one.name == name)


def _logistic(values: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(-values, 700)))


def _softplus(values: Array) -> Array:
    """log(1 + exp(values)), several times faster than `numpy.logaddexp`."""
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))
