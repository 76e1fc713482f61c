"""The Gibbs sampler's inner loop: whole curves enter, leave and trade places.

Curve j is zero, or N(0, c·S) with c one of `SCALES`. With S = RR' and R'G_jR = V diag(g) V', its
conditional posterior is diagonal in the coordinates RV, whatever c is.
"""

from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.solvers.compiled import compiled

# A heavy tail, so that a few large curves neither hide the small ones nor are shrunk toward them.
SCALES = 4.0 ** np.arange(-1, 5)
SCALE_WEIGHTS = np.array([0.2, 0.6, 0.14, 0.04, 0.015, 0.005])


class Rows(NamedTuple):
    """The basis and the weights W = (I − QQ')/variance."""

    starts: IntArray  # (n + 1,)
    functions: Array  # (N, K)
    loadings: Array  # (N, L)
    variance: float
    subject_grams: Array  # (n or 1, K, K) for time-invariant columns; empty for time-varying ones


class Blocks(NamedTuple):
    """The M candidates of a round."""

    columns: Array  # (M, rows)
    grams: Array  # (M, K, K)
    rotations: Array  # (M, K, K) the V
    axes: Array  # (M, K, K) the RV
    variances: Array  # (M, scales, K) posterior variances along the axes, c/(1 + cg)
    offsets: Array  # (M, scales) the log prior weight of c, less Σ log(1 + cg)/2

    @classmethod
    def of(cls, columns: Array, grams: Array, root: Array, *, alike: bool) -> "Blocks":
        """`alike` says that the Gram matrices are equal, so that one decomposition serves all."""
        distinct = grams[:1] if alike else grams
        gains, rotations = (
            part.repeat(len(grams) // len(distinct), axis=0)
            for part in np.linalg.eigh(root.T @ distinct @ root)
        )
        return cls(columns, grams, rotations, root @ rotations, *shrinkage(gains))


class State(NamedTuple):
    """What the sweeps change in place."""

    coefficients: Array  # (M, K)
    scales: Array  # (M,) each curve's c; 0 for a zero curve
    residual: Array  # each subject's Φ'Wr, (n, K), or for time-varying columns Wr, (1, N)


class Tally(NamedTuple):
    """Sums over sweeps of conditional expectations, which vary less than the draws."""

    inclusion: Array  # (M,)
    evidence: Array  # (M,) log Bayes factors
    coefficients: Array  # (M, K)


def shrinkage(gains: Array, n_scales: int = len(SCALES)) -> tuple[Array, Array]:
    """`Blocks.variances` and `Blocks.offsets`, from (M, K) eigenvalues g."""
    scales, weights = SCALES[:n_scales, None], SCALE_WEIGHTS[:n_scales]
    ratios = 1 + scales * np.maximum(gains, 0)[:, None, :]
    return scales / ratios, np.log(weights) - np.log(ratios).sum(axis=2) / 2


@compiled
def sweep(
    rows: Rows,
    blocks: Blocks,
    state: State,
    tally: Tally,
    log_odds: Array,
    uniforms: Array,
    normals: Array,
) -> None:
    """Redraw every curve once. `log_odds[s]` are the prior odds of one more curve beside s."""
    count = 0
    for scale in state.scales:
        count += scale > 0
    for j in range(len(state.scales)):
        count -= state.scales[j] > 0
        score, shares, evidence = _assess(rows, blocks, state, j)
        inclusion = 1 / (1 + np.exp(-evidence - log_odds[count]))
        tally.inclusion[j] += inclusion
        tally.evidence[j] += evidence
        mean = _left_product(shares, blocks.variances[j])
        for k in range(len(mean)):
            mean[k] *= inclusion * score[k]
        _add_product(blocks.axes[j], mean, tally.coefficients[j])
        if uniforms[j] < inclusion:
            _draw(rows, blocks, state, j, score, shares, uniforms[j] / inclusion, normals[j])
            count += 1
        elif state.scales[j] > 0:
            _move(rows, blocks, state, j, np.zeros(len(mean)), 0.0)


@compiled
def swap(
    rows: Rows, blocks: Blocks, state: State, pairs: IntArray, uniforms: Array, normals: Array
) -> None:
    """Where just one of a pair of correlated covariates has a curve, redraw which one it is."""
    for a in range(len(pairs)):
        j, other = pairs[a, 0], pairs[a, 1]
        if (state.scales[j] > 0) == (state.scales[other] > 0):
            continue
        _move(rows, blocks, state, j if state.scales[j] > 0 else other, 0 * normals[a], 0.0)
        score, shares, evidence = _assess(rows, blocks, state, j)
        rival = _assess(rows, blocks, state, other)
        if uniforms[a, 0] > 1 / (1 + np.exp(rival[2] - evidence)):
            j, score, shares = other, rival[0], rival[1]
        _draw(rows, blocks, state, j, score, shares, uniforms[a, 1], normals[a])


@compiled
def _assess(rows: Rows, blocks: Blocks, state: State, j: int) -> tuple[Array, Array, float]:
    """Given the other curves: the score along the axes, each c's share, the log Bayes factor."""
    column = blocks.columns[j]
    if len(rows.subject_grams):
        score = np.dot(column, state.residual)
    else:
        score = np.dot(column * state.residual[0], rows.functions)
    if state.scales[j] > 0:
        _add_product(blocks.grams[j], state.coefficients[j], score)
    score = _left_product(score, blocks.axes[j])
    shares, top, total = np.empty(len(SCALES)), -np.inf, 0.0
    for c in range(len(SCALES)):
        shares[c] = blocks.offsets[j, c]
        for k in range(len(score)):
            shares[c] += blocks.variances[j, c, k] * score[k] ** 2 / 2
        top = max(top, shares[c])
    for c in range(len(SCALES)):
        shares[c] = np.exp(shares[c] - top)
        total += shares[c]
    for c in range(len(SCALES)):
        shares[c] /= total
    return score, shares, top + np.log(total)


@compiled
def _draw(
    rows: Rows,
    blocks: Blocks,
    state: State,
    j: int,
    score: Array,
    shares: Array,
    uniform: float,
    normal: Array,
) -> None:
    c = 0
    while c < len(shares) - 1 and uniform > shares[c]:
        uniform -= shares[c]
        c += 1
    # Rotating the noise makes the draw independent of the eigenvectors' arbitrary signs.
    white = _left_product(normal, blocks.rotations[j])
    for k, variance in enumerate(blocks.variances[j, c]):
        white[k] = variance * score[k] + np.sqrt(variance) * white[k]
    coefficients = np.zeros(len(white))
    _add_product(blocks.axes[j], white, coefficients)
    _move(rows, blocks, state, j, coefficients, SCALES[c])


@compiled
def _move(rows: Rows, blocks: Blocks, state: State, j: int, target: Array, scale: float) -> None:
    """Set curve j, and keep the residual true to it."""
    column, fall = blocks.columns[j], np.empty(len(target))
    for k in range(len(target)):
        fall[k] = state.coefficients[j, k] - target[k]
        state.coefficients[j, k] = target[k]
    state.scales[j] = scale
    if len(rows.subject_grams):
        _restore_subjects(rows.subject_grams, column, fall, state.residual)
    else:
        _restore_visits(rows, column * np.dot(rows.functions, fall), state.residual[0])


@compiled
def _restore_subjects(grams: Array, column: Array, fall: Array, residual: Array) -> None:
    size = len(fall)
    changes = np.dot(grams.reshape(len(grams) * size, size), fall)
    for i in range(len(column)):
        start = i * size if len(grams) > 1 else 0
        change, row, value = changes[start : start + size], residual[i], column[i]
        for k in range(size):
            row[k] += value * change[k]


@compiled
def _restore_visits(rows: Rows, change: Array, residual: Array) -> None:
    for i in range(len(rows.starts) - 1):
        first, last = rows.starts[i], rows.starts[i + 1]
        loadings = rows.loadings[first:last]
        smooth = np.dot(loadings, np.dot(change[first:last], loadings))
        for a in range(first, last):
            residual[a] += (change[a] - smooth[a - first]) / rows.variance


@compiled
def _left_product(vector: Array, matrix: Array) -> Array:
    product = np.zeros(matrix.shape[1])
    for a in range(len(vector)):
        for k in range(len(product)):
            product[k] += vector[a] * matrix[a, k]
    return product


@compiled
def _add_product(matrix: Array, vector: Array, total: Array) -> None:
    for a in range(len(total)):
        product = 0.0
        for k in range(len(vector)):
            product += matrix[a, k] * vector[k]
        total[a] += product
