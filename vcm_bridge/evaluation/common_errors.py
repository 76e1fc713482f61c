"""One simple model of the errors, under which the curves of every method are scored.

A Gaussian response has a random intercept, a serial process whose correlation falls exponentially
with the lag, and independent noise (Diggle, 1988). A binary or count response has a normal random
intercept. The score depends on nothing but the method's curves.

The two to four parameters are the likeliest for the held-out residuals. Training residuals would
judge how closely a method fits its own data, which on wide panels swamps all else. The price is an
optimism of half the number of parameters (Wilks's theorem), and that is subtracted.

The suite's stored scores rest on this model. A change to it needs a new version of the suite.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize
from scipy.special import logsumexp, roots_hermitenorm

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.families.observations import Observations
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

_LEAST_LAG = 1e-7  # in ranges: keeps the serial process regular where two visits share a time
_ATTENUATION = 0.346  # (16√3 / 15π)², of log odds by a normal intercept (Zeger and others, 1988)
_NODES, _WEIGHTS = roots_hermitenorm(31)


def has_own_errors(fit: Fit) -> bool:
    """Whether `Fit.log_density` uses the method's own model of the errors, and borrows none."""
    if fit.errors is not None:
        return True
    posterior = fit.posterior
    return bool(posterior and posterior.estimate == "mean" and posterior.drawn.errors is not None)


def common_log_density(fit: Fit, held_out: Panel) -> Array:
    """(n,) of subjects unseen, in the panel's own order. It is prepared as the fit's panel was."""
    return common_log_densities(held_out, fit.predict(held_out)[held_out.rows], [])[0]


def common_log_densities(panel: Panel, predictor: Array, folds: Sequence[BoolArray]) -> list[Array]:
    """Those of each fold's subjects under one set of parameters; without folds, of all subjects.

    The (N,) predictor holds at each visit the curves of a fit that had not seen it.
    """
    model = (SerialErrors if panel.continuous else RandomIntercept).fitted(panel, predictor)
    parts = [(panel.take(fold), predictor[fold]) for fold in folds] or [(panel, predictor)]
    count = sum(value is not None for value in astuple(model))
    optimism = count / 2 / sum(part.n_subjects for part, _ in parts)
    return [model.log_density(*part) - optimism for part in parts]


@dataclass(frozen=True)
class SerialErrors:
    """Cov(y(s), y(t)) = noise · (intercept + serial · exp(−|s − t| / reach) + 1{same visit})."""

    noise: float
    intercept: float
    serial: float
    reach: float  # as a share of the panel's time range

    @classmethod
    def fitted(cls, panel: Panel, predictor: Array) -> "SerialErrors":
        """By maximum likelihood, with the noise's variance profiled out."""
        residuals = panel.response - predictor
        unit = float(np.max([np.mean(residuals**2), 1e-12 * panel.response.var(), 1e-200]))

        def profiled(logs: Array) -> tuple[float, float]:
            squares, volumes = cls(unit, *np.exp(logs))._parts(panel, residuals)
            share = max(squares.sum() / panel.n_visits, 1e-12)
            return share, np.log(share) + volumes.sum() / panel.n_visits

        starts = [(0, 0, np.log(reach)) for reach in (0.1, 1)]
        bounds = [(-9, 9), (-9, 9), (np.log(0.01), np.log(10))]
        best = _least(lambda logs: profiled(logs)[1], starts, bounds)
        return cls(unit * profiled(best)[0], *np.exp(best))

    def log_density(self, panel: Panel, predictor: Array) -> Array:
        """(n,) from the (N,) values of the curves, both in the panel's own order."""
        squares, volumes = self._parts(panel, panel.response - predictor)
        return np.asarray(-(squares + volumes + np.diff(panel.starts) * np.log(2 * np.pi)) / 2)

    def _parts(self, panel: Panel, residuals: Array) -> tuple[Array, Array]:
        """Each subject's r'Σ⁻¹r and log |Σ|.

        The serial process is Markov, so its precision is tridiagonal, and the work is linear in
        the number of visits. Woodbury's identity adds the noise, and then the intercept.
        """
        first, time_map, weights = panel.starts[:-1], panel.time_map, panel.relative_weights
        lags = np.diff(panel.time, prepend=0) / (time_map.last - time_map.zero) / self.reach
        lags[first] = np.inf
        lags = np.maximum(lags, _LEAST_LAG)
        kept, innovation = np.exp(-lags), -self.serial * np.expm1(-2 * lags)
        diagonal = weights + 1 / innovation + np.roll(kept**2 / innovation, -1)
        root = cholesky_banded(np.array([-kept / innovation, diagonal]))
        columns = np.column_stack([residuals / np.sqrt(self.noise), np.ones(panel.n_visits)])
        weighted = weights[:, None] * columns
        solved = weighted - weights[:, None] * cho_solve_banded((root, False), weighted)
        squares, cross = np.add.reduceat(columns * solved[:, :1], first).T
        spread = 1 + self.intercept * np.add.reduceat(solved[:, 1], first)
        volumes = np.log(self.noise) + np.log(innovation * root[1] ** 2 / weights)
        squares = squares - self.intercept * cross**2 / spread
        return squares, np.add.reduceat(volumes, first) + np.log(spread)


