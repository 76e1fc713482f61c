"""The simulated tasks of version 1. They are frozen: any change alters the data's hashes.

Nothing here uses the package's other generators, which may change. Each design draws its training
subjects and `FRESH` more, on whom densities are scored.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import expit

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.evaluation.suite.data import Data, Truth
from vcm_bridge.evaluation.suite.stream import Stream

FRESH = 50
Functions = Callable[[Array], Array]  # from times of any shape to that shape by functions


def law_ritov(draw: Stream) -> Data:
    """Trigonometric curves and random effects, with coefficients that fall as frequency^−2.1."""
    n, frequencies = 30 + FRESH, np.arange(1, 31) // 2
    decay = (frequencies + 1.0) ** -2.1

    def fourier(t: Array) -> Array:
        angles = 2 * np.pi * frequencies * t[..., None]
        waves = np.where(np.arange(1, 31) % 2, np.sin(angles), np.cos(angles))
        return np.where(frequencies, np.sqrt(2) * waves, 1.0)

    weights = (2 * draw.uniform(30, 2) - 1) * decay[:, None]
    weights = np.column_stack([np.zeros(30), 2 * weights / np.sqrt(np.sum(weights**2))])
    time = _random_times(draw, n, 5)
    scores = (2 * draw.uniform(n, 1, 30) - 1) * decay / np.sqrt(decay @ decay / 3)
    errors = np.sum(fourier(time) * scores, axis=2) + draw.normal(n, 5)
    curves = _combined(fourier, weights)
    return _data(time, draw.normal(n, 6), curves, [0, 1], errors, time_range=(0, 1))


def dense(draw: Stream) -> Data:
    """Every covariate has a smooth effect of moderate size."""
    n = 30 + FRESH
    time, curves = _grid(n, 6), _smooth_curves(draw, 4, size=0.7)
    errors = _random_lines(draw, time) + draw.normal(n, 6)
    return _data(time, draw.autoregressive(0.3, n, 4), curves, [0, 1, 2, 3], errors)


def binary(draw: Stream) -> Data:
    """A logistic model with a random intercept."""
    n = 50 + FRESH
    time, curves = _grid(n, 6), _smooth_curves(draw, 2, size=1.0)
    chance = draw.uniform(n, 6)

    def respond(predictor: Array) -> Array:
        return np.asarray(chance < expit(predictor), dtype=float)

    x = draw.autoregressive(0.3, n, 4)
    return _data(time, x, curves, [0, 2], draw.normal(n, 1), respond, family="binomial")


def bai(draw: Stream) -> Data:
    """Visits are planned at times 1 to 20, skipped with probability 0.6, and moved by U(−½, ½)."""
    n, p = 25 + FRESH, 30
    seen = draw.uniform(n, 20) >= 0.6
    seen[~seen.any(axis=1), 0] = True
    time = np.round(np.arange(1, 21) + 0.98 * (draw.uniform(n, 20) - 0.5), 2)
    z = draw.autoregressive(0.5 ** np.diff(time)[..., None], n, 20, p)
    z[..., 0] = first = time / 10 + 2 * draw.uniform(n, 20)
    z[..., 1:5] = draw.normal(n, 20, 4) * np.sqrt((1 + first) / (2 + first))[..., None]
    z[..., 5] = 1.5 * np.exp(time / 40) + draw.normal(n, 20)

    def curves(t: Array) -> Array:
        return _stacked(
            0,
            10 * np.sin(np.pi * t / 15),
            6 - 0.6 * t,
            -1 + 2 * np.sin(np.pi * (t - 25) / 8),
            1 + 2 * np.cos(np.pi * (t - 25) / 15),
            2 + 10 * expit(t - 10),
            -5,
        )

    errors = np.sqrt(0.5) * draw.normal(n, 1) + np.sqrt(0.9) * draw.normal(n, 20)
    return _data(time, z, curves, [0, 1, 2, 3, 4, 5], errors, seen=seen)


def kowal(draw: Stream) -> Data:
    """Curves and random effects share four polynomial factors, of which the kth has size 1/k."""
    n, m, active = 40 + FRESH, 12, [0, 4, 9]
    time, x, sizes = _grid(n, m), draw.autoregressive(0.75, n, 10), 1 / np.arange(1, 5)

    def factors(t: Array) -> Array:
        return np.asarray(legvander(2 * t - 1, 3) * np.sqrt([1, 3, 5, 7]))

    used = draw.permutation(3, 4) < 2 + np.floor(3 * draw.uniform(3, 1))
    curves = _combined(factors, np.column_stack([sizes, (used * sizes * draw.normal(3, 4)).T]))
    effects = (sizes * draw.normal(n, 4)) @ factors(time[0]).T
    signal = np.column_stack([np.ones(n), x[:, active]]) @ curves(time[0]).T + effects
    return _data(time, x, curves, active, effects + signal.std() / 5 * draw.normal(n, m))


def jumps(draw: Stream) -> Data:
    """Two curves with jumps, a constant and a smooth one, under equally correlated errors."""
    n = 50 + FRESH

    def curves(t: Array) -> Array:
        late = (3 - 3 * t**2) * np.cos(6 * np.pi * t) * (t > 0.6)
        return _stacked(
            3 * t + 2 * np.sin(np.pi * t),
            np.sin(2 * t + 0.5) / (4 * t + 1) + (2 * t - 0.5) ** 3,
            late - 10 * np.sqrt(np.abs(t)) * (t < 0.25),
            1,
            1 - 2.0 * (t > 0.52),
        )

    time = _random_times(draw, n, 6)
    z = draw.autoregressive(0.5, n * 6, 5).reshape(n, 6, 5)
    errors = 0.5 * draw.normal(n, 1) + np.sqrt(0.75) * draw.normal(n, 6)
    return _data(time, z, curves, [0, 1, 2, 3], errors, time_range=(0, 1))


def heavy_tails(draw: Stream) -> Data:
    """The subjects' levels and the noise both have Student's t with three degrees of freedom."""
    n = 40 + FRESH

    def curves(t: Array) -> Array:
        return _stacked(np.cos(3 * t), 1.5 * t**2, np.sin(5 * t), -0.7)

    errors = 0.5 * draw.student(3, n, 1) + 0.7 * draw.student(3, n, 7)
    x = draw.autoregressive(0.4, n, 8)
    return _data(_random_times(draw, n, 7), x, curves, [0, 3, 6], errors, time_range=(0, 1))


def confounded(draw: Stream) -> Data:
    """An active and a null covariate share the subject's level; the other four do not."""
    n = 40 + FRESH

    def curves(t: Array) -> Array:
        return _stacked(t, 1 - 1.5 * t, np.sin(np.pi * t))

    level = draw.normal(n, 1)
    levels = draw.normal(n, 1, 6)
    levels[..., [0, 2]] = 0.8 * level[..., None] + 0.6 * levels[..., [0, 2]]
    z = np.sqrt(0.5) * (levels + draw.autoregressive(0.3, n, 7, 6))
    errors = level + 0.7 * draw.autoregressive(0.4, n, 7)
    return _data(_grid(n, 7), z, curves, [0, 1], errors)


