"""Panels from the rivals' own models, with their true curves and densities."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

import vcm_bridge as vcm

TIMES = np.arange(1, 9) / 8
NOISE, DISPERSION = 0.25, 0.15
# Counts of about 20, and up to 60 trials: far from the sizes at which the packages are usually run.
LEVELS = {"gaussian": 5.0, "binomial": -0.5, "poisson": 3.0, "negative-binomial": 3.0}

# (times, terms) with a last covariate that has no effect.
LINES = np.column_stack([TIMES - 0.5, 1 - TIMES, 0.8 * TIMES - 0.6, 0 * TIMES])
_SINE, _COSINE = np.sin(2 * np.pi * TIMES), np.cos(2 * np.pi * TIMES)
WAVES = np.column_stack([0.5 * _SINE, 0.5 + 0.5 * _COSINE, -0.6 * _SINE, 0 * TIMES])
STEPS = np.column_stack([TIMES > 0.5, 1 - 0.7 * (TIMES > 0.3), -0.6 * (TIMES > 0.7), 0 * TIMES])
# NVC-SSL's first form has a constant for an intercept.
LINES_ABOUT_A_CONSTANT = LINES * [0, 1, 1, 1]

# (times, factors): a subject's random curve is these times standard normal scores.
NO_EFFECT = np.zeros((len(TIMES), 1))
INTERCEPT = np.full((len(TIMES), 1), 0.5)
LINE = np.column_stack([INTERCEPT, TIMES - TIMES.mean()])
# NVC-SSL's random splines are zero at the first time.
RISE = (TIMES - TIMES[0])[:, None]
WAVE = np.column_stack([0.8 * INTERCEPT, 0.4 * _SINE, 0.4 * _COSINE])


def autoregressive(correlation: float) -> np.ndarray:
    lags = np.abs(np.subtract.outer(range(len(TIMES)), range(len(TIMES))))
    return correlation**lags


@dataclass(frozen=True, eq=False)
class OwnModel:
    """A mixed model on common times. Only a Gaussian one may have more than one random factor."""

    family: str
    shapes: np.ndarray
    factors: np.ndarray
    correlation: float = 0  # of the noise at neighbouring times
    sized: bool = True  # with trials or an exposure

    @property
    def curves(self) -> np.ndarray:
        return self.shapes + LEVELS[self.family] * np.eye(1, self.shapes.shape[1])

    @property
    def covariance(self) -> np.ndarray:
        """Of a subject's Gaussian responses."""
        return self.factors @ self.factors.T + NOISE * autoregressive(self.correlation)

    def generate(self, n_subjects: int, seed: int, unit: float = 1) -> vcm.Panel:
        """`unit` multiplies the recorded exposure, and leaves the responses as they are."""
        rng, shape = np.random.default_rng(seed), (n_subjects, len(TIMES))
        x = rng.normal(size=(n_subjects, self.shapes.shape[1] - 1))
        sizes = {}
        if self.family == "gaussian":
            errors = rng.standard_normal(shape) @ np.linalg.cholesky(self.covariance).T
            response = self._link(x) + errors
        else:
            sizes = self._sizes(rng, shape) if self.sized else {}
            link = self._link(x) + rng.standard_normal((n_subjects, 1)) @ self.factors.T
            response = self._distribution(link, **sizes).rvs(random_state=rng)
        if "exposure" in sizes:
            sizes["exposure"] = unit * sizes["exposure"]
        return vcm.Panel.from_arrays(
            np.arange(n_subjects).repeat(len(TIMES)),
            np.tile(TIMES, n_subjects),
            response.ravel(),
            x=x,
            time_range=(0, 1),
            family=self.family,
            **{role: values.ravel() for role, values in sizes.items()},
        )

    def _sizes(self, rng: np.random.Generator, shape: tuple[int, int]) -> dict[str, np.ndarray]:
        if self.family == "binomial":
            return {"trials": rng.integers(1, 61, shape)}
        return {"exposure": np.exp(rng.uniform(-1, 1, shape))}

    def log_density(self, panel: vcm.Panel) -> np.ndarray:
        """Of each subject's responses under the truth, with its random effect integrated out."""
        response, link = panel.response.reshape(-1, len(TIMES)), self._link(panel.x)
        if self.family == "gaussian":
            return stats.multivariate_normal(cov=self.covariance).logpdf(response - link)
        sizes = {role: values.reshape(link.shape) for role, values in panel.sizes.items()}
        scores = np.linspace(-5, 5, 501)
        links = link + scores[:, None, None] * self.factors[:, 0]
        given_score = self._distribution(links, **sizes).logpmf(response).sum(axis=2)
        masses = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
        return logsumexp(given_score, axis=0, b=masses[:, None])

    def _link(self, x: np.ndarray) -> np.ndarray:
        return self.curves[:, 0] + x @ self.curves[:, 1:].T

    def _distribution(self, link, trials=1, exposure=1):
        if self.family == "binomial":
            return stats.binom(trials, expit(link))
        mean = exposure * np.exp(link)
        if self.family == "poisson":
            return stats.poisson(mean)
        return stats.nbinom(1 / DISPERSION, 1 / (1 + DISPERSION * mean))
