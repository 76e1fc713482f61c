"""Panels drawn from the whole prior of the default `joint`.

The terms and the mixture's components are the model's own. The sampler's code is not used: shares
are drawn here, where the sampler integrates them out.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.datasets.simulation.shapes import TrueCurves
from vcm_bridge.estimators.joint import Joint, settings
from vcm_bridge.estimators.joint.noise import NOISE_SPREADS
from vcm_bridge.estimators.joint.priors import CurvePrior
from vcm_bridge.estimators.joint.responses import response_of
from vcm_bridge.estimators.joint.sampling import Draws, TermDraws
from vcm_bridge.estimators.joint.summaries import Summaries
from vcm_bridge.evaluation.calibration.designs import random_design
from vcm_bridge.families.observations import Observations
from vcm_bridge.inference.posterior.draws import ErrorDraws
from vcm_bridge.model.design import TermDesign
from vcm_bridge.panel.panel import Panel

PRIOR_OPTIONS = (
    *("basis", "exogenous", "within", "unpenalized", "constant"),
    *("inclusion_rate", "prior_scale", "response_scale"),
)


@dataclass(frozen=True, eq=False)
class JointTruth(TrueCurves):
    errors: ErrorDraws | None = None


def default_joint_prior(
    seed: int,
    *,
    joint: str,
    family: str = "gaussian",
    n_subjects: int = 30,
    n_visits: int = 6,
    n_invariant: int = 2,
    n_varying: int = 2,
) -> Panel:
    """`joint` holds the method's options as JSON, among them a `response_scale`."""
    rng, method = np.random.default_rng(seed), Joint(**json.loads(joint))
    subject, time, x, z = random_design(rng, n_subjects, n_visits, n_invariant, n_varying)

    def panel_with(response: Array, **more: Any) -> Panel:
        given: dict[str, Any] = {"x": x, "z": z, "time_range": (0, 1), "family": family}
        return Panel.from_arrays(subject, time, response, **given | more)

    blank = panel_with((rng.random(len(time)) < 0.5).astype(float))
    ones = np.ones(len(time))
    response = response_of(blank, ones, ones == 0, method.response_scale)
    model = method.model(TermDesign(blank, response.values), response)
    priors = model.first_priors()
    curves = [
        _curves(prior, np.diff(term.bounds), rng)
        for term, (prior, _) in zip(model.terms, priors.terms, strict=True)
    ]
    root = _curves(priors.factors[0], np.ones(model.most_factors, int), rng).T
    noise = rng.normal(0, rng.choice(NOISE_SPREADS), model.noise_basis.size)
    noise[0] = np.log(priors.noise * settings.NOISE_DEGREES / rng.chisquare(settings.NOISE_DEGREES))
    weights = rng.standard_normal((n_subjects, root.shape[1]))[blank.subject_index]
    values = np.vecdot(model.basis(blank.unit_time) @ root, weights)
    values += sum(term.values(blank, own) for term, own in zip(model.terms, curves, strict=True))
    if response.has_noise:
        spreads = np.sqrt(model.noise.variances(noise))[model.patterns.rows]
        values = response.unit * rng.normal(values, spreads)
    else:
        values = Observations.of(blank).family.draw(ones, values, rng)
    terms = [TermDraws(sparse.csr_array(one.reshape(1, -1)), _ones(one), 0) for one in curves]
    true = Summaries(model, response, Draws(terms, root[None, None], noise[None, None], (1, 1)))
    functions: Callable[[Array], Array] = true.curves.basis
    truth = JointTruth(functions, true.curves.coefficients, blank.terms, errors=true.error_draws)
    return panel_with(values[np.argsort(blank.rows)], truth=truth)


def _ones(curves: Array) -> Array:
    return np.ones((1, len(curves)))


def _curves(prior: CurvePrior, widths: IntArray, rng: Generator) -> Array:
    """(P, K) for units of these widths."""
    low, high = np.split(prior.counts, [prior.first_slab])
    while True:
        rate = rng.beta(*prior.tiers[::-1]) if prior.tiers[0] else 1.0
        by_size = np.r_[(1 - rate) * rng.dirichlet(low), rate * rng.dirichlet(high)]
        by_shape = rng.dirichlet(np.full(len(prior.shapes), settings.SHAPE_COUNT))
        sizes, shapes = (
            rng.choice(len(shares), len(widths), p=shares) for shares in (by_size, by_shape)
        )
        if np.sum(prior.alike[shapes] & (sizes > 0)) <= prior.most_alike:
            break
    sizes, shapes = sizes.repeat(widths), shapes.repeat(widths)
    roots = np.linalg.cholesky(prior.shapes)[shapes]
    curves = np.einsum("pkl,pl->pk", roots, rng.standard_normal(roots.shape[:2]))
    curves *= np.sqrt(prior.variances[sizes, shapes])[:, None]
    curves[:, 0] += np.sqrt(prior.level) * rng.standard_normal(len(curves))
    return np.asarray(curves)
