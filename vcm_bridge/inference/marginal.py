"""Population-average curves of a binary or count response, beside a mixed model's own.

Averaging the mixed model's curves over normal random effects would give the wrong mean wherever
those are not normal, or differ between the arms. So the mean is estimated by estimating equations
(Zeger, Liang and Albert, 1988), and the mixed model supplies only their working covariance. That
covariance is what lets a subject's earlier responses stand in for those missed by dropping out.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.regression import LONGEST_STEP
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.combinations import values_of
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.population import population_values
from vcm_bridge.model.scaling import term_means

_FULL_STEPS, _MOST_ITERATIONS = 4, 8
_TOLERANCE = 0.02  # of the last step's root mean square, whose square is the error that is left
_HIGHEST_ORDER = 6
_NODES, _WEIGHTS = hermegauss(61)


def population_averages(
    given: ClusteredInference,
    observations: Observations,
    predictor: Array,
    factors: Array,
    covariates: Collection[str],
) -> ClusteredInference:
    """With the same specification, and these covariates among the controls.

    Given the subject, each visit's predictor is `predictor` (N,) plus `factors` (N, L) times
    independent standard normal weights.
    """
    panel, controls = given.panel, dict.fromkeys([*given.specification.controls, *covariates])
    specification = replace(given.specification, controls=tuple(controls))
    predictor, precisions, factors = _moments(observations, predictor, factors)
    for iteration in range(_MOST_ITERATIONS):
        response, weights = observations.working(predictor)
        working = WorkingModel(
            response,
            precisions * weights,
            factors / np.sqrt(weights)[:, None],
            np.ones(panel.n_subjects),
        )
        found = ClusteredInference(panel, working, specification)
        step = _fitted(found) - predictor
        if np.average(step**2, weights=weights) < _TOLERANCE**2:
            break
        # The choice of smoothness can swing to and fro, which shorter steps bring to an end.
        share = 1 if iteration < _FULL_STEPS else 1 / 2
        predictor = predictor + share * np.clip(step, -LONGEST_STEP, LONGEST_STEP)
    return found


def _moments(observations: Observations, predictor: Array, factors: Array) -> tuple[Array, ...]:
    """The link of the population's mean, and the precisions and factors of Pearson's residuals.

    A subject's mean is expanded in Hermite polynomials of its random effect, which are
    uncorrelated. Those above the first are kept along the leading factor, and the rest is noise.
    """
    family, spreads = observations.family, np.maximum(np.linalg.norm(factors, axis=1), 1e-100)
    nodes = predictor + observations.offset + spreads * _NODES[:, None]
    means, weights = family.mean(nodes), _WEIGHTS / _WEIGHTS.sum()
    orders, unit = np.arange(_HIGHEST_ORDER + 1), factors / spreads[:, None]
    polynomials = hermevander(_NODES, _HIGHEST_ORDER) / np.sqrt(factorial(orders))
    mean, first, *higher = (polynomials.T * weights) @ means
    leading = unit @ np.linalg.eigh(unit.T @ unit)[1][:, -1]
    shared = np.column_stack([first[:, None] * unit, (higher * leading ** orders[2:, None]).T])
    rest = np.maximum(weights @ (means - mean) ** 2 - np.sum(shared**2, axis=1), 0)
    noise = weights @ family.variance(nodes) + observations.trials * rest
    nominal = family.variance(link := family.link(mean))
    shared *= np.sqrt(observations.trials / nominal)[:, None]
    return link - observations.offset, nominal / noise, shared


def _fitted(inference: ClusteredInference) -> Array:
    """(N,) with the mean curve smoothed, as it is reported."""
    panel, curves = inference.panel, inference.curves()
    centred = curves.coefficients.copy()
    centred[:, 0] = -centred[:, 1:] @ term_means(panel)[1:]
    effects = population_values(panel, Curves(curves.basis, centred))
    return effects + values_of(inference.mean_curve(), panel.unit_time)
