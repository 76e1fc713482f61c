"""Means from the unshrunken curves, with errors by the delta method."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.combinations import (
    JointCurves,
    curve_along,
    directions,
    mean_curve,
    values_of,
)
from vcm_bridge.inference.curve import CurveEstimate, Interval, curve_of
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.scaling import term_means
from vcm_bridge.results.means.periods import Periods
from vcm_bridge.results.means.scales import Scale
from vcm_bridge.results.means.scenarios import Scenarios

# A step of the other covariates, in standard deviations, whose error is ignored. It would add its
# square to the relative variance of a mean.
_NEGLIGIBLE_STEP = 0.1


@dataclass(frozen=True, eq=False)
class RobustMeans:
    """The curves of `inference` are population averages on the scale `link`.

    `others` has the curves of the covariates for which the mean curve is adjusted.
    """

    scenarios: Scenarios
    periods: Periods
    inference: Inference
    others: Curves
    link: Scale
    offset: Array  # (N,)

    @cached_property
    def means(self) -> Array:
        """(levels, R)."""
        return self._linearised[0] @ self.periods.shares.T

    def intervals(self, weights: Array, scale: Scale, level: float) -> list[Interval]:
        """For each period, the sum of the levels' means on that scale times their weights."""
        periods, used = self.periods, np.flatnonzero(weights)
        means, gradients = self.means[used], self._linearised[1][used]
        # (levels, R, T), which has at most one period at each time.
        slopes = (weights[used, None] / scale.slope(means))[..., None] * periods.shares
        estimates = weights[used] @ scale.forward(means)
        gradient = np.einsum("lt,ltd->td", slopes.sum(axis=1), gradients)
        sizes = np.einsum("lt,ltd->td", np.abs(slopes).sum(axis=1), np.abs(gradients))
        gradient[np.abs(gradient) <= 1e-10 * sizes] = 0
        curves, loadings, assumed = self._along(gradient, sizes[:, 0])
        if not curves:
            return [Interval.of(estimate, 0.0, np.inf, level) for estimate in estimates]
        joint, summing = JointCurves(curves), periods.shares > 0
        functionals = summing @ joint.functionals(loadings, periods.unit_time)
        # Among many covariates a sum of curves has controls of its own, which one step allows for.
        estimates = estimates + functionals @ joint.coefficients - summing @ assumed
        # Where all responses agree, as changes do at baseline, rounding must not be significant.
        estimates[np.abs(estimates) < 1e-9 * np.abs(functionals) @ np.abs(joint.coefficients)] = 0
        parts = zip(estimates, joint.errors(functionals), joint.freedom(functionals), strict=True)
        return [Interval.of(*part, level) for part in parts]

    def _along(self, gradient: Array, unit: Array) -> tuple[list[CurveEstimate], Array, Array]:
        """D curves and (T, D) loadings that make up the (T, 1 + d) gradient, and its (T,) product
        with the curves that the means were made of."""
        panel, terms, curves = self.scenarios.panel, self._terms, list[CurveEstimate]()
        loadings, assumed = [gradient[:, :0]], np.zeros(len(gradient))
        if gradient[:, 0].any():
            curves, loadings = [self._mean], [gradient[:, :1]]
            assumed += gradient[:, 0] * self._values[:, 0]
        own = np.isin(terms, self.scenarios.changed)
        for chosen, least in ((own, 0.0), (~own, _NEGLIGIBLE_STEP)):
            steps = gradient[:, 1:] * chosen / unit[:, None]
            weights, axes = directions(panel, terms, steps, least)
            for weight, axis in zip(unit * weights.T, axes, strict=True):
                # Such as a level of another factor that only one subject has.
                with suppress(*[InferenceError] * (chosen is not own)):
                    curves.append(curve_along(self.inference, terms, axis))
                    loadings.append(weight[:, None])
                    assumed += weight * (self._values[:, 1:] @ axis)
        return curves, np.hstack(loadings), assumed

    @cached_property
    def _linearised(self) -> tuple[Array, Array]:
        """(levels, T) the means, and (levels, T, 1 + d) their gradients in `_values`."""
        scenarios, terms = self.scenarios, self._terms
        centres, shape = term_means(scenarios.panel)[terms], self._values.shape
        means = np.empty((len(scenarios.settings), shape[0]))
        gradients = np.empty((len(means), *shape))
        for t, (time, values) in enumerate(zip(self.periods.times, self._values, strict=True)):
            start = values[0] + self.offset[scenarios.nearest(time)]
            for k, setting in enumerate(scenarios.settings.values()):
                columns = scenarios.columns(setting, time, terms) - centres
                each = self.link.backward(start + columns @ values[1:])
                slopes = self.link.slope(each) / len(each)
                means[k, t], gradients[k, t] = each.mean(), np.r_[slopes.sum(), slopes @ columns]
        return means, gradients

    @cached_property
    def _values(self) -> Array:
        """(T, 1 + d) the mean curve, and the terms'."""
        unit_time = self.periods.unit_time
        values = self.others(unit_time, self._terms)
        for place in np.flatnonzero(np.isin(self._terms, self.scenarios.changed)):
            with suppress(InferenceError):  # a sum may be determined though its parts are not
                curve = curve_of(self.inference, {int(self._terms[place]): 1.0})
                values[:, place] = values_of(curve, unit_time)
        return np.column_stack([values_of(self._mean, unit_time), values])

    @cached_property
    def _mean(self) -> CurveEstimate:
        return mean_curve(self.inference, self.scenarios.panel)

    @cached_property
    def _terms(self) -> IntArray:
        """Those that are set or adjusted for, unless they never vary."""
        panel = self.scenarios.panel
        terms = np.union1d(np.flatnonzero(self.others.nonzero[1:]) + 1, self.scenarios.changed)
        return np.array([j for j in terms if np.ptp(panel.column(panel.terms[j]))], np.intp)
