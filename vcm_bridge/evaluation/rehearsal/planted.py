"""The true curves of a rehearsal: plain shapes that lie in no method's basis by design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.evaluation.rehearsal.pilot import Pilot
from vcm_bridge.panel.panel import INTERCEPT

# Each takes the share of the time range that has passed, and two uniform numbers.
SHAPES: dict[str, Callable[[Array, float, float], Array]] = {
    "level": lambda t, a, b: np.ones_like(t),
    "trend": lambda t, a, b: t - (1.5 * a - 0.25),
    "step": lambda t, a, b: np.tanh((t - 0.2 - 0.6 * a) * (3 + 5 * b)) + 1,
    "bump": lambda t, a, b: np.exp(-0.5 * ((t - 0.15 - 0.7 * a) / (0.12 + 0.13 * b)) ** 2),
    "wave": lambda t, a, b: np.sin(2 * np.pi * (a + (0.5 + b) * t)),
}


@dataclass(frozen=True, eq=False)
class PlantedCurves:
    """A `Panel.truth`. Each shape is multiplied by the residuals' spread at the time."""

    pilot: Pilot
    terms: tuple[str, ...]
    shapes: IntArray  # (s,) positions in `SHAPES`
    settings: Array  # (s, 2) uniform numbers
    sizes: Array  # (s,) signed
    centres: Array  # (s,) the covariates' means, at which the response has the pilot's mean

    def values(self, times: Array) -> Array:
        """(T, s) the covariates' curves."""
        nodes, functions = self.pilot.nodes, list(SHAPES.values())
        passed = np.clip((times - nodes[0]) / (np.ptp(nodes) or 1), 0, 1)
        pairs = zip(self.shapes, self.settings, strict=True)
        shapes = np.array([functions[shape](passed, *setting) for shape, setting in pairs])
        scale = self.pilot.spread_at(times)[:, None] * self.sizes
        return np.asarray(shapes.reshape(len(self.terms), len(times)).T * scale)

    def __call__(self, times: Array) -> pd.DataFrame:
        times = np.asarray(times, dtype=float)
        values = self.values(times)
        intercept = self.pilot.mean_at(times) - values @ self.centres
        return pd.DataFrame(np.column_stack([intercept, values]), columns=[INTERCEPT, *self.terms])
