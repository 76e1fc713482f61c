"""The pilot run, which finds the scales that the priors take from the data, and a place to start.

It is the sampler itself, run in stages. After each, the stage's average errors become the
reference against which the sizes of curves are measured, and any working responses are revised.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.blocks import adapted_blocks, blocks_of
from vcm_bridge.estimators.joint.chain import Chain, Start
from vcm_bridge.estimators.joint.model import Errors, Model, Priors
from vcm_bridge.estimators.joint.positions import Position
from vcm_bridge.estimators.joint.sweeps import Blocks
from vcm_bridge.progress import report_step
from vcm_bridge.terms.term import Prior, Term

_FIRST_CLASS = (6, 1)  # a large size, and a smooth shape
_RIDGE = 1e-4  # which keeps the first levels of collinear columns finite


def first_start(model: Model, priors: Priors, errors: Errors) -> Start:
    """Signal that no curve yet explains counts as random, and so hides itself.

    Where the subjects are enough to fit all of a term's curves, those therefore start in the
    model, as the constants of least squares. The others start at zero.
    """
    panel, response = model.panel, model.response
    blocks = [blocks_of(term.bounds, term.time.size) for term in model.terms]
    positions = [_first_position(term) for term in model.terms]
    inside = [
        (term, own) for term, own in zip(model.terms, positions, strict=True) if own.sizes.any()
    ]
    columns = np.vstack([term.at_visits(panel) for term, _ in inside])
    weighted = columns * response.weights
    ridge = _RIDGE * np.eye(len(columns)) * response.weights.sum()
    levels = np.linalg.solve(weighted @ columns.T + ridge, weighted @ response.values)
    ends = np.cumsum([term.bounds[-1] for term, _ in inside])
    for (_, position), own in zip(inside, np.split(levels, ends), strict=False):
        position.coefficients[:, 0] = own
    groups = [one.first_effects() for one in model.groups]
    return Start(response, priors, blocks, positions, levels @ columns, errors, groups)


def run_pilot(model: Model, rng: Generator, *, keep_reference: bool = False) -> Start:
    """With `keep_reference`, the priors stay the model's `first_priors`."""
    start = first_start(model, model.first_priors(), model.standard_errors())
    for stage, length in enumerate(settings.STAGES):
        report_step("pilot run", stage, len(settings.STAGES))
        if stage < settings.WAITING_STAGES:
            start = replace(start, blocks=_first_blocks(model, start.blocks))
        chain, seen, fitted = Chain(model, start, rng), [], np.zeros(model.panel.n_visits)
        largest = [np.zeros_like(position.sizes) for position in start.positions]
        for sweep in range(length):
            chain.draw_curves()
            chain.draw_errors(climb=True)
            if sweep % 2 and not start.response.has_noise:  # stale working responses mislead
                chain.follow()
            seen.append(chain.errors)
            fitted += chain.fitted / length
            for own, position in zip(largest, chain.positions, strict=True):
                np.maximum(own, position.sizes, out=own)
        errors = _average(
            model, chain.response.weights, seen[length // 3 :], stage in settings.FACTOR_STAGES
        )
        factors = (model.factor_functions @ errors.root)[model.patterns.rows]
        response, final = chain.response.revised(fitted, factors), stage == len(settings.STAGES) - 1
        start = replace(
            start,
            response=response,
            blocks=[
                adapted_blocks(term, own, classes.first_slab, final=final)
                for term, own, classes in zip(model.terms, largest, start.classes, strict=False)
            ],
            positions=chain.positions,
            fitted=chain.fitted,
            errors=errors,
            groups=chain.groups,
        )
        del chain  # it holds most of the memory
        if not keep_reference:
            start = replace(start, priors=model.priors(response.weights, errors))
    return start


def _first_blocks(model: Model, blocks: list[Blocks]) -> list[Blocks]:
    """Terms that start at zero stay there, or they would fit what the factors have yet to learn."""
    return [
        own._replace(rates=own.rates * _first_position(term).sizes.any())
        for term, own in zip(model.terms, blocks, strict=True)
    ]


def _first_position(term: Term) -> Position:
    count = len(term.covariates.names)
    few = count <= min(term.panel.n_subjects / settings.SUBJECTS_PER_UNIT, 2 * settings.MANY_UNITS)
    size, shape = _FIRST_CLASS if few or term.prior is Prior.UNPENALIZED else (0, 0)
    coefficients = np.zeros((term.bounds[-1], term.time.size))
    return Position(coefficients, np.full(count, size), np.full(count, shape))


def _average(model: Model, weights: Array, seen: list[Errors], recount: bool) -> Errors:
    """The mean covariance in its principal components, as many as before or as can be detected."""
    noise = np.mean([one.noise for one in seen], axis=0)
    stacked = np.vstack([one.root.T for one in seen]) / np.sqrt(len(seen))
    root = np.asarray(np.linalg.qr(stacked, mode="r")).T
    sizes, axes = np.linalg.eigh(root.T @ model.factor_information(weights, noise) @ root)
    count = seen[0].root.shape[1]
    if recount:
        least = settings.DETECTABLE * np.sqrt(model.panel.n_subjects)
        count = min(count, max(settings.FEWEST_FACTORS, 1 + int(np.sum(sizes > least))))
    root = root @ axes[:, ::-1][:, :count]
    # An eigenvector's sign is arbitrary, and the draws must not depend on it.
    return Errors(root * np.where(root.sum(axis=0) < 0, -1, 1), noise)
