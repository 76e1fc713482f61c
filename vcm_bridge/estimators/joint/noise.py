"""The variance of Gaussian noise: a level, times the exponential of a smooth curve of mean zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves
from vcm_bridge.solvers.compiled import compiled, inlined

NOISE_SPREADS = (0.01, 0.03, 0.1, 1.0)  # the values of τ, for the change of the log variance


@dataclass(frozen=True, eq=False)
class Noise:
    """Its parameters are the log of the level, and then the weights of J `curves`.

    The weights are independent N(0, τ²), for a τ among `NOISE_SPREADS`.
    """

    basis: Basis  # of J + 1 functions
    times: Array  # (T,)
    rows: IntArray  # (N,) each visit's place among them

    @cached_property
    def curves(self) -> Curves:
        """The constant, and J curves that are orthogonal to it and each other over the visits.

        They are a rotation of the basis's other functions, of which the k-th is divided by k.
        """
        values, mixing = self.basis(self.times)[self.rows], np.eye(self.basis.size)
        mixing[0, 1:] = -values[:, 1:].mean(axis=0)
        mixing[:, 1:] /= np.arange(1, self.basis.size)
        others = values @ mixing[:, 1:]
        axes = np.linalg.eigh(others.T @ others)[1]
        mixing[:, 1:] = mixing[:, 1:] @ (axes * np.where(axes.sum(axis=0) < 0, -1, 1))
        return Curves(self.basis, mixing)

    def variances(self, parameters: Array) -> Array:
        """(T,) at a visit of weight 1."""
        return np.exp(parameters @ self._functions)

    def redrawn(
        self, parameters: Array, squares: Array, typical: float, rng: Generator, *, climb: bool
    ) -> Array:
        """Given the (N,) weighted squares of the noise. The level's prior has the scale `typical`.

        With `climb` every proposal is taken, which finds the mode from afar.
        """
        found, degrees = parameters.copy(), len(squares) + settings.NOISE_DEGREES
        floor = max(settings.NOISE_FLOOR * typical, settings.LEAST_NOISE)
        sums = np.bincount(self.rows, squares + floor).view(float)
        prior = settings.NOISE_DEGREES * typical
        _redraw(found, sums, self._functions, self._information, prior, degrees, climb, rng)
        return found

    @cached_property
    def _functions(self) -> Array:
        """(J + 1, T)."""
        return np.ascontiguousarray(self.curves(self.times).T)

    @cached_property
    def _information(self) -> Array:
        """(J,) Fisher's, on each weight."""
        return np.asarray(np.sum(self._functions[1:, self.rows] ** 2, axis=1) / 2)


@compiled
def _redraw(
    parameters: Array,
    sums: Array,
    functions: Array,
    information: Array,
    prior: float,
    degrees: float,
    climb: bool,
    rng: Generator,
) -> None:
    """The weights by Metropolis and Hastings's rule, with the level integrated out; then the level.

    The proposal is their posterior under a normal approximation to the likelihood, of which only
    the error then enters the ratio.
    """
    count, spreads = len(information), np.array(NOISE_SPREADS)
    weights, scores, totals = np.empty((2, count)), np.empty((2, count)), np.empty(2)
    evidence, shares, ratio = np.empty(len(spreads)), np.empty(len(sums)), 0.0
    for j in range(count):
        weights[0, j] = parameters[1 + j]
    for side in range(2):  # at the present weights, and then at the proposed ones
        totals[side] = prior + _scores(weights[side], sums, functions, shares, scores[side])
        for j in range(count):
            scores[side, j] *= degrees / totals[side] / 2
            scores[side, j] += information[j] * weights[side, j]
        whole = _log_evidence(scores[side], information, spreads, evidence)
        if side == 0:
            left, which = rng.random() - np.exp(evidence[0] - whole), 0
            while left > 0 and which < len(spreads) - 1:
                which += 1
                left -= np.exp(evidence[which] - whole)
            for j in range(count):
                variance = 1 / (information[j] + spreads[which] ** -2)
                step = variance * scores[0, j] + np.sqrt(variance) * rng.standard_normal()
                step -= weights[0, j]
                weights[1, j] = weights[0, j] + (max(-0.5, min(step, 0.5)) if climb else step)
        own = -degrees * np.log(totals[side]) / 2 - whole
        for j in range(count):
            other = weights[1 - side, j]
            own += scores[side, j] * other - information[j] * other * other / 2
        ratio += own if side else -own
    side = int(climb or np.log(rng.random()) < ratio)
    parameters[0] = np.log(totals[side] / (2 * rng.standard_gamma(degrees / 2)))
    for j in range(count):
        parameters[1 + j] = weights[side, j]


@inlined
def _scores(weights: Array, sums: Array, functions: Array, shares: Array, scores: Array) -> float:
    """The total of the sums over their relative variances. `scores` gets that of each curve."""
    total = 0.0
    for t in range(len(sums)):
        height = 0.0
        for j in range(len(weights)):
            height += weights[j] * functions[1 + j, t]
        shares[t] = sums[t] * np.exp(-height)
        total += shares[t]
    for j in range(len(weights)):
        along = 0.0
        for t in range(len(sums)):
            along += shares[t] * functions[1 + j, t]
        scores[j] = along
    return total


@inlined
def _log_evidence(scores: Array, information: Array, spreads: Array, each: Array) -> float:
    """The log of the sum of the approximation's Bayes factors. `each` gets the log of each."""
    top, total = -np.inf, 0.0
    for s in range(len(spreads)):
        own = 0.0
        for j in range(len(scores)):
            gain = 1 + information[j] * spreads[s] ** 2
            own += ((scores[j] * spreads[s]) ** 2 / gain - np.log(gain)) / 2
        each[s], top = own, max(top, own)
    for s in range(len(spreads)):
        total += np.exp(each[s] - top)
    return top + np.log(total)
