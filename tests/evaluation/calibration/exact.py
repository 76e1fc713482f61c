"""A model whose posterior is drawn exactly, with faults that can be switched on.

The mean is a line with coefficients N(0, scale). Subjects have random intercepts. The variances of
those and of the noise, and the scale, are each uniform on a grid, which makes the posterior a
finite mixture of normals.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import softmax

import vcm_bridge as vcm
from tests.inference.posterior.known_posterior import line

LEVELS = np.geomspace(0.25, 4, 7)
GRID = np.array(list(product(LEVELS, repeat=3)))  # noise, between, scale
SUBJECT = np.arange(18) // 3
SAME = np.equal.outer(SUBJECT, SUBJECT)


def level(unit_time):
    return np.ones((len(unit_time), 1))


def from_prior(seed, told="noise_variance effect_variance scale"):
    rng = np.random.default_rng(seed)
    noise, between, scale = GRID[rng.integers(len(GRID))]
    time, coefficients = rng.random(len(SUBJECT)), rng.normal(0, scale**0.5, 2)
    errors = rng.normal(0, between**0.5, 6)[SUBJECT] + rng.normal(0, noise**0.5, len(SUBJECT))

    def truth(times):
        return pd.DataFrame({"(Intercept)": line(np.asarray(times)) @ coefficients})

    values = {"noise_variance": noise, "effect_variance": between, "scale": scale}
    values |= {"sigma2": noise, "omega": between, "effect_covariance": between, "typo": 1}
    truth.parameters = {name: values[name] for name in told.split()}
    response = line(time) @ coefficients + errors
    return vcm.Panel.from_arrays(SUBJECT, time, response, time_range=(0, 1), truth=truth)


@dataclass(frozen=True)
class Exact:
    noise: float = 1.0  # multiplies the draws of that variance, as `between` does
    between: float = 1.0
    prior: float = 1.0  # multiplies the scale that the sampler assumes and reports
    spread: float = 1.0  # of the coefficients' draws about their mean
    weight: float = 1.0  # 0 ignores the data
    stay: float = 0.0  # the probability that a chain repeats its last draw, which is no fault
    start: float = 0.0  # is added to a chain's coefficients until its first move
    n_draws: int = 30
    aliases: bool = False
    name = "exact"

    def fit(self, panel, *, seed=0):
        rng, design = np.random.default_rng([seed, 1]), line(panel.unit_time)
        noise, between, scale = (GRID * [1, 1, self.prior]).T[..., None, None]
        errors = (noise * np.eye(len(SUBJECT)) + between * SAME) / max(self.weight, 1e-9)
        total = errors + scale * (design @ design.T)
        solved = np.linalg.solve(total, np.column_stack([panel.response, design]))
        weights = softmax(-(np.linalg.slogdet(total)[1] + solved[..., 0] @ panel.response) / 2)
        chosen = rng.choice(len(GRID), (2, self.n_draws), p=weights if self.weight else None)
        products = scale[chosen] * (design.T @ solved[chosen])
        roots = np.linalg.cholesky(scale[chosen] * (np.eye(2) - products[..., 1:]))
        draws = products[..., :1] + roots @ rng.normal(size=(*chosen.shape, 2, 1))
        mean = draws.mean(axis=(0, 1))
        draws = mean + self.spread * (draws - mean)
        draws[:, 0] += self.start
        moves = np.where(rng.random(chosen.shape) < self.stay, 0, np.arange(self.n_draws))
        held = np.arange(2)[:, None], np.maximum.accumulate(moves, axis=1)
        noise, between, scale = np.moveaxis(GRID[chosen[held]], 2, 0)
        noise, between = self.noise * noise, self.between * between
        posterior = vcm.Posterior(
            vcm.CurveDraws(line, draws[held]),
            vcm.ErrorDraws(noise, level, between[..., None, None] ** 0.5),
            parameters={"scale": self.prior * scale}
            | ({"sigma2": noise, "omega": between} if self.aliases else {}),
        )
        return vcm.Fit(self.name, panel, vcm.Curves(line, mean), posterior=posterior)
