"""The errors of a method that has no model of them, estimated from its residuals.

They are a random curve for each subject, plus noise whose variance changes with time.
"""

from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.smoothing import EVIDENCE, Covariance, Views, averaged
from vcm_bridge.errors import InferenceError
from vcm_bridge.model.bases import Basis, Stacked, families
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.panel.panel import Panel

SUBJECTS_IN_PRIOR = (5.0, 40.0)  # before the last steps: a fifth of them, within these limits
NOISE_FUNCTIONS = 5  # in the log variance of the noise
# The prior s.d. of the first after the constant.
_NOISE_SPREADS = (2.0 ** np.arange(-6, 0)).astype(float)
UNEVEN_VARIANCE = 3.0  # the change over time at which random curves may get a spread of their own
_LEAST_VARIANCE = 1e-7  # of the noise, for a response of unit scale: an exact fit has none
_TRIAL_STEPS, _MOST_STEPS = 4, 20  # of Fisher scoring, which mostly settles in under ten
_WELL_SEEN = 0.1  # a resolution at the end of the basis that calls for more functions


class ErrorEstimator:
    """The running estimate of the errors' covariance, for a response of unit scale."""

    covariance: Covariance
    _functions: Array  # (T, L) its basis

    def __init__(self, schedule: Schedule, bases: list[Basis]) -> None:
        self.schedule = schedule
        self._bases = [basis for basis in bases if not basis.periodic]
        largest = min(self._bases[0].size, len(np.unique(schedule.times)) - 1)
        # A subject or two cannot tell random curves from the mean curve.
        self._largest = max(largest, 1) if schedule.n_subjects > 2 else 1
        self._use(Covariance.prior(self._bases[0].resized(min(12, self._largest)), 0.5))
        self.noise_basis = self._bases[-1].resized(min(NOISE_FUNCTIONS, self._largest))
        self._noise_functions = self.noise_basis(schedule.times)
        self.log_noise = np.log(0.5) * np.eye(self.noise_basis.size)[0]
        self._refresh()

    def update(self, residuals: Array, step: float = 1.0, *, fitted: bool = False) -> None:
        """One step toward the covariance most likely to have given the (S, N) residual draws."""
        prior = Covariance.prior(self.covariance.basis, self._level(residuals))
        weight = (
            None if fitted else float(np.clip(self.schedule.n_subjects / 5, *SUBJECTS_IN_PRIOR))
        )
        self.covariance = prior.following(self.covariance).updated(
            self._views(self._functions, residuals), step, weight
        )
        self.log_noise = self.log_noise + step * self._noise_step(residuals)
        self._refresh()

    def settle(self, residuals: Array) -> None:
        """Update until the precisions stand still, with the weight of the prior estimated too."""
        for _ in range(_MOST_STEPS):
            before = np.r_[self.weights.precisions, self.weights.diagonal]
            self.update(residuals, fitted=True)
            if np.allclose(np.r_[self.weights.precisions, self.weights.diagonal], before, 0.01, 0):
                break

    def choose_basis(self, residuals: Array, *, fitted: bool = False) -> None:
        """Take the better family, and more functions for as long as the last ones matter."""
        size, level = self.covariance.basis.size, self._level(residuals)
        bases = [basis.resized(size) for basis in self._bases] + self._with_spread(residuals, size)
        if len(bases) > 1:
            found = [self._try(basis, level, residuals, fitted) for basis in bases]
            self._use(max(found, key=lambda option: option[0])[1])
        while size < self._largest:
            views = self._views(self._functions, residuals)
            if self.covariance.resolution(views)[-3:].mean() < _WELL_SEEN:
                break
            size = min(size * 3 // 2, self._largest)
            prior = Covariance.prior(self.covariance.basis.resized(size), level)
            self._use(prior.following(self.covariance))
            for _ in range(2):
                self.update(residuals)
        self._refresh()

    def in_units(self, unit: float) -> ErrorModel:
        """The estimate as it stands, for a response that was divided by `unit`."""
        log_noise = self.log_noise + 2 * np.log(abs(unit)) * np.eye(len(self.log_noise))[0]
        return ErrorModel(
            Curves(Stacked((self.covariance.basis,)), self.covariance.root * abs(unit)),
            Curves(Stacked((self.noise_basis,)), log_noise[:, None]),
        )

    @property
    def factors(self) -> Array:
        """(T, L) a root of the random curves' covariance."""
        return self._functions @ self.covariance.root

    @property
    def _variances(self) -> Array:
        return np.exp(self._noise_functions @ self.log_noise)

    def _use(self, covariance: Covariance) -> None:
        self.covariance, self._functions = covariance, covariance.basis(self.schedule.times)

    def _refresh(self) -> None:
        self.weights = Precision.of(self.schedule, self.factors, self._variances)

    def _level(self, residuals: Array) -> float:
        return max(float(np.mean(residuals**2)), _LEAST_VARIANCE) / 2

    def _views(self, functions: Array, residuals: Array) -> Views:
        weighted = functions * (self.schedule.weights / self._variances)[:, None]
        return Views(
            self.schedule.scores(weighted, residuals), self.schedule.grams(functions, weighted)
        )

    def _with_spread(self, residuals: Array, size: int) -> list[Basis]:
        """A basis that grows and shrinks with the residuals, if their spread changes much."""
        squares = np.mean(residuals**2, axis=0).reshape(-1, len(self._functions)).mean(axis=0)
        squares = squares / max(squares.mean(), 1e-300) + 1e-4
        functions, log_variance = self._noise_functions, np.zeros(self.noise_basis.size)
        prior = np.eye(len(log_variance)) * len(squares) / self.schedule.n_subjects / 4
        for _ in range(12):
            slope = (squares / np.exp(functions @ log_variance) - 1) @ functions
            step = np.linalg.solve(functions.T @ functions + prior, slope - prior @ log_variance)
            log_variance += step / max(np.abs(functions @ step).max(), 1)
        if np.ptp(functions @ log_variance) < np.log(UNEVEN_VARIANCE):
            return []
        return [replace(self.noise_basis, size=size, log_spread=tuple((log_variance / 2).tolist()))]

    def _try(
        self, basis: Basis, level: float, residuals: Array, fitted: bool
    ) -> tuple[float, Covariance]:
        views = self._views(basis(self.schedule.times), residuals)
        covariance = Covariance.prior(basis, level).smoothed(views)
        if fitted:  # M is then freer, and a random line needs no growing spread
            for _ in range(_TRIAL_STEPS):
                covariance = covariance.updated(views, 1.0)
            merit = views.evidence(covariance.root) - covariance.freedom  # Akaike's criterion
        else:
            merit = covariance.evidence(views)
        return merit - EVIDENCE * (not basis.plain), covariance

    def _noise_step(self, residuals: Array) -> Array:
        """Fisher scoring for the log variance, as in a gamma regression."""
        weights, functions = self.weights, self._noise_functions
        squares = np.mean(weights(residuals) ** 2, axis=0).reshape(-1, len(functions))
        shares = len(squares) * weights.diagonal / weights.precisions
        squares = squares.sum(axis=0) / weights.precisions
        squares += shares * _LEAST_VARIANCE / self._variances
        ratio = max(squares.sum(), 1e-12) / max(shares.sum(), 1e-12)
        slope = (squares / ratio - shares) @ functions
        information = (
            functions.T * shares**2 / (len(weights.schedule.subject) / len(shares))
        ) @ functions
        prior = _noise_precisions(self.log_noise, slope / 2, information / 2) * 2
        slope -= prior * self.log_noise
        step = np.linalg.solve((functions.T * shares) @ functions + np.diag(prior), slope)
        step /= max(np.abs(functions @ step).max(), 1)
        step[0] += np.log(ratio)
        return step


def estimate_errors(panel: Panel, residuals: Array, weights: Array | None = None) -> ErrorModel:
    """The random curves and the noise that best explain a fit's (N,) residuals, or (S, N) draws.

    The noise's variance at a visit is that of the result over the visit's weight.
    """
    size = float(np.abs(residuals).max())
    if not size > 1e-12 * np.abs(panel.response).max():
        raise InferenceError(
            "The fit leaves no residuals, so it says nothing of random effects or noise."
        )
    unit = size * float(np.sqrt(np.mean((residuals / size) ** 2)))
    schedule, values = Schedule.of(panel, weights), np.atleast_2d(residuals) / unit
    estimator = ErrorEstimator(schedule, families("non-periodic", schedule.times))
    estimator.settle(values)
    estimator.choose_basis(values, fitted=True)
    estimator.settle(values)
    return estimator.in_units(unit)


def _noise_precisions(log_noise: Array, score: Array, information: Array) -> Array:
    """The prior precisions of its coefficients, which keep the noise's variance constant in time
    unless the data show otherwise. With few visits it would trade places with the random curves."""
    orders = np.arange(len(log_noise))
    priors = np.maximum(orders / _NOISE_SPREADS[:, None] ** 2, 1e-6)
    posteriors = information + priors[:, None] * np.eye(len(orders))
    pull = score + information @ log_noise
    fits = np.linalg.solve(posteriors, pull[:, None])[:, :, 0] @ pull
    volumes = np.linalg.slogdet(posteriors)[1] - np.log(priors).sum(axis=1)
    return np.asarray(
        np.maximum(orders / averaged(_NOISE_SPREADS, (fits - volumes) / 2) ** 2, 1e-6)
    )
