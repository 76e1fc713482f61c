"""Means in each posterior draw, with the random effects integrated out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from vcm_bridge.arrays import Array
from vcm_bridge.inference.curve import Interval
from vcm_bridge.inference.posterior.credible import DrawnCurve
from vcm_bridge.inference.posterior.draws import Posterior, curve_values
from vcm_bridge.results.means.periods import Periods
from vcm_bridge.results.means.scales import IDENTITY, LOG, Scale
from vcm_bridge.results.means.scenarios import Scenarios

_MOST_STRATA = 100  # of subjects with much the same mean, who stand in for one another
_NODES, _WEIGHTS = hermegauss(31)


@dataclass(frozen=True, eq=False)
class DrawnMeans:
    """`variances` (draws or 1, T) and `shifts` (n, T) are of the subjects' random effects."""

    scenarios: Scenarios
    periods: Periods
    posterior: Posterior
    variances: Array
    shifts: Array
    link: Scale
    offset: Array  # (N,)

    @cached_property
    def draws(self) -> Array:
        """(levels, R, draws)."""
        scenarios, found = self.scenarios, []
        terms = np.flatnonzero(self.posterior.nonzero[1:]) + 1
        for t, time in enumerate(self.periods.times):
            curves = curve_values(self.posterior, self.periods.unit_time[[t]], [0, *terms])
            curves = curves.reshape(-1, 1 + len(terms))
            known = self.shifts[:, t] + self.offset[scenarios.nearest(time)]
            each = (scenarios.columns(one, time, terms) for one in scenarios.settings.values())
            found.append([self._mean(own, known, curves, self.variances[:, t]) for own in each])
        return np.asarray(np.einsum("rt,tls->lrs", self.periods.shares, np.array(found)))

    @property
    def means(self) -> Array:
        """(levels, R)."""
        return np.asarray(self.draws.mean(axis=2))

    def values(self, weights: Array, scale: Scale) -> Array:
        """(R, draws) the sum of the levels' means on that scale times their weights."""
        used = np.flatnonzero(weights)
        return np.tensordot(weights[used], scale.forward(self.draws[used]), 1)

    def intervals(self, weights: Array, scale: Scale, level: float) -> list[Interval]:
        """For each period, between quantiles of `values`."""
        return [_interval(values, level) for values in self.values(weights, scale)]

    def _mean(self, columns: Array, known: Array, curves: Array, variance: Array) -> Array:
        """(draws,) over the subjects with these (n, d) columns, for (draws, 1 + d) curves."""
        if self.link is IDENTITY:
            return np.asarray(curves[:, 0] + curves[:, 1:] @ columns.mean(axis=0) + known.mean())
        if self.link is LOG:
            predictors = curves[:, :1] + curves[:, 1:] @ columns.T + known
            return np.asarray(np.exp(predictors + variance[:, None] / 2).mean(axis=1))
        typical = known + columns @ curves[:, 1:].mean(axis=0)
        order = np.argsort(typical)
        starts = np.flatnonzero(np.diff(typical[order], prepend=-np.inf))
        if len(starts) > _MOST_STRATA:
            starts = np.linspace(0, len(order), _MOST_STRATA, endpoint=False).astype(np.intp)
        counts = np.diff(starts, append=len(order))
        rows = np.add.reduceat(np.column_stack([known, columns])[order], starts) / counts[:, None]
        predictors = curves[:, :1] + curves[:, 1:] @ rows[:, 1:].T + rows[:, 0]
        means = self.link.backward(predictors + (np.sqrt(variance) * _NODES[:, None])[..., None])
        return np.asarray(np.average(means @ counts / len(order), axis=0, weights=_WEIGHTS))


def _interval(values: Array, level: float) -> Interval:
    constant = DrawnCurve(
        np.ones_like,
        values.mean(keepdims=True),
        values.var(keepdims=True)[None],
        draws=values[None],
    )
    return constant.interval(np.ones(1), level)
