"""A term's effect as a function of its covariate, from the estimates of its columns.

Those estimates are not shrunk, and have a known covariance. So a roughness penalty can be applied
to them afterwards, as a normal prior whose variance they tell by their restricted likelihood. That
is the estimate of a penalised regression, and the band is its Bayesian one (Wahba, 1983).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import softmax

from vcm_bridge.arrays import Array
from vcm_bridge.inference.curve import CurveEstimate, curve_of
from vcm_bridge.model.band import Inference

# The prior variance of the smoothest bend, over the variance of its estimate. Each is as likely as
# the next beforehand; they reach from a straight line to no smoothing at all.
_VARIANCES = np.geomspace(0.1, 1e9, 70)
# The smoothing that suits an estimate flattens peaks, which its band then misses. So the limits are
# those of a fit whose prior has twice the deviation.
BAND_SLACK = 4.0


def block_estimate(
    inference: Inference,
    positions: Sequence[int],
    unit_times: Array,
    shares: Array,
    basis: Callable[[Array], Array],
) -> CurveEstimate:
    """The terms' curves, averaged over times with these shares, as the coefficients of `basis`."""

    def moments(weights: dict[int, float]) -> tuple[CurveEstimate, Array, Array]:
        curve = curve_of(inference, weights)
        functional = curve.unit * (shares @ curve.basis(unit_times))
        modelled = curve.covariance if curve.modelled is None else curve.modelled
        return curve, functional, np.array([curve.covariance, modelled]) @ functional @ functional

    curves, functionals, variances = zip(*(moments({j: 1.0}) for j in positions), strict=True)
    own = np.array(variances)
    errors = np.sqrt(np.maximum(own[:, 1], 1e-300))
    covariances = np.array([np.diag(one) for one in own.T])
    for a, b in combinations(range(len(positions)), 2):  # from the variance of each pair's sum
        total = moments({positions[a]: 1 / errors[a], positions[b]: 1 / errors[b]})[2]
        shared = (total - own[a] / errors[a] ** 2 - own[b] / errors[b] ** 2) / 2
        covariances[:, a, b] = covariances[:, b, a] = shared * errors[a] * errors[b]
    # Few clusters lie near any one value, so the sandwich is too noisy to weigh by, or to trust
    # where it is small. It sets the size of the working covariance, which is then its floor.
    ratio = np.mean(own[:, 0] / errors**2)
    steady = covariances[1] * (ratio if curves[0].floor is None else max(ratio, 1))
    pairs = list(zip(curves, functionals, strict=True))
    return CurveEstimate(
        basis,
        np.array([functional @ curve.coefficients for curve, functional in pairs]),
        covariances[0],
        float(np.median([curve.interval(functional, 0.95).df for curve, functional in pairs])),
        steady,
        tuple(dict.fromkeys(text for curve in curves for text in curve.warnings)),
        floor=steady,
    )


def smoothed(
    estimate: CurveEstimate, bends: Sequence[int], spreads: Array, slack: float = 1.0
) -> CurveEstimate:
    """With the coefficients `bends` shrunk by priors whose deviations are as their `spreads`.

    The covariance allows for the bias of that, and for not knowing how much to shrink. The priors'
    variances are `slack` times those that the data suggest.
    """
    if not len(bends) or estimate.modelled is None:
        return estimate
    values, steady, bends = estimate.coefficients, estimate.modelled, list(bends)
    own, count = steady[np.ix_(bends, bends)], len(values)
    if not own[0, 0] > 0:
        return estimate
    priors = own[0, 0] * _VARIANCES[:, None, None] * np.diag(spreads**2)
    precisions = np.linalg.inv(own + priors)
    weights = softmax(
        (np.linalg.slogdet(precisions)[1] - precisions @ values[bends] @ values[bends]) / 2
    )
    priors = slack * priors
    precisions = np.linalg.inv(own + priors)
    lost = steady[:, bends] @ precisions  # what each estimate loses of the bends
    kept = np.eye(count) - lost @ np.eye(count)[bends]
    mean = weights @ (kept @ values)
    gaps = kept @ values - mean
    unknown = lost @ priors @ lost.mT + gaps[:, :, None] * gaps[:, None, :]

    def after(covariance: Array) -> Array:
        return np.asarray(np.tensordot(weights, kept @ covariance @ kept.mT + unknown, 1))

    covariance, floor = after(estimate.covariance), after(steady)
    return replace(estimate, coefficients=mean, covariance=covariance, modelled=floor, floor=floor)
