"""The test of a whole factor: each level against the average of all, so that none is special."""

from collections.abc import Iterable, Sequence

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.panel.panel import Panel


def level_indicators(columns: Array) -> Array | None:
    """(rows, L) with the reference level first, if the (rows, L − 1) columns code a factor."""
    indicators = np.column_stack([1 - columns.sum(axis=1), columns])
    return indicators if np.isin(indicators, (0, 1)).all() else None


def level_contrasts(panel: Panel, terms: Sequence[int]) -> Array:
    """(L, L − 1) weights on the terms, which give each level's curve less the average curve.

    Levels count by their visits; in a factor's product with a number they count equally. With two
    levels there is a single contrast, which is the term itself.
    """
    if len(terms) == 1:
        return np.ones((1, 1))
    columns = np.column_stack([panel.column(panel.terms[term]) for term in terms])
    indicators = level_indicators(columns)
    shares = 1 / (len(terms) + 1) if indicators is None else columns.mean(axis=0)
    return np.eye(len(terms) + 1, len(terms), k=-1) - shares


def level_weights(panel: Panel, terms: Sequence[int]) -> list[dict[int, float]]:
    """`level_contrasts`, each as a weight for every term."""
    return [dict(zip(terms, row.tolist(), strict=True)) for row in level_contrasts(panel, terms)]


def bonferroni(p_values: Iterable[float]) -> float:
    """The p-value for all of several hypotheses at once."""
    values = list(p_values)
    return min(1.0, len(values) * min(values))
