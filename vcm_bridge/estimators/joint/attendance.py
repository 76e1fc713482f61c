"""Where some subjects drop out, how those who are still seen differ from the population."""

import numpy as np
from scipy.linalg import pinvh

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.panel.panel import Panel


def attendance(panel: Panel, basis: Basis, residuals: Array, errors: ErrorModel) -> Curves:
    """The mean of the visits that were made, less the population's, from the (N,) residuals.

    The likelihood has given the population's, so this is the plain mean of the residuals. A priori
    it is a random curve like a subject's.
    """
    times = panel.unit_time
    functions, factors = basis(times), errors.factors(times)
    noise = np.exp(errors.log_noise(times)[:, 0])
    weighted = functions / (noise + np.sum(factors**2, axis=1))[:, None]
    plain = weighted @ pinvh(functions.T @ weighted, rtol=1e-10)  # takes visits to coefficients
    shared = Schedule.by_visit(panel).products(factors, plain).reshape(-1, basis.size)
    variance = plain.T @ (plain * noise[:, None]) + shared.T @ shared
    root = plain.T @ factors
    prior = root @ root.T
    shift = prior @ pinvh(prior + variance, rtol=1e-10) @ (residuals @ plain)
    return Curves(basis, shift[:, None])
