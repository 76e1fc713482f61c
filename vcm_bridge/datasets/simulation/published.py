"""Designs after those on which two rivals were published. They are not exact reproductions."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from numpy.polynomial.legendre import legvander

from vcm_bridge.arrays import Array
from vcm_bridge.checks import Count, at_least, checked
from vcm_bridge.datasets.simulation.shapes import TrueCurves
from vcm_bridge.panel.panel import INTERCEPT, Panel

# The errors of NVCSSL's example data have variance 1.4, and a covariance near 0.5 at all lags.
_SUBJECT_VARIANCE, _NOISE_VARIANCE = 0.5, 0.9
_N_FACTORS, _N_ACTIVE = 4, 5


def after_bai(
    seed: int, n_subjects: int = 50, n_covariates: int = 100, *, fresh: bool = False
) -> Panel:
    """After Bai, Boland and Chen: six strong curves among time-varying covariates, no intercept.

    Visits are planned at times 1 to 20, skipped with probability 0.6, and moved by U(−½, ½).
    """
    checked("n_subjects", n_subjects, Count)
    checked("n_covariates", n_covariates, Annotated[int, at_least(6)])
    rng = np.random.default_rng([seed, fresh])
    seen = rng.random((n_subjects, 20)) >= 0.6
    seen[~seen.any(axis=1), 0] = True
    planned = np.arange(1, 21) + rng.uniform(-0.5, 0.5, seen.shape)
    nulls = rng.standard_normal((*seen.shape, n_covariates - 6))
    for visit in range(1, 20):  # a Markov chain gives the correlation 0.5^|t − s|
        kept = 0.5 ** (planned[:, [visit]] - planned[:, [visit - 1]])
        nulls[:, visit] = kept * nulls[:, visit - 1] + np.sqrt(1 - kept**2) * nulls[:, visit]
    subject, time = np.nonzero(seen)[0], planned[seen]
    first = rng.uniform(time / 10, 2 + time / 10)
    middle = rng.normal(0, np.sqrt((1 + first) / (2 + first)), (4, len(time)))
    active = np.column_stack([first, *middle, rng.normal(1.5 * np.exp(time / 40))])
    errors = rng.normal(0, np.sqrt(_SUBJECT_VARIANCE), n_subjects)[subject]
    errors += rng.normal(0, np.sqrt(_NOISE_VARIANCE), len(time))
    response = np.sum(active * _bai_curves(time), axis=1) + errors
    truth = TrueCurves(_bai_curves, np.eye(6), tuple(f"z{j}" for j in range(1, 7)))
    return Panel.from_arrays(
        subject, time, response, z=np.hstack([active, nulls[seen]]), truth=truth
    )


def _bai_curves(t: Array) -> Array:
    return np.column_stack(
        [
            10 * np.sin(np.pi * t / 15),
            6 - 0.6 * t,
            -1 + 2 * np.sin(np.pi * (t - 25) / 8),
            1 + 2 * np.cos(np.pi * (t - 25) / 15),
            2 + 10 / (1 + np.exp(10 - t)),
            np.full(len(t), -5.0),
        ]
    )


def after_kowal(
    seed: int,
    n_subjects: int = 100,
    n_times: int = 30,
    n_covariates: int = 20,
    *,
    fresh: bool = False,
) -> Panel:
    """After Kowal and Bourgeois: y_i(t) = Σ_k f_k(t) (1/k + x_i'α_k + g_ik) + ε on an even grid.

    The f_k are the polynomials up to the cubic, orthonormal in the mean over the grid. Five evenly
    spaced covariates each load on two to four of them. Loadings and g_ik are N(0, 1/k²).
    """
    checked("n_subjects", n_subjects, Count)
    checked("n_times", n_times, Annotated[int, at_least(_N_FACTORS)])
    checked("n_covariates", n_covariates, Annotated[int, at_least(_N_ACTIVE)])
    for_curves, *streams = np.random.default_rng(seed).spawn(3)
    rng, grid = streams[fresh], np.linspace(0, 1, n_times)
    scales = 1 / np.arange(1, _N_FACTORS + 1)
    loadings = np.zeros((_N_FACTORS, _N_ACTIVE))
    for column in loadings.T:
        used = for_curves.permutation(_N_FACTORS)[: for_curves.integers(2, _N_FACTORS + 1)]
        column[used] = for_curves.normal(0, scales[used])
    active = np.linspace(0, n_covariates - 1, _N_ACTIVE).round().astype(int)
    columns = np.arange(n_covariates)
    correlation = 0.75 ** np.abs(columns[:, None] - columns)
    x = rng.standard_normal((n_subjects, n_covariates)) @ np.linalg.cholesky(correlation).T
    scores = scales + x[:, active] @ loadings.T + rng.normal(0, scales, (n_subjects, _N_FACTORS))
    # Over subjects and times, from the covariates, the random effects and the mean curve.
    variance = np.sum(loadings @ correlation[np.ix_(active, active)] * loadings)
    variance += float(scales @ scales + scales[1:] @ scales[1:])
    factors = partial(_orthonormal_polynomials, grid)
    response = rng.normal(scores @ factors(grid).T, np.sqrt(variance) / 5)
    terms = (INTERCEPT, *(f"x{j + 1}" for j in active))
    return Panel.from_arrays(
        np.repeat(np.arange(n_subjects), n_times),
        np.tile(grid, n_subjects),
        response.ravel(),
        x=x,
        truth=TrueCurves(factors, np.column_stack([scales, loadings]), terms),
    )


def _orthonormal_polynomials(grid: Array, t: Array) -> Array:
    on_grid, values = (legvander(2 * times - 1, _N_FACTORS - 1) for times in (grid, t))
    return np.linalg.solve(np.linalg.cholesky(on_grid.T @ on_grid / len(grid)), values.T).T


PUBLISHED: dict[str, Callable[..., Panel]] = {
    "bai-boland-chen": after_bai,
    "kowal-bourgeois": after_kowal,
}
