"""Credible bands and tail probabilities from posterior draws of the curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.model.band import Band, BandKind, Hypothesis
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.grid import spline_basis

FEWEST_TAIL_DRAWS = 10
TEST_STRIDE = 4  # tests look at every fourth of the times over which a band is simultaneous


@dataclass(frozen=True, eq=False)
class CredibleBands:
    """Pointwise limits are quantiles of the curve's draws.

    The simultaneous band is the posterior mean ± c posterior standard deviations, with the least
    c for which it holds `level` of the drawn curves over the whole reported range. A p-value is one
    minus the highest level at which that band leaves out zero somewhere.

    Parameters
    ----------
    panel : Panel
        The fitted data.
    functions : Curves
        The d functions that the draws are coefficients of.
    draws : ndarray
        Functions by terms by draws.
    """

    panel: Panel
    functions: Curves
    draws: Array
    meaning: Literal["credible"] = "credible"

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of one term's curve."""
        return self.contrast({term: 1.0}, unit_time, level, kind)

    def mean_band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        """The band of the response's curve at the covariates' means."""
        return self.contrast(dict(enumerate(term_means(self.panel))), unit_time, level, kind)

    def contrast(
        self, weights: Mapping[int, float], unit_time: Array, level: float, kind: BandKind
    ) -> Band:
        """The band of a weighted sum of curves."""
        draws = np.array(list(weights.values())) @ self.draws[:, list(weights)]
        if not np.ptp(draws, axis=1).any():
            names = listing(self.panel.terms[term] for term in weights)
            raise InferenceError(f"All posterior draws of {names} are equal: there is no band.")
        values = self.functions(unit_time) @ draws
        mean = values.mean(axis=1)
        if kind == "pointwise":
            lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
        else:
            multiplier = np.quantile(_distances(self._on_grid @ draws)[1], level)
            half_width = multiplier * values.std(axis=1)
            lower, upper = mean - half_width, mean + half_width
        n_draws = draws.shape[1]
        few = f"{n_draws} posterior draws are too few for a reliable {100 * level:g}% band."
        return Band(mean, lower, upper, (few,) if n_draws * (1 - level) < FEWEST_TAIL_DRAWS else ())

    def p_value(self, term: int) -> float:
        """The share of drawn curves that lie as far from their mean as zero does."""
        return self.test([term], "zero")

    def test(self, terms: Sequence[int], hypothesis: Hypothesis) -> float:
        """As `p_value`, for several curves at once; "constant" takes out each draw's average."""
        draws, functions = self.draws[:, list(terms)], self._on_grid[::TEST_STRIDE]
        size = np.abs(functions).max() * np.abs(draws).max()
        if hypothesis == "constant":
            functions = functions - functions.mean(axis=0)
        values = np.tensordot(functions, draws, 1).reshape(-1, draws.shape[2])
        if np.abs(values).max() <= 1e-10 * size:
            return 1.0
        if not np.ptp(draws, axis=2).any():
            names = listing(self.panel.terms[term] for term in terms)
            raise InferenceError(f"All posterior draws of {names} are equal: there is no test.")
        of_zero, of_draws = _distances(values)
        further = np.count_nonzero(of_draws >= of_zero * (1 - 1e-9))
        share = (1 + further) / (1 + len(of_draws))
        # Beyond the last draw a normal tail takes over, or no finding among many could stand out.
        return share if further else min(share, float(2 * len(values) * ndtr(-of_zero)))

    def to_state(self) -> dict[str, Any]:
        """The arrays from which `from_state` rebuilds this object."""
        return {"functions": self.functions.coefficients, "draws": self.draws}

    @classmethod
    def from_state(cls, panel: Panel, state: Mapping[str, Any]) -> "CredibleBands":
        """The object that `to_state` described, for the same panel."""
        return cls(panel, Curves(spline_basis, state["functions"]), np.asarray(state["draws"]))

    @cached_property
    def _on_grid(self) -> Array:
        time_map = self.panel.time_map
        return self.functions(time_map.to_unit(time_map.grid(201)))


def _distances(values: Array) -> tuple[float, Array]:
    """How far zero, and each of (points, draws), strays from the mean, in standard deviations."""
    mean = values.mean(axis=1, keepdims=True)
    deviations = np.abs(values - mean)
    spread = np.sqrt(np.mean(deviations**2, axis=1, keepdims=True))
    spread = np.maximum(spread, 1e-12 * spread.max())
    return float(np.max(np.abs(mean) / spread)), (deviations / spread).max(axis=0)
