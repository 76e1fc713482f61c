"""Covariates standardised for a fit, and what is needed to report it in their own units."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class Scaling:
    """(value − centre) / scale, for the columns that carry information."""

    columns: IntArray
    centres: Array
    scales: Array

    @classmethod
    def of(cls, values: Array, *, centre: bool = True, scale: bool = True) -> "Scaling":
        """Scale to mean square 1. Columns that are zero once centred are left out."""
        high, low = values.max(axis=0), values.min(axis=0)
        size = np.maximum(np.abs(high), np.abs(low))
        columns = np.flatnonzero(high - low > 1e-13 * size if centre else size > 0)
        centres = values.mean(axis=0)[columns] * centre
        scaling = cls(columns, centres, size[columns] if scale else np.ones(len(columns)))
        if not scale:
            return scaling
        # Dividing by the largest value first keeps the squares from overflowing.
        bounded = scaling.apply(values)
        spread = np.sqrt(np.einsum("ij,ij->j", bounded, bounded) / len(values))
        return cls(columns, centres, size[columns] * spread)

    def apply(self, values: Array) -> Array:
        """The kept columns, standardised, each contiguous in memory."""
        scaled = np.asfortranarray(values.T[self.columns].T)
        scaled -= self.centres
        scaled /= self.scales
        return scaled


def term_means(panel: Panel) -> Array:
    """(terms,) each term's mean over the panel's visits; the intercept's is 1."""
    shares = np.diff(panel.starts) / panel.n_visits
    return np.concatenate([[1.0], shares @ panel.x, panel.z.mean(axis=0)])
