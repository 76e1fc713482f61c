"""Many regressions that each add a few blocks to the same one, solved side by side."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dgemm

from vcm_bridge.inference.clustered.blocks import Block, Ridge, diagonal, inverse, smoothness
from vcm_bridge.inference.clustered.least_squares import Contrast, LeastSquares
from vcm_bridge.inference.clustered.sandwich import Sandwich, Sources, times


def first_curves(base: LeastSquares, wide: Sequence[Block]) -> Contrast:
    """Regression b adds curve b of each block. This is its `contrast` of the first of them.

    `base` has one part. `share` is zero where a cluster has too much leverage to be solved so.
    """
    (hat,), (leverage,), blocks = base.parts, base.leverages, [one.as_batch() for one in wide]
    shared = np.concatenate([one.by_curve(one.values @ hat.T) for one in wide], axis=1)
    values = np.concatenate([one.values for one in blocks], 1) if blocks[1:] else blocks[0].values
    gram, score = values @ values.mT - shared @ shared.mT, values @ base.residual
    priors = smoothness(blocks, gram, score)
    ridge, size = Ridge.of(blocks, priors, gram), priors[0].variances.shape[1]
    spread, shared = ridge.spread(), shared[:, ridge.columns]
    padded = np.zeros((*gram.shape[:2], len(ridge.columns)))
    padded[:, ridge.columns] = spread
    plain = (padded.mT @ values).reshape(-1, values.shape[2])
    explained = (spread.mT @ shared).reshape(-1, len(hat))
    cleared = dgemm(-1.0, hat.T, explained.T, 1.0, plain.T, overwrite_c=True).T
    rows = cleared.reshape(len(values), -1, values.shape[2]).mT.copy()  # (B, N, k) new rows of Q
    rotated = times(padded.mT, score)
    adjusted, solved = leverage.with_added(rows)
    residuals = base.residual - times(rows, rotated)
    scores = base.clusters.products(adjusted, residuals[..., None])[..., 0].mT

    # The smoothing bias is that of the new curves' penalties, and of the controls'.
    own, present = spread[:, :size], ridge.present[:, :size]
    through = own @ spread.mT
    moved = (through @ shared).reshape(-1, len(hat))
    moved = solve_triangular(base.root, moved.T, check_finite=False).T.reshape(len(own), size, -1)
    bias = through @ ridge.prior @ through.mT + base.penalised(moved)
    sources, estimates = Sources(rows.mT, adjusted.mT), times(own, rotated)
    estimate = Sandwich(base.clusters, estimates, sources, own @ scores, bias, mixing=own)
    penalty = ridge.prior[:, :size, :size] * present[..., None]
    absent = diagonal(np.where(present, 0.0, 1.0))
    information = inverse(through[:, :, :size] + absent) - absent - penalty
    share = solved * information[:, 0, 0] / np.vecdot(values[:, 0], values[:, 0])
    spreads = base.clusters.totals(residuals**2) / base.clusters.counts
    penalised = base.is_penalised or bool((ridge.prior * ridge.present[..., None]).any())
    return Contrast(estimate, 1, information, penalty, share, list, spreads, penalised)
