"""A free covariance between the times of a schedule, by restricted maximum likelihood.

This is the covariance of a trial's mixed model for repeated measures (MMRM). The EM algorithm
treats missed visits as missing data, and keeps every iterate positive definite.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.panel.description import scheduled_times
from vcm_bridge.panel.panel import Panel

_MOST_ITERATIONS = 2000
_TOLERANCE = 1e-8  # of a step in the correlations
_LEAST_VARIANCE = 1e-7  # of a principal component, as a share of the largest


class Unstructured(NamedTuple):
    """`matrix` (m, m) is between the distinct times, among which the visits have (N,) `places`."""

    matrix: Array
    places: IntArray
    converged: bool

    def by_visit(self) -> tuple[Array, Array]:
        """The same covariance as (N,) precisions of a noise, and (N, m) factors of the rest."""
        spreads = np.sqrt(np.diag(self.matrix))
        sizes, axes = np.linalg.eigh(self.matrix / np.outer(spreads, spreads))
        factors = spreads[:, None] * axes * np.sqrt(sizes - sizes[0] / 2)
        return (2 / sizes[0] / spreads**2)[self.places], factors[self.places]


def why_not_unstructured(panel: Panel) -> str | None:
    """What the panel lacks for a free covariance, as the rest of a sentence."""
    if (times := scheduled_times(panel)) is None:
        return "needs visits at common times, of which subjects may miss some, and these differ."
    if panel.repeated.any():
        return "needs one visit at each time, and some subject has two."
    fewest = int(np.unique(panel.time, return_counts=True)[1].min())
    if panel.n_subjects < len(times) + len(panel.terms) or fewest <= len(panel.terms):
        return (
            f"needs more subjects than times and terms together, and more at each time than terms. "
            f"There are {panel.n_subjects} subjects, {fewest} at one of the {len(times)} times, "
            f"and {len(panel.terms)} terms."
        )
    return None


def estimate_unstructured(
    panel: Panel, response: Array, columns: Array, used: Array
) -> Unstructured:
    """Of the errors in the regression of the (N,) response on (N, M) columns.

    Only visits with `used` (N,) above zero count. No subject has two at one time.
    """
    times, places = np.unique(panel.time, return_inverse=True)
    left, sizes, _ = np.linalg.svd(columns * (used > 0)[:, None], full_matrices=False)
    design = left[:, sizes > 1e-9 * sizes.max(initial=0)]
    response = (response - design @ (design.T @ response)) * (used > 0)
    unit = float(np.abs(response).max()) or 1.0
    groups = list(_patterns(panel, places, used > 0, np.column_stack([design, response / unit])))
    matrix, converged = np.eye(len(times)) * (np.mean((response / unit) ** 2) or 1.0), False
    for _ in range(_MOST_ITERATIONS):
        before, matrix = matrix, _floored(_step(matrix, groups))
        spreads = np.sqrt(np.diag(matrix))
        if converged := np.abs((matrix - before) / np.outer(spreads, spreads)).max() < _TOLERANCE:
            break
    return Unstructured(matrix * unit**2, places, bool(converged))


class _Pattern(NamedTuple):
    """The subjects who were seen at the same times."""

    seen: IntArray  # (k,)
    values: Array  # (subjects, k, M + 1) the columns, then the response


def _patterns(panel: Panel, places: IntArray, used: BoolArray, values: Array) -> Iterator[_Pattern]:
    rows = np.full((panel.n_subjects, places.max() + 1), -1)
    rows[panel.subject_index[used], places[used]] = np.flatnonzero(used)
    patterns, members = np.unique(rows >= 0, axis=0, return_inverse=True)
    for k, pattern in enumerate(patterns):
        if len(seen := np.flatnonzero(pattern)):
            yield _Pattern(seen, values[rows[members.ravel() == k][:, seen]])


def _step(matrix: Array, groups: list[_Pattern]) -> Array:
    """Σ + Σ(Pyy'P − P)Σ, averaged over the subjects, with P the projection of REML."""
    inverses = [np.linalg.inv(matrix[np.ix_(one.seen, one.seen)]) for one in groups]
    solved = [inverse @ one.values for inverse, one in zip(inverses, groups, strict=True)]
    gram = sum(
        np.tensordot(one.values, own, ((0, 1), (0, 1)))
        for one, own in zip(groups, solved, strict=True)
    )
    gram = np.asarray(gram)
    root = np.linalg.inv(np.linalg.cholesky(gram[:-1, :-1])).T
    # The columns that give each subject's share of the fit's variance, and its weighted residuals.
    mixing = np.eye(len(gram))
    mixing[:-1] = np.column_stack([root, -root @ (root.T @ gram[:-1, -1])])
    total = np.zeros_like(matrix)
    for one, inverse, own in zip(groups, inverses, solved, strict=True):
        mixed = own @ mixing
        squares = np.tensordot(mixed, mixed, ((0, 2), (0, 2)))
        total[np.ix_(one.seen, one.seen)] += squares - len(own) * inverse
    return np.asarray(matrix + matrix @ total @ matrix / sum(len(one.values) for one in groups))


def _floored(matrix: Array) -> Array:
    """Invertible, also where all responses agree at some time, as changes from baseline do."""
    sizes, axes = np.linalg.eigh(matrix)
    floor = _LEAST_VARIANCE * max(sizes[-1], _LEAST_VARIANCE)
    return np.asarray((axes * np.maximum(sizes, floor)) @ axes.T)
