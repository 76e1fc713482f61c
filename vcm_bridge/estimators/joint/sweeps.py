"""The Gibbs sampler's inner loop: the curves of a unit enter, leave and trade places together.

A unit is a covariate, or the d columns of a factor. Its d·K coefficients are zero, or normal with
covariance c·RR' for one of a few scales c. With R'GR = V diag(g) V', their conditional posterior
is diagonal along the axes RV, whatever c is.
"""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.estimators.joint.residuals import Residual, Rows, add_curve, read_scores
from vcm_bridge.solvers.compiled import compiled, inlined


class Units(NamedTuple):
    """The U units of a round. Their square matrices lie flat, one after another."""

    columns: Array  # (M, rows)
    bounds: IntArray  # (U + 1,) the first column of each
    places: IntArray  # (U + 1,) where each one's matrices start
    grams: Array  # the G
    rotations: Array  # the V
    axes: Array  # the RV
    variances: Array  # (scales, M·K) posterior variances along the axes, c/(1 + cg)
    offsets: Array  # (U, scales) the log prior weight of c, less Σ log(1 + cg)/2
    optional: BoolArray  # (U,) whether the unit may be zero
    pairs: IntArray  # (pairs, 2) units that may trade places
    log_odds: Array  # the prior's, of one more optional unit beside s, for s = 0, 1, …


class Position(NamedTuple):
    """Where one chain is; the sweeps change it in place."""

    coefficients: Array  # (M·K,)
    scales: IntArray  # (U,) the place of c among the scales, or −1 for zero curves
    residual: Residual


class Tally(NamedTuple):
    """Sums over sweeps of conditional expectations, which vary less than the draws."""

    inclusion: Array  # (U,)
    evidence: Array  # (U,) log Bayes factors
    coefficients: Array  # (M·K,)


@compiled
def sweep(
    rows: Rows, units: Units, chain: Position, tally: Tally, uniforms: Array, normals: Array
) -> None:
    """Redraw every pair's owner and every unit, once for each row of the random numbers.

    `uniforms` is (sweeps, pairs + U), and `normals` (sweeps, M·K).
    """
    n_pairs, n_scales = len(units.pairs), len(units.variances)
    size = len(chain.coefficients) // len(units.columns)
    scores, target = np.empty(len(chain.coefficients)), np.empty(len(chain.coefficients))
    shares, work = np.empty(2 * n_scales), np.empty(len(chain.coefficients))
    means, count = np.zeros(len(chain.coefficients)), 0
    for u in range(len(chain.scales)):
        count += units.optional[u] and chain.scales[u] >= 0
    for done in range(len(uniforms)):
        for turn in range(uniforms.shape[1]):
            uniform, paired = uniforms[done, turn], turn < n_pairs
            first = units.pairs[turn, 0] if paired else turn - n_pairs
            second = units.pairs[turn, 1] if paired else first
            if paired and (chain.scales[first] >= 0) == (chain.scales[second] >= 0):
                continue
            if paired and chain.scales[first] < 0:
                first, second = second, first
            # A pair's owner is emptied first, so that both are judged from the same residual.
            for phase in range(1 - paired, 2):
                unit, scale = first, -1
                if phase == 1:
                    top, total = -np.inf, 0.0
                    for side in range(1 + paired):
                        own = shares[side * n_scales : (side + 1) * n_scales]
                        _assess(rows, units, chain, second if side else first, scores, work, own)
                    options = n_scales * (1 + paired)
                    for c in range(options):
                        top = max(top, shares[c])
                    for c in range(options):
                        shares[c] = np.exp(shares[c] - top)
                        total += shares[c]
                    inclusion, evidence = 1.0, top + np.log(total)
                    if not paired:
                        if units.optional[unit]:
                            count -= chain.scales[unit] >= 0
                            inclusion = 1 / (1 + np.exp(-evidence - units.log_odds[count]))
                            count += uniform < inclusion
                        tally.inclusion[unit] += inclusion
                        tally.evidence[unit] += evidence
                        for c in range(n_scales):
                            share = inclusion * shares[c] / total
                            for k in range(
                                units.bounds[unit] * size, units.bounds[unit + 1] * size
                            ):
                                means[k] += share * units.variances[c, k] * scores[k]
                    if uniform < inclusion:
                        left, scale = uniform / inclusion * total, 0
                        while scale < options - 1 and left > shares[scale]:
                            left -= shares[scale]
                            scale += 1
                        if scale >= n_scales:
                            unit, scale = second, scale - n_scales
                        _draw(units, unit, scale, size, scores, normals[done], work, target)
                if scale >= 0 or chain.scales[unit] >= 0:
                    _move(rows, units, chain, unit, scale, target, work)
    for unit in range(len(chain.scales)):
        low, place = units.bounds[unit] * size, units.places[unit]
        width = units.bounds[unit + 1] * size - low
        for a in range(width):
            total = 0.0
            for k in range(width):
                total += units.axes[place + a * width + k] * means[low + k]
            tally.coefficients[low + a] += total


@inlined
def _assess(
    rows: Rows, units: Units, chain: Position, unit: int, scores: Array, work: Array, shares: Array
) -> None:
    """Given the other units: the unit's scores along its axes, and each scale's log weight."""
    size = len(chain.coefficients) // len(units.columns)
    low, high = units.bounds[unit] * size, units.bounds[unit + 1] * size
    for j in range(units.bounds[unit], units.bounds[unit + 1]):
        read_scores(rows, units.columns, j, chain.residual, work[j * size : (j + 1) * size])
    own, turned, width = chain.coefficients[low:high], scores[low:high], high - low
    for k in range(width):
        turned[k] = 0.0
    for a in range(width):
        value, start = work[low + a], units.places[unit] + a * width
        if chain.scales[unit] >= 0:
            gram = units.grams[start : start + width]
            for k in range(width):
                value += gram[k] * own[k]
        axes = units.axes[start : start + width]
        for k in range(width):
            turned[k] += value * axes[k]
    for c in range(len(shares)):
        total, variances = 0.0, units.variances[c, low:high]
        for k in range(width):
            total += variances[k] * turned[k] * turned[k]
        shares[c] = units.offsets[unit, c] + total / 2


@inlined
def _draw(
    units: Units,
    unit: int,
    scale: int,
    size: int,
    scores: Array,
    normals: Array,
    work: Array,
    target: Array,
) -> None:
    low, place = units.bounds[unit] * size, units.places[unit]
    width = units.bounds[unit + 1] * size - low
    for k in range(width):
        # Rotating the noise makes the draw independent of the eigenvectors' arbitrary signs.
        noise, variance = 0.0, units.variances[scale, low + k]
        for a in range(width):
            noise += normals[low + a] * units.rotations[place + a * width + k]
        work[k] = variance * scores[low + k] + np.sqrt(variance) * noise
    for a in range(width):
        total, axes = 0.0, units.axes[place + a * width : place + (a + 1) * width]
        for k in range(width):
            total += axes[k] * work[k]
        target[low + a] = total


@inlined
def _move(
    rows: Rows, units: Units, chain: Position, unit: int, scale: int, target: Array, work: Array
) -> None:
    """Set a unit's curves to `target`, or to zero, and keep the residual true to them."""
    size = len(chain.coefficients) // len(units.columns)
    chain.scales[unit], fall = scale, work[:size]
    for j in range(units.bounds[unit], units.bounds[unit + 1]):
        for k in range(size):
            new = target[j * size + k] if scale >= 0 else 0.0
            fall[k] = chain.coefficients[j * size + k] - new
            chain.coefficients[j * size + k] = new
        add_curve(rows, units.columns[j], fall, chain.residual)
