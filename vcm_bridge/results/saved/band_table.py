"""Bands and p-values as a table: how the inference of a user's own method is stored."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.model.band import Band, BandKind, Inference
from vcm_bridge.panel.panel import Panel

LEVELS = (0.9, 0.95, 0.99)
_N_TIMES = 401


@dataclass(frozen=True, eq=False)
class BandTable:
    """Every term's bands at a few levels, joined by straight lines. NaN marks a refusal."""

    meaning: Literal["confidence", "credible"]
    grid: Array  # (G,) unit times
    levels: Array
    bands: Array  # (terms, levels, 2 kinds, 3, G): estimate, lower, upper
    p_values: Array  # (terms,)

    @classmethod
    def of(cls, panel: Panel, inference: Inference) -> Self:
        """Ask `inference` for everything that the table holds."""
        grid = panel.time_map.to_unit(panel.time_map.grid(_N_TIMES))
        bands = np.full((len(panel.terms), len(LEVELS), 2, 3, len(grid)), np.nan)
        p_values = np.full(len(panel.terms), np.nan)
        for term, level, kind in np.ndindex(bands.shape[:3]):
            with suppress(InferenceError):
                band = inference.band(term, grid, LEVELS[level], get_args(BandKind)[kind])
                bands[term, level, kind] = band.estimate, band.lower, band.upper
        for term in range(len(p_values)):
            with suppress(InferenceError):
                p_values[term] = inference.p_value(term)
        return cls(inference.meaning, grid, np.array(LEVELS), bands, p_values)

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        """As `Inference.band`, at one of the stored levels."""
        if not (stored := np.isclose(self.levels, level)).any():
            raise InferenceError(
                f"This saved fit has bands at the levels {self.levels.tolist()} only. Choose one "
                "of those, or fit again."
            )
        curves = self.bands[term, stored.argmax(), get_args(BandKind).index(kind)]
        estimate, lower, upper = (np.interp(unit_time, self.grid, curve) for curve in curves)
        return Band(estimate, lower, upper)

    def p_value(self, term: int) -> float:
        """As `Inference.p_value`."""
        if np.isnan(self.p_values[term]):
            raise InferenceError("The method made no test of this term when the fit was saved.")
        return float(self.p_values[term])

    def to_state(self) -> dict[str, Any]:
        """The fields, from which `from_state` rebuilds the table."""
        return dict(vars(self))

    @classmethod
    def from_state(cls, panel: Panel, state: Mapping[str, Any]) -> Self:
        """The table that `to_state` described."""
        return cls(**state)
