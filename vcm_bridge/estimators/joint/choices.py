"""The choices that a group makes while it warms up: its basis, and whether it has a dense part."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from vcm_bridge.arrays import Array
from vcm_bridge.basis import MOST_SMOOTH
from vcm_bridge.covariance.smoothing import EVIDENCE, Covariance, Views, posterior_roots
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.dense import Components, dense_evidence
from vcm_bridge.estimators.joint.group import Group
from vcm_bridge.estimators.joint.likelihood import Likelihood
from vcm_bridge.estimators.joint.rounds import Sums
from vcm_bridge.model.bases import Basis


def follow_errors(group: Group) -> None:
    """Once the random curves have their basis: the prior is set against them anew."""
    size = max(group.basis.size, _least_size(group))
    group.move_to(group.basis.resized(size), group.slab)


def choose_basis(group: Group, residuals: Array) -> None:
    """From the curves on which most chains agree, averaged over the chains."""
    counts = np.sum(group.scales >= 0, axis=0)
    if not counts.any():
        return
    schedule, columns = group.noise.schedule, group.columns
    places = columns.of(np.flatnonzero(counts >= 0.7 * counts.max()))
    scales = group.scales[:, columns.owners[places]]
    logs = np.sum(np.log(settings.SCALES[scales]) * (scales >= 0), axis=0)
    spreads = np.exp(logs / np.sum(scales >= 0, axis=0) / 2)[:, None]
    curves = schedule.at_visits(group.functions @ group.curves[:, places].mean(axis=0).T).T
    _move(group, columns.values[places] * spreads, curves / spreads, residuals.mean(axis=0))


def start_dense(group: Group, residuals: Array) -> None:
    """Before any curves are fitted, if the evidence is there. Its components choose the basis."""
    components = _components(group, residuals)
    if _evidence(group, components.values, residuals)[0] < settings.STRONG_EVIDENCE:
        return
    leading = components.values[: settings.CROWDED_RANK] / np.sqrt(len(group.columns.values))
    _move(group, leading, np.zeros((1, 1)), residuals.mean(axis=0))
    group.add_dense(components, group.slab)


def consider_dense(group: Group, residuals: Array, sums: Sums) -> None:
    """Add a dense part if it explains what the clear units leave: the doubtful would hide it."""
    columns, n_columns = group.columns, len(group.columns.values)
    if group.kept or len(columns.names) < 2:
        return
    clear = sums.inclusion.min(axis=0) > settings.CLEAR * sums.sweeps
    residuals = residuals + group.values_of(group.curves * ~clear[columns.owners, None])
    # Where components are costly, the columns themselves tell whether to find them.
    if n_columns > settings.ALL_LISTED and _evidence(group, columns.values, residuals)[0] < 0:
        return
    components = _components(group, residuals)
    evidence, scale = _evidence(group, components.values, residuals)
    if evidence > EVIDENCE * (len(columns.names) > settings.FEW_COLUMNS):
        # It starts small, since the sampler is slow to leave a dense explanation.
        departure = group.slab.departure + np.log(scale * n_columns / 10)
        group.add_dense(components, replace(group.slab, departure=departure))


def review_dense(group: Group, residuals: Array) -> None:
    """Drop a dense part that the sparse one has made needless.

    Among crowded columns a doubtful one would go on trading places with the sparse part.
    """
    if group.dense is not None:
        sparse = group.values_of(group.curves)
        residuals = residuals + group.fitted - sparse
        evidence = _evidence(group, group.dense.components.values, residuals)[0]
        if evidence < EVIDENCE * group.crowded:
            group.dense, group.fitted = None, sparse


def _components(group: Group, residuals: Array) -> Components:
    guide = group.noise.schedule.totals(residuals[0]) if group.columns.by_subject else residuals[0]
    return Components.of(group.columns.values, guide)


def _evidence(group: Group, values: Array, residuals: Array) -> tuple[float, float]:
    """For a dense part like the slab, or like the subjects' first one or three components.

    The second number is its likeliest size as a multiple of the slab.
    """
    likelihood = group.likelihood()
    scores = likelihood.scores(values, likelihood.residuals(group.noise.weights(residuals)))
    factors, like = likelihood.information(values), group.slab.like
    found = [
        dense_evidence(scores, factors, likelihood.typical, root)
        for root in (group.slab.root, like[0], np.hstack(like[:2]))
    ]
    return float(logsumexp([evidence for evidence, _ in found]) - np.log(3)), found[0][1]


def _move(group: Group, values: Array, curves: Array, residual: Array) -> None:
    """To the family with the most evidence, keeping the functions that matter.

    The evidence is that of some (M, rows) columns, whose (M, N) curves the residual is without.
    """
    schedule = group.noise.schedule
    options: list[tuple[float, Covariance, Views]] = []
    at_visits = values[:, schedule.subject] if group.columns.by_subject else values
    weighted = at_visits * group.noise.weights(residual + at_visits * curves)

    def views_of(likelihood: Likelihood) -> Views:
        scores = weighted @ schedule.at_visits(likelihood.functions)
        return Views(scores[None], likelihood.grams(values))

    for basis in (basis.resized(_most_size(group)) for basis in group.bases):
        likelihood = group.likelihood(basis(schedule.times))
        views, prior = views_of(likelihood), group.prior(basis, likelihood)
        if not options:
            group.dispersion = _dispersion(views)
        views, start = views.tempered(group.dispersion), group.slab.departure[0]
        slab = replace(prior, departure=prior.departure + start).smoothed(views, most_steps=20)
        options.append((slab.evidence(views) - EVIDENCE * (not basis.plain), slab, views))
    (_, slab, views), *others = sorted(options, key=lambda option: -option[0])
    if slab.basis.periodic and others:
        line = Basis(False, 2)(schedule.times)[:, 1:]
        with_line = group.likelihood(np.hstack([slab.basis(schedule.times), line]))
        sloped = views_of(with_line).tempered(group.dispersion)
        if _trend_evidence(sloped, slab.root) > -settings.NO_TREND:
            _, slab, views = others[0]
    resolution = slab.resolution(views)
    tails = np.cumsum((resolution**2 / np.maximum(1 - resolution, 1e-12))[::-1])
    size = max(_least_size(group), int(np.sum(tails > settings.TRUNCATION * resolution.sum())))
    group.move_to(slab.basis.resized(min(size | 1, slab.basis.size)), slab)


def _trend_evidence(views: Views, root: Array) -> float:
    """The log Bayes factor for a line, the views' last function, beside periodic curves.

    Fourier functions can have more evidence than splines just because their prior suits the
    curves' middle. Whether the curves end where they start is a question within that family.
    """
    sizes = np.linalg.norm(root) * np.r_[0, settings.TREND_SIZES]
    without, *others = (views.evidence(block_diag(root, size)) for size in sizes)
    return float(logsumexp(others) - np.log(len(others)) - without)


def _most_size(group: Group) -> int:
    """Beyond the reach of rough random curves, their variation would pass for effects."""
    reach = MOST_SMOOTH - 6 * (group.noise.covariance.basis.size == MOST_SMOOTH)
    return min(group.bases[0].size, reach)


def _least_size(group: Group) -> int:
    """An effect that resembles rough random curves would lose much of its size if cut short.

    Its missing details would count as evidence that it is a random effect.
    """
    errors = group.noise.covariance.basis.size
    rough = group.columns.by_subject and errors > settings.ROUGH_SIZE
    return min(errors | 1 if rough else settings.SMALLEST_SIZE, _most_size(group))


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
