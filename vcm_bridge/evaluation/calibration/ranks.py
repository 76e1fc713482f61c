"""The rank of the truth among nearly independent posterior draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.evaluation.calibration.quantities import RESIDUALS, quantities
from vcm_bridge.inference.posterior.convergence import independent_draws
from vcm_bridge.results.fit import Fit

_ROUNDING = 1e-9  # relative differences below this are ties
_ESS, _UNCHECKED, _UNDRAWN, _DRAWS = "[ess] ", "[unchecked] ", "[undrawn] ", "[draws]"


@dataclass(frozen=True)
class Ranks:
    """A study's measure: each true value's rank, from 0 to `n_draws`, and what `Ranked` reads."""

    n_draws: int
    terms: tuple[str, ...]

    def __call__(self, fit: Fit) -> dict[str, float]:
        if fit.posterior is None:
            raise InferenceError(f"{fit.method} gives no posterior draws to calibrate.")
        posterior = fit.posterior.drawn
        found = quantities(fit.panel, posterior, self.terms)
        values = np.array(list(found.values.values()))
        sizes = independent_draws(values[:, 1:].reshape(-1, *posterior.shape))
        if not np.ptp(found.values[RESIDUALS][1:]):  # no curve ever moved
            sizes[:] = 1
        total, rng = values.shape[1] - 1, np.random.default_rng(int(fit.panel.digest[:12], 16))
        counts = kept_draws(sizes, total, self.n_draws)
        ranks = [_rank(*one, self.n_draws, rng) for one in zip(values, counts, strict=True)]
        return {
            **dict(zip(found.values, ranks, strict=True)),
            **{_ESS + name: size for name, size in zip(found.values, sizes, strict=True)},
            **{_UNCHECKED + name: 1 for name in found.unchecked},
            **{_UNDRAWN + name: 1 for name in found.undrawn},
            _DRAWS: total,
        }


@dataclass(frozen=True, eq=False)
class Ranked:
    """What `Ranks` found. The tables have a row per replicate and a column per quantity."""

    ranks: pd.DataFrame
    sizes: pd.DataFrame  # effective sample sizes
    n_draws: pd.Series  # of all chains together
    unchecked: tuple[str, ...]
    undrawn: tuple[str, ...]

    @classmethod
    def from_columns(cls, table: pd.DataFrame) -> Self:
        def marked(prefix: str) -> tuple[str, ...]:
            return tuple(str(k).removeprefix(prefix) for k in table if str(k).startswith(prefix))

        names = list(marked(_ESS))
        sizes = table[[_ESS + name for name in names]].set_axis(names, axis=1)
        ranks = table[names].astype("Int64")
        return cls(ranks, sizes, table[_DRAWS], marked(_UNCHECKED), marked(_UNDRAWN))


def kept_draws(sizes: Array, total: float, most: int) -> Array:
    """How many draws are left by thinning chains with these effective sizes.

    Draws one autocorrelation time τ apart still correlate by exp(−2), which a long run sees as too
    narrow a posterior. At 2τ − 1 they correlate by 0.04 at most, and independent ones are all kept.
    """
    return np.asarray(np.clip(total // (2 * total / sizes - 1), 1, most))


def _rank(values: Array, count: float, top: int, rng: np.random.Generator) -> float:
    """Of the first among `count` of the rest, spread at random over 0 to `top`.

    The spreading keeps uniform ranks uniform. So does breaking ties at random, as between zeros.
    """
    truth, draws = values[0], values[1:]
    kept = draws[((np.arange(count) + 0.5) * len(draws) / count).astype(np.intp)]
    tied = np.isclose(kept, truth, _ROUNDING, 0)
    rank = np.sum((kept < truth) & ~tied) + rng.integers(tied.sum() + 1)
    return float(np.floor((rank + rng.random()) * (top + 1) / (count + 1)))
