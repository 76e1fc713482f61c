"""Tests of whole curves: Wald tests of growing size, combined by Cauchy's rule (Liu and Xie, 2020).

The test of size k asks whether the response goes with the covariate times any of the first k
smooth functions. No one size suits all curves, and the combination is nearly as strong as the best.
"""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.inference.clustered.least_squares import Contrast
from vcm_bridge.model.band import Hypothesis

TEST_SIZES = (1, 2, 4, 8)  # functions in each Wald test; doubling spans the smooth shapes in few
TEST_WEIGHTS = (7.0, 6.0, 3.0, 2.0)  # of those tests, since smooth effects are the commonest
FEWEST_FREEDOM = 2.0  # a test with fewer degrees of freedom can find nothing, and gets no weight


def p_value(contrast: Contrast, hypothesis: Hypothesis, floor: bool) -> Array:
    """For all of its curves being zero, or constant. `floor` is as for `Sandwich.wald`."""
    width, count = contrast.width, contrast.information.shape[-1]
    axes: Array = np.tile(np.eye(count), (len(contrast.information), 1, 1))
    if hypothesis == "constant":
        levels = contrast.information[:, :width]
        axes[:, width:, :width] = -np.linalg.solve(levels[..., :width], levels[..., width:]).mT
        axes, count = axes[:, width:], count - width
    weights: dict[int, float] = {}
    for size, weight in zip(TEST_SIZES, TEST_WEIGHTS, strict=True):
        weights.setdefault(min(size * width, count), weight)
    tests = contrast.scores.mapped(axes[:, : max(weights)]).wald(list(weights), floor)
    p_values, freedom = np.moveaxis(np.array(tests), 0, -1)
    used = np.array([*weights.values()]) * (
        freedom >= np.minimum(FEWEST_FREEDOM, freedom.max(-1, keepdims=True))
    )
    return cauchy_combination(p_values, used)


def cauchy_combination(p_values: Array, weights: Array) -> Array:
    """Of dependent p-values along the last axis. Without any weight it is one half."""
    variates = 1 / np.tan(np.pi * np.clip(p_values, 1e-300, 1 - 1e-16))
    mean = np.vecdot(weights, variates) / np.maximum(weights.sum(axis=-1), 1e-300)
    return np.asarray(np.arctan2(1, mean) / np.pi)
