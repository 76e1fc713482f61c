"""Panels drawn from the priors of the built-in samplers, written from their stated models alone."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.basis import FourierBasis, SmoothBasis
from vcm_bridge.datasets.simulation.shapes import TrueCurves
from vcm_bridge.errors import OptionError
from vcm_bridge.evaluation.calibration.designs import random_design
from vcm_bridge.evaluation.calibration.joint_prior import PRIOR_OPTIONS, default_joint_prior
from vcm_bridge.panel.panel import INTERCEPT, Panel


@dataclass(frozen=True, eq=False)
class PriorTruth(TrueCurves):
    """With the variances and other parameters, where those are drawn too."""

    parameters: Mapping[str, Any] = field(default_factory=dict)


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
    subject, time, x, z = random_design(rng, n_subjects, n_visits, n_invariant, n_varying)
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
    subject, time, x, z = random_design(rng, n_subjects, n_visits, n_invariant, n_varying)
    count = n_invariant + n_varying
    rates = np.where(rng.random(1 + count) < (theta := rng.beta(1, count)), slab, sampler_spike)
    # A density proportional to exp(−rate·|g|) has a uniform direction and a gamma length.
    curves = rng.standard_normal((n_basis, 1 + count))
    curves *= rng.gamma(n_basis, 1 / rates) / np.linalg.norm(curves, axis=0)
    wishart = rng.standard_normal((n_basis, n_basis + 2))
    covariance, noise = np.linalg.inv(wishart @ wishart.T), 1 / rng.chisquare(1)
    effects = rng.multivariate_normal(np.zeros(n_basis), covariance, n_subjects)
    errors = np.sum(_splines(time, n_basis + 1, time)[:, 1:] * effects[subject], axis=1)
    errors += rng.normal(0, np.sqrt(noise), len(time))
    drawn = {"noise_variance": noise, "effect_covariance": covariance, "theta": theta}
    return _panel(subject, time, x, z, errors, partial(_splines, time, n_basis), curves, **drawn)


def prior_of(name: str, settings: Mapping[str, Any]) -> tuple[Callable[..., Panel], dict[str, Any]]:
    """The generator of a built-in method, and its options for the method's settings."""
    plain = isinstance(settings.get("n_basis", 0), int) and not settings.get("standardize")
    if name == "nvcssl" and plain:
        return nvcssl_prior, {key: settings[key] for key in ("n_basis", "slab", "sampler_spike")}
    if name != "joint":
        raise OptionError(
            f"Give a generator that draws panels from the prior of {name}. Only 'joint', and "
            "'nvcssl' with one n_basis and without standardize, have their own."
        )
    if not settings["hyperparameters"]:
        chosen = {key: settings[key] for key in PRIOR_OPTIONS if settings[key] is not None}
        return default_joint_prior, {"joint": json.dumps(chosen)}
    if settings["unpenalized"] or settings["constant"]:
        raise OptionError(
            "With hyperparameters, joint's own generator has no unpenalized or constant terms. "
            "Give a generator, or leave those options out."
        )
    chosen = {key: settings[key] for key in ("inclusion_rate", "prior_scale")}
    periodic = settings["basis"] == "periodic"
    return joint_prior, {**chosen, **settings["hyperparameters"], "periodic": periodic}


def _panel(
    subject: IntArray,
    time: Array,
    x: Array,
    z: Array,
    errors: Array,
    basis: Callable[[Array], Array],
    curves: Array,
    **parameters: Any,
) -> Panel:
    columns = np.column_stack([np.ones(len(time)), x[subject], z])
    response = np.sum(columns * (basis(time) @ curves), axis=1) + errors
    names = [f"{kind}{j + 1}" for kind, one in (("x", x), ("z", z)) for j in range(one.shape[1])]
    used = np.flatnonzero(curves.any(axis=0))
    terms = tuple([INTERCEPT, *names][j] for j in used)
    truth = PriorTruth(basis, curves[:, used], terms, parameters=parameters)
    return Panel.from_arrays(subject, time, response, x=x, z=z, time_range=(0, 1), truth=truth)


def _splines(seen: Array, size: int, time: Array) -> Array:
    """R's `bs(seen, df = size, intercept = TRUE)`, which keeps its end values beyond them."""
    shares: Array = np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1]
    knots = np.quantile(seen, shares)
    return BSpline.design_matrix(np.clip(time, knots[0], knots[-1]), knots, 3).toarray()
