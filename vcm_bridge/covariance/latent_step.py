"""The random curves of a binary or count response, for a method that gave only its own curves."""

from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.latent import LatentEstimator
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.smoothing import Covariance
from vcm_bridge.families.observations import Observations
from vcm_bridge.model.bases import Stacked, families
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.panel.panel import Panel

ROUNDS = 30
# Averaging a logit over a normal of variance v divides it by about √(1 + this·v) (Zeger, Liang and
# Albert, 1988). Averaging a log only shifts it.
_ATTENUATION = (16 * np.sqrt(3) / (15 * np.pi)) ** 2
_SHIFT_VARIANCE = 10.0  # the prior's, which hardly constrains a log odds or a log rate


def estimate_latent(panel: Panel, predictor: Array, given_subject: bool) -> ErrorModel:
    """With the scale and the shift that take the (N,) `predictor` to one given the subject."""
    schedule = Schedule.by_visit(panel)
    noise = LatentEstimator(
        Observations.of(panel), schedule, families("non-periodic", schedule.times)
    )
    root = Covariance.prior(noise.noise_basis, _SHIFT_VARIANCE).root
    functions = noise.noise_basis(schedule.times) @ root
    scale, shift = 1.0, np.zeros(len(root))
    # The first working responses may lie far from a bold predictor, and would pass for variance.
    noise.working = replace(noise.working, predictor=predictor, factors=noise.factors).settled()
    for done in range(ROUNDS):
        if panel.family == "binomial" and not given_subject:
            scale = np.sqrt(1 + _ATTENUATION * np.mean(np.sum(noise.factors**2, axis=1)))
        rest = noise.follow(scale * predictor + functions @ shift) - scale * predictor
        information = noise.weights.gram(functions) + np.eye(len(root))
        shift = np.linalg.solve(information, noise.weights(rest[None])[0] @ functions)
        residuals = (rest - functions @ shift)[None]
        noise.update(residuals)
        if done == ROUNDS // 3:
            noise.choose_basis(residuals)
    mean = Curves(Stacked((noise.noise_basis,)), (root @ shift)[:, None])
    return noise.error_model(shift=mean, scale=float(scale))
