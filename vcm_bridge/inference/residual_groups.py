"""The effects of groups, from the residuals of a method that estimates none.

This is Monte Carlo EM. Given the subjects' covariance, the groups' variances take a fixed-point
step toward their likeliest (MacKay, 1992). That covariance is then estimated again, from the
residuals less a few draws of the groups' effects. Their expected values would leave it too small.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.estimation import estimate_errors
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.smoothing import posterior_roots
from vcm_bridge.inference.new_groups import blockwise, by_group
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.model.groups import GroupEstimate
from vcm_bridge.panel.panel import Panel

_ROUNDS, _STEPS = 8, 2  # of the subjects' covariance, and in each of the groups' variances
_DRAWS = 4  # half of them the others' mirror images
_FUNCTIONS = 3  # in a group's curve, which is then a parabola
_LEAST_GROWTH = 1e-2  # of a variance in one step, so that it can recover


def estimate_groups(
    panel: Panel, residuals: Array, weights: Array | None
) -> tuple[tuple[GroupEstimate, ...], ErrorModel]:
    """Each grouping's estimate from (N,) residuals, and the subjects' errors net of them."""
    most, unit = min(_FUNCTIONS, len(np.unique(panel.time))), np.sqrt(np.mean(residuals**2))
    bases = [Basis(False, most if one.curve else 1) for one in panel.groupings]
    roots = [unit * np.eye(basis.size) / basis.size for basis in bases]
    errors, rng = estimate_errors(panel, residuals, weights), np.random.default_rng(0)
    for count in range(_ROUNDS):
        # At first the subjects' curves hold the groups' effects too, so they are left out.
        precisions, own = _precision(panel, errors, weights, with_curves=count > 0)
        for _ in range(_STEPS):
            design, used = _design(panel, bases, roots), roots
            weighted = sparse.diags_array(precisions) @ design
            shared = own.T @ design
            information = (
                sparse.eye_array(design.shape[1]) + design.T @ weighted - shared.T @ shared
            )
            spread = blockwise(information, lambda one: np.linalg.inv(np.linalg.cholesky(one)).mT)
            mean = spread @ (spread.T @ (weighted.T @ residuals - shared.T @ (own.T @ residuals)))
            moments = _moments(panel, bases, mean, spread)
            roots = [root @ _growth(*pair) for root, pair in zip(used, moments, strict=True)]
        steps = spread @ rng.standard_normal((len(mean), _DRAWS // 2))
        effects = design @ (mean[:, None] + np.hstack([steps, -steps]))
        errors = estimate_errors(panel, residuals - effects.T, weights)
    return tuple(
        GroupEstimate(one.name, basis, means @ root.T, root @ covariances @ root.T, root)
        for one, basis, root, (means, covariances) in zip(
            panel.groupings, bases, used, moments, strict=True
        )
    ), errors


def _precision(
    panel: Panel, errors: ErrorModel, weights: Array | None, with_curves: bool
) -> tuple[Array, sparse.csr_array]:
    """(N,) p and (N, nL) H, such that the inverse of the subjects' covariance is diag(p) − HH'."""
    precisions = np.exp(-errors.log_noise(panel.unit_time)[:, 0])
    precisions = precisions if weights is None else precisions * weights
    factors, schedule = with_curves * errors.factors(panel.unit_time), Schedule.by_visit(panel)
    weighted = factors * precisions[:, None]
    roots = posterior_roots(schedule.products(weighted, factors), np.eye(factors.shape[1]))
    own = schedule.transform(weighted, roots)
    return precisions, by_group(own, panel.subject_index, panel.n_subjects)


def _design(panel: Panel, bases: Sequence[Basis], roots: Sequence[Array]) -> sparse.csr_array:
    """(N, ·) by which the groups' standard normal weights are multiplied."""
    each = zip(panel.groupings, bases, roots, strict=True)
    parts = [
        by_group(basis(panel.unit_time) @ root, g.index, len(g.ids)) for g, basis, root in each
    ]
    return sparse.csr_array(sparse.hstack(parts))


def _moments(
    panel: Panel, bases: Sequence[Basis], mean: Array, spread: sparse.csr_array
) -> list[tuple[Array, Array]]:
    """For each grouping, the (groups, K) means and (groups, K, K) covariances of its weights."""
    found, start = [], 0
    for one, basis in zip(panel.groupings, bases, strict=True):
        places = start + np.arange(len(one.ids) * basis.size).reshape(-1, basis.size)
        rows, start = [spread[own] for own in places.T], start + places.size
        covariances = [[(first * second).sum(axis=1) for first in rows] for second in rows]
        found.append((mean[places], np.transpose(covariances)))
    return found


def _growth(means: Array, covariances: Array) -> Array:
    """(K, K) a root of the weights' next covariance: their squares over what the data determine."""
    sizes, axes = np.linalg.eigh(len(means) * np.eye(means.shape[1]) - covariances.sum(axis=0))
    scaled = means @ (axes / np.sqrt(np.maximum(sizes, 1e-12))) @ axes.T
    sizes, axes = np.linalg.eigh(scaled.T @ scaled)
    return np.asarray(axes * np.sqrt(np.maximum(sizes, _LEAST_GROWTH)) @ axes.T)
