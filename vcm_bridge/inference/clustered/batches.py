"""Many regressions that each add a few blocks to the same one, solved side by side."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from vcm_bridge.inference.clustered.blocks import Block, Ridge, diagonal, inverse, smoothness
from vcm_bridge.inference.clustered.least_squares import Contrast, LeastSquares
from vcm_bridge.inference.clustered.sandwich import Sandwich, times


def first_curves(base: LeastSquares, blocks: Sequence[Block]) -> Contrast:
    """For each regression, what `base.extended(blocks).contrast` gives of the first block's curve.

    The blocks are batches, and `base` has one part. `share` is zero for a regression in which a
    cluster has too much leverage to be solved this way.
    """
    (hat,), (leverage,) = base.parts, base.leverages
    values = np.concatenate([block.values for block in blocks], axis=1)
    shared = (values.reshape(-1, values.shape[2]) @ hat.T).reshape(*values.shape[:2], -1)
    gram, score = values @ values.mT - shared @ shared.mT, values @ base.residual
    variances = smoothness(blocks, gram, score)
    ridge, size = Ridge.of(blocks, variances, gram), variances[0].shape[1]
    spread, shared = ridge.spread(), shared[:, ridge.columns]
    padded = np.zeros((*gram.shape[:2], len(ridge.columns)))
    padded[:, ridge.columns] = spread
    rows = values.mT @ padded  # (B, N, k) the new rows of Q
    rows -= hat.T @ (shared.mT @ spread)
    rotated = times(padded.mT, score)
    adjusted, solved = leverage.with_added(rows)
    residuals = base.residual - times(rows, rotated)
    scores = base.clusters.products(adjusted, residuals[..., None])[..., 0].mT

    # The smoothing bias is that of the new curves' penalties, and of the controls'.
    own, present = spread[:, :size], ridge.present[:, :size]
    through = own @ spread.mT
    moved = (through @ shared).reshape(-1, len(hat))
    moved = solve_triangular(base.root, moved.T, check_finite=False).T.reshape(len(own), size, -1)
    bias = (through * ridge.prior[:, None]) @ through.mT + (moved * base.penalties) @ moved.mT
    estimate = Sandwich(
        base.clusters, times(own, rotated), (rows.mT, adjusted.mT), own @ scores, bias, None, own
    )
    penalty = diagonal(ridge.prior[:, :size] * present)
    information = inverse(through[:, :, :size] + diagonal(1.0 * ~present)) - penalty
    share = solved * information[:, 0, 0] / np.vecdot(values[:, 0], values[:, 0])
    found = Contrast(estimate, 1, information - diagonal(1.0 * ~present), penalty, share, list)
    return (
        found.discounted() if base.penalties.any() or (ridge.prior * ridge.present).any() else found
    )
