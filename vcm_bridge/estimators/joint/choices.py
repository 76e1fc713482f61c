"""The choices that a group makes while it warms up: its basis, and whether it has a dense part."""

from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.bases import Basis
from vcm_bridge.estimators.joint.covariance import Covariance, Views, posterior_roots
from vcm_bridge.estimators.joint.dense import Components, dense_evidence
from vcm_bridge.estimators.joint.group import DensePart, Group


def choose_basis(group: Group, residuals: Array) -> None:
    """Move to the family with the most evidence, and keep the functions that matter."""
    if not group.active.any():
        return
    every = {basis: _views_in(basis, group, residuals) for basis in group.bases}
    group.dispersion = _dispersion(every[group.bases[0]][1])
    options = []
    for basis, (prior, views) in every.items():
        start, views = (
            np.full(len(prior.expected), group.slab.departure[0]),
            views.tempered(group.dispersion),
        )
        slab = replace(prior, departure=start).smoothed(views, most_steps=20)
        options.append((slab.evidence(views) - settings.EVIDENCE * (not basis.plain), slab, views))
    _, slab, views = max(options, key=lambda option: option[0])
    resolution = slab.resolution(views)
    tails = np.cumsum((resolution**2 / np.maximum(1 - resolution, 1e-12))[::-1])
    size = max(settings.SMALLEST_SIZE, int(np.sum(tails > settings.TRUNCATION * resolution.sum())))
    group.move_to(slab.basis.resized(min(size | 1, slab.basis.size)), slab)


def start_dense(group: Group, residuals: Array, clear: BoolArray) -> None:
    """Start one if it explains what the `clear` units leave: the doubtful would hide it."""
    columns = group.columns
    if group.kept or len(columns.names) < 2:
        return
    residuals = (
        residuals + group.fitted - group.values_of(group.curves * clear[columns.owners, None])
    )
    # Where components are costly, the columns themselves tell whether to find them.
    if (
        len(columns.values) > settings.ALL_LISTED
        and _evidence(group, columns.values, residuals)[0] < 0
    ):
        return
    guide = group.noise.schedule.totals(residuals[0]) if columns.by_subject else residuals[0]
    components = Components.of(columns.values, guide)
    evidence, scale = _evidence(group, components.values, residuals)
    if evidence > settings.EVIDENCE:
        departure = group.slab.departure + np.log(scale * len(columns.values) * settings.START)
        curves = np.zeros((len(residuals), len(components.values), group.basis.size))
        group.dense = DensePart(components, replace(group.slab, departure=departure), curves)


def review_dense(group: Group, residuals: Array) -> None:
    """Drop a dense part that the sparse one has made needless."""
    if group.dense is not None:
        sparse = group.values_of(group.curves)
        residuals = residuals + group.fitted - sparse
        if _evidence(group, group.dense.components.values, residuals)[0] < settings.KEEP:
            group.dense, group.fitted = None, sparse


def _evidence(group: Group, values: Array, residuals: Array) -> tuple[float, float]:
    likelihood = group.likelihood()
    scores = likelihood.scores(values, likelihood.residuals(group.noise.weights(residuals)))
    return dense_evidence(
        scores, likelihood.information(values), likelihood.typical, group.slab.root
    )


def _views_in(basis: Basis, group: Group, residuals: Array) -> tuple[Covariance, Views]:
    """The slab's prior in a family, and the views of the first chain that has curves."""
    schedule, columns = group.noise.schedule, group.columns
    chain = int(np.argmax((group.scales >= 0).any(axis=1)))
    places = columns.of(np.flatnonzero(group.scales[chain] >= 0))
    values, likelihood = columns.values[places], group.likelihood(basis(schedule.times))
    at_visits = values[:, schedule.subject] if columns.by_subject else values
    own = at_visits * schedule.at_visits(group.functions @ group.curves[chain, places].T).T
    weighted = at_visits * group.noise.weights(residuals[chain] + own)
    scores = weighted @ schedule.at_visits(likelihood.functions)
    spreads = np.sqrt(settings.SCALES[group.scales[chain, columns.owners[places]], None])
    views = Views((scores * spreads)[None], likelihood.grams(values * spreads))
    return group.prior(basis, likelihood), views


def _dispersion(views: Views) -> float:
    """The mean χ² of the roughest functions, if clearly above 1. No curve is expected there.

    Extreme values of a covariate, at which its effect is not linear, raise the χ² of every
    function alike, and would pass for a jagged curve.
    """
    size = views.grams.shape[1]
    if size < 2 * settings.PILOT_SIZE:
        return 1.0
    root = np.eye(size) * np.sqrt(1e3 * size / np.einsum("ckk->c", views.grams).max())
    roots = posterior_roots(views.grams, root)
    squares = ((views.scores[0] @ root)[:, None] @ roots)[:, 0, size // 2 :] ** 2
    expected = 1 - np.sum(roots**2, axis=1)[:, size // 2 :]
    ratio = squares.sum() / max(expected.sum(), 1.0)
    return float(ratio) if ratio > 1 + 2 * np.sqrt(2 / max(expected.sum(), 1.0)) else 1.0
