"""Credible bands from posterior draws of the curves."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.model.band import Band, BandKind
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel

FEWEST_TAIL_DRAWS = 10


@dataclass(frozen=True, eq=False)
class CredibleBands:
    """Pointwise limits are quantiles of the curve's draws.

    The simultaneous band is the posterior mean ± c posterior standard deviations, with the least
    c for which it holds `level` of the drawn curves over the whole reported range.
    """

    panel: Panel
    functions: Curves  # the d functions that the draws are coefficients of
    draws: Array  # (d, 1 + p + q, S)
    meaning: Literal["credible"] = "credible"

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        draws = self.draws[:, term]
        if not np.ptp(draws, axis=1).any():
            raise InferenceError(
                f"All posterior draws of {self.panel.terms[term]!r} are equal: there is no band."
            )
        values = self.functions(unit_time) @ draws
        mean = values.mean(axis=1)
        if kind == "pointwise":
            lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
        else:
            half_width = self._multiplier(draws, level) * values.std(axis=1)
            lower, upper = mean - half_width, mean + half_width
        n_draws = draws.shape[1]
        few = f"{n_draws} posterior draws are too few for a reliable {100 * level:g}% band."
        return Band(mean, lower, upper, (few,) if n_draws * (1 - level) < FEWEST_TAIL_DRAWS else ())

    def p_value(self, term: int) -> float:
        raise InferenceError("The method gives credible bands, and makes no test.")

    def _multiplier(self, draws: Array, level: float) -> float:
        time_map = self.panel.time_map
        functions = self.functions(time_map.to_unit(time_map.grid(201)))
        deviations = functions @ (draws - draws.mean(axis=1, keepdims=True))
        spread = deviations.std(axis=1, keepdims=True)
        scaled = np.abs(deviations) / np.maximum(spread, 1e-12 * spread.max())
        return float(np.quantile(scaled.max(axis=0), level))