def counts(draw: Stream) -> Data:
    """Poisson counts over unequal exposures, with a random line for each subject."""
    n = 40 + FRESH

    def curves(t: Array) -> Array:
        return _stacked(1 + 0.5 * np.sin(4 * t), -0.7 * t, 0.5 * np.exp(-3 * t) + 0.1)

    time, exposure = _random_times(draw, n, 6), np.round(0.5 + draw.uniform(n, 6), 2)
    chance = draw.uniform(n, 6)

    def respond(predictor: Array) -> Array:
        from scipy.stats import poisson

        return np.asarray(poisson.ppf(chance, exposure * np.exp(predictor)))

    x, errors = draw.autoregressive(0.3, n, 6), 0.5 * _random_lines(draw, time)
    more: dict[str, Any] = {"family": "poisson", "exposure": exposure.ravel(), "time_range": (0, 1)}
    return _data(time, x, curves, [0, 3], errors, respond, **more)


def markers(draw: Stream) -> Data:
    """Linked binary markers, coded ±1, act on growth. The errors are serially correlated."""
    n = 30 + FRESH

    def curves(t: Array) -> Array:
        bump = 1.5 * np.exp(-(((t - 0.4) / 0.25) ** 2))
        return _stacked(4 * expit(6 * t - 3), 1.5 * expit(10 * t - 5), -bump, 0.8 * (1 - t))

    time, x = _grid(n, 8), np.sign(draw.autoregressive(0.7, n, 40))
    errors = (0.6 + 0.6 * time) * draw.autoregressive(0.7, n, 8) + 0.3 * draw.normal(n, 8)
    return _data(time, x, curves, [4, 19, 33], errors)


def _data(
    time: Array,
    covariates: Array,
    curves: Functions,
    active: list[int],
    errors: Array,
    respond: Callable[[Array], Array] = np.asarray,
    seen: BoolArray | None = None,
    **more: Any,
) -> Data:
    """From (n, m) times and errors, and covariates that are (n, p) if fixed, or else (n, m, q)."""
    n, fixed = len(time), covariates.ndim == 2
    seen = np.ones(time.shape, dtype=bool) if seen is None else seen
    values, columns = curves(time), covariates[:, None] if fixed else covariates
    response = respond(values[..., 0] + np.sum(values[..., 1:] * columns[..., active], 2) + errors)
    return Data(
        subject=np.nonzero(seen)[0],
        time=time[seen],
        response=response[seen],
        x=covariates if fixed else np.empty((n, 0)),
        z=np.empty((seen.sum(), 0)) if fixed else covariates[seen],
        held_out=np.arange(n) >= n - FRESH,
        truth=Truth(curves, tuple(f"{'x' if fixed else 'z'}{j + 1}" for j in active)),
        **more,
    )


def _grid(n: int, m: int) -> Array:
    """Whole multiples of 0.001, so that rounding leaves the steps equal."""
    return np.tile(np.arange(m) * (1000 // (m - 1)) / 1000, (n, 1))


def _random_times(draw: Stream, n: int, m: int) -> Array:
    """Uniform on (0, 1), to three decimals, and never twice the same for a subject."""
    return np.sort(draw.permutation(n, 999)[:, :m] + 1) / 1000


def _random_lines(draw: Stream, time: Array) -> Array:
    return 0.8 * draw.normal(len(time), 1) + (2 * time - 1) * draw.normal(len(time), 1)


def _smooth_curves(draw: Stream, count: int, size: float) -> Functions:
    """An intercept and `count` curves, each a random mixture with that root mean square."""

    def shapes(t: Array) -> Array:
        bump = 1.5 * np.exp(-(((t - 0.35) / 0.2) ** 2))
        step, wave = np.tanh(6 * (t - 0.6)), np.sin(2.5 * np.pi * t)
        return _stacked(1, 2 * t - 1, 2 * np.exp(-4 * t), step, bump, wave)

    weights = 2 * draw.uniform(6, 1 + count) - 1
    spread = np.sqrt(np.mean((shapes(np.linspace(0, 1, 101)) @ weights) ** 2, axis=0))
    return _combined(shapes, size * weights / spread)


def _combined(functions: Functions, weights: Array) -> Functions:
    return lambda t: functions(t) @ weights


def _stacked(*curves: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(*curves), axis=-1)
