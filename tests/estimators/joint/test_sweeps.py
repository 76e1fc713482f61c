"""The sampler against the posterior computed by enumerating every model."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from vcm_bridge.estimators.joint.bases import Basis
from vcm_bridge.estimators.joint.covariates import Invariant, Varying
from vcm_bridge.estimators.joint.noise import Weights
from vcm_bridge.estimators.joint.sweeps import (
    SCALE_WEIGHTS,
    SCALES,
    Blocks,
    State,
    Tally,
    swap,
    sweep,
)
from vcm_bridge.estimators.joint.visits import Visits
from vcm_bridge.panel.panel import Panel

N_SWEEPS, PRIOR = 20_000, 0.3


def enumerated(blocks, slab, errors, y):
    """Each covariate's inclusion probability and posterior mean."""
    options = [(0.0, 1 - PRIOR), *zip(SCALES, PRIOR * SCALE_WEIGHTS, strict=True)]
    weights, included, means = [], [], []
    for model in product(options, repeat=len(blocks)):
        scales, priors = np.transpose(model)
        pulls = [c * slab @ block.T for c, block in zip(scales, blocks, strict=True)]
        covariance = errors + sum(block @ pull for block, pull in zip(blocks, pulls, strict=True))
        weights.append(priors.prod() * multivariate_normal(cov=covariance).pdf(y))
        included.append(scales > 0)
        means.append(np.array(pulls) @ np.linalg.solve(covariance, y))
    return (np.average(values, axis=0, weights=weights) for values in (included, means))


@pytest.mark.parametrize("kind", [Invariant, Varying])
def test_draws_follow_the_exact_posterior(kind):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(8), 3)
    visits = Visits.of(Panel.from_arrays(subject, rng.random(24), np.zeros(24)))
    columns = rng.normal(size=(3, 8 if kind is Invariant else 24))
    columns[1] += 2 * columns[0]
    covariates = kind(visits, columns, np.arange(3), np.zeros(3), np.ones(3))
    functions, root = Basis(False, 2)(visits.unit_time), np.array([[0.4, 0], [0.1, 0.2]])
    blocks = [covariates.at_visits(column)[:, None] * functions for column in columns]
    # A random intercept of variance 1 beside white noise of variance 1.
    errors = np.eye(24) + (subject[:, None] == subject)
    weights = Weights(visits, np.full((24, 1), 0.5), 1.0)
    y = blocks[0] @ [0.6, 0.3] + rng.multivariate_normal(np.zeros(24), errors)

    rows = covariates.rows(functions, weights)
    prepared = Blocks.of(columns, covariates.grams(columns, rows), root, alike=False)
    residual = (
        covariates.row_scores(weights(y), functions) if kind is Invariant else weights(y)[None]
    )
    state = State(np.zeros((3, 2)), np.zeros(3), residual)
    tally = Tally(np.zeros(3), np.zeros(3), np.zeros((3, 2)))
    odds, pair = np.full(4, np.log(PRIOR / (1 - PRIOR))), np.array([[0, 1]])
    for _ in range(N_SWEEPS):
        swap(rows, prepared, state, pair, rng.random((1, 2)), rng.normal(size=(1, 2)))
        sweep(rows, prepared, state, tally, odds, rng.random(3), rng.normal(size=(3, 2)))

    inclusion, means = enumerated(blocks, root @ root.T, errors, y)
    assert (np.abs(inclusion - 0.5) < 0.45).any()
    np.testing.assert_allclose(tally.inclusion / N_SWEEPS, inclusion, atol=0.015)
    np.testing.assert_allclose(tally.coefficients / N_SWEEPS, means, atol=0.015)
