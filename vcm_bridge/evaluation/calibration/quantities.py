"""The quantities that calibration ranks, at the truth and at each posterior draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.evaluation.calibration.truth import TrueParameters, effect_variances
from vcm_bridge.inference.posterior.draws import (
    BasisFunction,
    CurveDraws,
    ErrorDraws,
    Posterior,
    elements,
    weighted_sum,
)
from vcm_bridge.inference.posterior.predictive import Predictive
from vcm_bridge.panel.panel import Panel

_PLACES = {"early": 0.1, "middle": 0.5, "late": 0.9}  # quantiles of the visits' times
RESIDUALS = "residual sum of squares"
_NOISE, _EFFECTS = "noise variance", "random effects' variance"


@dataclass
class Quantities:
    values: dict[str, Array] = field(default_factory=dict)  # the truth, and then every draw
    unchecked: list[str] = field(default_factory=list)  # what the sampler gives without a truth
    undrawn: list[str] = field(default_factory=list)  # what the generator gives without draws


def quantities(panel: Panel, posterior: Posterior, terms: Sequence[str]) -> Quantities:
    """Of these terms' curves, of the fit to the data, and of every parameter with a truth."""
    truth, errors = TrueParameters.of(panel, posterior), posterior.errors
    found = Quantities(_of_curves(panel, posterior, terms), undrawn=list(truth.undrawn))

    def add(name: str, true: float | Array | None, draws: Array) -> None:
        if true is not None:
            label = f"{name} (parameter)" if name in found.values else name
            found.values[label] = np.r_[true, np.broadcast_to(draws, posterior.shape).ravel()]
        elif np.ptp(draws):
            found.unchecked.append(name)

    if errors is not None:
        found.values["log likelihood"] = _log_likelihood(panel, posterior, errors, truth)
        add(_NOISE, truth.noise, errors.noise)
        if errors.roots is not None:
            add(_EFFECTS, truth.effect_variance, effect_variances(errors, panel))
    for name, draws in posterior.parameters.items():
        if name not in truth.named:
            found.unchecked.append(name)
            continue
        true = elements(name, truth.named[name][None, None])
        for label, one in elements(name, draws).items():
            add(label, true[label].item(), one)
    if posterior.inclusion is not None:
        found.unchecked.append("inclusion probabilities")
    return found


def _of_curves(panel: Panel, posterior: Posterior, terms: Sequence[str]) -> dict[str, Array]:
    places = np.quantile(panel.unit_time, list(_PLACES.values()))
    unit_time = np.r_[places, panel.unit_time]
    truth = _true_curves(panel, unit_time)
    values: dict[str, Array] = {}
    residuals = np.tile(panel.response, (1 + int(np.prod(posterior.shape)), 1))
    for position, term in enumerate(panel.terms):
        basis, draws = weighted_sum(posterior, {position: 1.0})
        curves = np.vstack([truth[:, position], (basis(unit_time) @ draws).T])
        residuals -= panel.column(term) * curves[:, len(places) :]
        if term in terms:
            values |= {f"{term}, {name}": curves[:, k] for k, name in enumerate(_PLACES)}
            values[f"{term}, size"] = np.mean(curves[:, len(places) :] ** 2, axis=1)
    # A sampler that ignored the data would pass on the curves alone, but not on this.
    return values | {RESIDUALS: np.sum(residuals**2, axis=1)}


def _true_curves(panel: Panel, unit_time: Array) -> Array:
    """(T, terms)."""
    times = panel.time_map.zero + unit_time * (panel.time_map.last - panel.time_map.zero)
    curves = panel.truth(np.clip(times, panel.time.min(), panel.time.max()))  # type: ignore[misc]
    return np.asarray(curves.reindex(columns=list(panel.terms), fill_value=0.0), float)


def _log_likelihood(
    panel: Panel, posterior: Posterior, errors: ErrorDraws, truth: TrueParameters
) -> Array:
    """With the random curves integrated out. A variance without a truth is held at its mean.

    The truth is made one more draw, since the densities of binary and count responses are
    approximated about the mean of the draws, and must treat it as they treat the others.
    """
    count, every = int(np.prod(posterior.shape)), range(len(panel.terms))
    parts = [
        CurveDraws(part.basis, _after(0.0, part._of_terms(every), posterior.shape))
        for part in posterior.parts
    ]
    true = _true_curves(panel, panel.unit_time)
    used = np.union1d(0, np.flatnonzero(true.any(axis=0)))
    first = np.eye(1, 1 + count)[..., None, None]
    loadings = np.eye(len(panel.terms))
    parts += [CurveDraws(partial(_true_curve, panel, j), first, loadings[[j]]) for j in used]
    noise = errors.noise.mean(keepdims=True)
    if truth.noise is not None:
        noise = _after(truth.noise, errors.noise, posterior.shape)
    stacked = ErrorDraws(
        np.broadcast_to(noise, (1, 1 + count)),
        *_stacked_effects(errors, truth.effects, posterior.shape),
        noise_trend=errors.noise_trend,
        df=errors.df,
        trend_weights=_stacked_trends(errors, truth.effects, posterior.shape),
    )
    return Predictive(panel, Posterior(parts), stacked, None).log_likelihood(panel)[0].sum(axis=1)


def _true_curve(panel: Panel, position: int, unit_time: Array) -> Array:
    return _true_curves(panel, unit_time)[:, [position]]


def _stacked_effects(
    errors: ErrorDraws, true: ErrorDraws | None, shape: tuple[int, ...]
) -> tuple[BasisFunction | None, Array | None]:
    """A basis and roots that serve the truth and the draws, each with its own functions."""
    if (basis := errors.basis) is None or errors.roots is None:
        return None, None
    if true is None or (true_basis := true.basis) is None or true.roots is None:
        return basis, np.tile(errors.mean_root, (1, 1 + int(np.prod(shape)), 1, 1))
    (size, rank), (true_size, true_rank) = errors.roots.shape[2:], true.roots.shape[2:]
    roots = np.zeros((1, 1 + int(np.prod(shape)), size + true_size, max(rank, true_rank)))
    roots[:, :, :size, :rank] = _after(0.0, _with_scales(errors), shape)
    roots[0, 0, size:, :true_rank] = _with_scales(true)[0, 0]
    return lambda unit_time: np.hstack([basis(unit_time), true_basis(unit_time)]), roots


def _stacked_trends(
    errors: ErrorDraws, true: ErrorDraws | None, shape: tuple[int, ...]
) -> Array | None:
    """The weights of the noise's trend, which a truth must give for the sampler's own curves."""
    if (drawn := errors.trend_weights) is None:
        return None
    if true is None or true.trend_weights is None:
        return np.asarray(drawn.mean(axis=(0, 1), keepdims=True))
    return _after(true.trend_weights[0, 0], drawn, shape)


def _with_scales(errors: ErrorDraws) -> Array:
    """Roots of the random curves' covariance, heavy tails included."""
    assert errors.roots is not None
    if errors.scales is None:
        return errors.roots
    return np.asarray(errors.roots * np.sqrt(np.mean(errors.scales**2, axis=2, keepdims=True)))


def _after(first: float | Array, draws: Array, shape: tuple[int, ...]) -> Array:
    """(1, 1 + all draws, ...) one chain, which begins with that value."""
    own = draws.shape[2:]
    flat = np.broadcast_to(draws, (*shape, *own)).reshape(-1, *own)
    return np.concatenate([np.full((1, *own), first), flat])[None]
