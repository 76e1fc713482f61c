"""Panels drawn from the priors of the built-in samplers, written from their stated models alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.basis import FourierBasis, SmoothBasis
from vcm_bridge.datasets.simulation.shapes import TrueCurves
from vcm_bridge.errors import OptionError
from vcm_bridge.panel.panel import INTERCEPT, Panel

_EXAMPLE = (
    "{'inclusion_rate': 0.5, 'prior_scale': 0.5, 'hyperparameters': {'n_basis': 4, "
    "'mean_scale': 2, 'effect_scale': 1, 'noise_scale': 1}}"
)


@dataclass(frozen=True, eq=False)
class PriorTruth(TrueCurves):
    """With the variance of the noise, where that is drawn too."""

    noise_variance: float | None = None


def joint_prior(
    seed: int,
    *,
    inclusion_rate: float,
    prior_scale: float,
    n_basis: int,
    mean_scale: float,
    effect_scale: float,
    noise_scale: float,
    periodic: bool = False,
    n_subjects: int = 20,
    n_visits: int = 5,
    n_invariant: int = 2,
    n_varying: int = 2,
) -> Panel:
    """From the model of `joint` with fixed hyperparameters."""
    rng = np.random.default_rng(seed)
    subject, time, x, z = _design(rng, n_subjects, n_visits, n_invariant, n_varying)
    basis, order = (FourierBasis if periodic else SmoothBasis)(n_basis), np.arange(n_basis)
    shape = (1 + (np.ceil(order / 2) if periodic else order / 2)) ** -2.0
    shape /= np.linalg.norm(shape)
    count = n_invariant + n_varying
    sizes = rng.choice([0.5, 1, 2, 4, 8, 16], count, p=[0.2, 0.6, 0.14, 0.04, 0.015, 0.005])
    sizes = np.r_[mean_scale, prior_scale * sizes * (rng.random(count) < inclusion_rate)]
    curves = shape[:, None] * rng.standard_normal((n_basis, 1 + count)) * sizes
    curves[:, 1:] /= np.r_[x.std(axis=0), z.std(axis=0)]
    curves[:, 0] -= curves[:, 1:] @ np.r_[x.mean(axis=0), z.mean(axis=0)]
    effects = effect_scale * shape * rng.standard_normal((n_subjects, n_basis))
    errors = np.sum(basis(time) * effects[subject], axis=1) + rng.normal(0, noise_scale, len(time))
    return _panel(subject, time, x, z, errors, basis, curves)


def nvcssl_prior(
    seed: int,
    *,
    n_basis: int,
    slab: float,
    sampler_spike: float,
    n_subjects: int = 10,
    n_visits: int = 5,
    n_invariant: int = 1,
    n_varying: int = 1,
) -> Panel:
    """From the model of Bai, Boland and Chen with functional random effects."""
    rng = np.random.default_rng(seed)
    subject, time, x, z = _design(rng, n_subjects, n_visits, n_invariant, n_varying)
    count = n_invariant + n_varying
    rates = np.where(rng.random(1 + count) < rng.beta(1, count), slab, sampler_spike)
    # A density proportional to exp(−rate·|g|) has a uniform direction and a gamma length.
    curves = rng.standard_normal((n_basis, 1 + count))
    curves *= rng.gamma(n_basis, 1 / rates) / np.linalg.norm(curves, axis=0)
    wishart = rng.standard_normal((n_basis, n_basis + 2))
    covariance, noise = np.linalg.inv(wishart @ wishart.T), 1 / rng.chisquare(1)
    effects = rng.multivariate_normal(np.zeros(n_basis), covariance, n_subjects)
    errors = np.sum(_splines(time, n_basis + 1, time)[:, 1:] * effects[subject], axis=1)
    errors += rng.normal(0, np.sqrt(noise), len(time))
    return _panel(subject, time, x, z, errors, partial(_splines, time, n_basis), curves, noise)


def prior_of(name: str, settings: Mapping[str, Any]) -> tuple[Callable[..., Panel], dict[str, Any]]:
    """The generator of a built-in method, and its options for the method's settings."""
    if name == "nvcssl" and isinstance(settings.get("n_basis", 0), int):
        return nvcssl_prior, {key: settings[key] for key in ("n_basis", "slab", "sampler_spike")}
    if name != "joint":
        raise OptionError(
            f"Give a generator that draws panels from the prior of {name}. Only 'joint', and "
            "'nvcssl' with one n_basis, have their own."
        )
    if not settings["hyperparameters"] or settings["unpenalized"] or settings["constant"]:
        raise OptionError(
            "joint has a prior to draw from only if all of it is fixed, and no term is unpenalized "
            f"or constant. Give a generator, or a method such as ('joint', {_EXAMPLE})."
        )
    chosen = {key: settings[key] for key in ("inclusion_rate", "prior_scale")}
    periodic = settings["basis"] == "periodic"
    return joint_prior, {**chosen, **settings["hyperparameters"], "periodic": periodic}


def _design(
    rng: np.random.Generator, n_subjects: int, n_visits: int, n_invariant: int, n_varying: int
) -> tuple[IntArray, Array, Array, Array]:
    """Random times. The covariates are correlated and not centred, which tries a sampler more."""
    subject = np.arange(n_subjects).repeat(n_visits)
    shared = rng.normal(0.5, 1, (n_subjects, 1))
    x = shared + 0.7 * rng.standard_normal((n_subjects, n_invariant))
    z = 0.5 * shared[subject] + rng.standard_normal((len(subject), n_varying))
    return subject, np.sort(rng.random((n_subjects, n_visits))).ravel(), x, z


def _panel(
    subject: IntArray,
    time: Array,
    x: Array,
    z: Array,
    errors: Array,
    basis: Callable[[Array], Array],
    curves: Array,
    noise: float | None = None,
) -> Panel:
    columns = np.column_stack([np.ones(len(time)), x[subject], z])
    response = np.sum(columns * (basis(time) @ curves), axis=1) + errors
    names = [f"{kind}{j + 1}" for kind, one in (("x", x), ("z", z)) for j in range(one.shape[1])]
    used = np.flatnonzero(curves.any(axis=0))
    terms = tuple([INTERCEPT, *names][j] for j in used)
    truth = PriorTruth(basis, curves[:, used], terms, noise_variance=noise)
    return Panel.from_arrays(subject, time, response, x=x, z=z, time_range=(0, 1), truth=truth)


def _splines(seen: Array, size: int, time: Array) -> Array:
    """R's `bs(seen, df = size, intercept = TRUE)`, which keeps its end values beyond them."""
    shares: Array = np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1]
    knots = np.quantile(seen, shares)
    return BSpline.design_matrix(np.clip(time, knots[0], knots[-1]), knots, 3).toarray()