@dataclass(frozen=True)
class RandomIntercept:
    """Given a normal intercept, a subject's responses are independent.

    Some methods' curves hold given the subject, and others' are population averages. `averaged`
    runs from 0 for the former to 1 for the latter, and is estimated too.
    """

    spread: float
    averaged: float
    dispersion: float | None = None

    @classmethod
    def fitted(cls, panel: Panel, predictor: Array) -> "RandomIntercept":
        """By maximum likelihood."""
        count = 2 + (Observations.of(panel).dispersion is not None)

        def model(values: Array) -> "RandomIntercept":
            return cls(np.exp(values[0]), values[1], *np.exp(values[2:]))

        def loss(values: Array) -> float:
            return -float(model(values).log_density(panel, predictor).mean())

        bounds = [(-4, 2.5), (0, 1), (-8, 4)]
        return model(_least(loss, [(-0.5, 0.5, -1)[:count]], bounds[:count]))

    def log_density(self, panel: Panel, predictor: Array) -> Array:
        """(n,) by adaptive Gauss-Hermite quadrature. The (N,) predictor includes any offset."""
        given, subject = Observations.of(panel, self.dispersion), panel.subject_index
        variance, predictor = self.spread**2, predictor - given.offset
        if given.family.mean_name == "rate":
            predictor = predictor - self.averaged * variance / 2
        else:
            predictor = predictor * np.sqrt(1 + _ATTENUATION * self.averaged * variance)

        def by_subject(values: Array) -> Array:
            return np.add.reduceat(values, panel.starts[:-1], axis=-1)

        (mode, last), longest = np.zeros((2, panel.n_subjects)), np.ones(panel.n_subjects)
        for _ in range(200):  # Newton's method; a step that overshoots halves the next
            there = predictor + mode[subject]
            curvature = by_subject(given.curvature(there)) + 1 / variance
            step = (by_subject(given.score(there)) - mode / variance) / curvature
            longest = np.where(step * last < 0, longest / 2, longest)
            mode, last = mode + np.clip(step, -longest, longest), step
            if np.max(step**2 * curvature) < 1e-10:
                break
        nodes = mode + _NODES[:, None] / np.sqrt(curvature)
        heights = by_subject(given.kernel(predictor + nodes[:, subject])) - nodes**2 / variance / 2
        total = logsumexp(heights + (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None], axis=0)
        scale = np.log(2 * np.pi * variance * curvature) / 2
        return np.asarray(total - scale + by_subject(given.constant()))


def _least(
    loss: Callable[[Array], float],
    starts: Sequence[Sequence[float]],
    bounds: Sequence[tuple[float, float]],
) -> Array:
    """Central differences and tight limits make the result agree across platforms."""
    limits = {"ftol": 1e-12, "gtol": 1e-7}
    found = [
        minimize(loss, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options=limits)
        for start in starts
    ]
    return np.asarray(min(found, key=lambda one: one.fun).x)
