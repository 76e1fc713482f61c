"""Iteratively reweighted least squares, around any solver of the weighted problem."""

from collections.abc import Callable

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.families.observations import Observations

LONGEST_STEP = 3.0  # of a predictor in one iteration: from below, Newton overshoots a log link
_MOST_ITERATIONS = 50


def reweighted(
    observations: Observations,
    solve: Callable[[Array, Array], Array],
    start: Array | None = None,
    tolerance: float = 1e-8,
) -> Array:
    """The (N,) predictor at which `solve`, from working responses and weights to a fit, settles."""
    predictor = observations.start() if start is None else start
    for _ in range(_MOST_ITERATIONS):
        fitted = solve(*observations.working(predictor))
        if not observations.family.ratio or np.abs(fitted - predictor).max() < tolerance:
            break
        predictor = predictor + np.clip(fitted - predictor, -LONGEST_STEP, LONGEST_STEP)
    return fitted


def penalised_glm(
    observations: Observations,
    design: Array,
    penalties: Array,
    start: Array | None = None,
    tolerance: float = 1e-6,
) -> Array:
    """The coefficients b that minimise the deviance plus Σ penalty·b², searched from `start`."""
    found = np.zeros(design.shape[1])

    def solve(response: Array, weights: Array) -> Array:
        weighted = design.T * weights
        found[:] = np.linalg.solve(weighted @ design + np.diag(penalties), weighted @ response)
        return design @ found

    reweighted(observations, solve, None if start is None else design @ start, tolerance)
    return found
