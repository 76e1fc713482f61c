"""The shared step: subjects' covariance and the noise, from any method's residuals.

A parametric covariance is fitted by penalised likelihood. An unstructured one is then shrunk
towards it, or cut to a low rank, as the likelihood of held-out subjects asks. So few subjects get
a stable estimate, and many a consistent one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.residual_likelihood import Schedules
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.panel.panel import Panel

_MOST_PARAMETRIC = 400  # subjects, which is plenty for 15 parameters
_MOST_UNSTRUCTURED = 3000
_PRIOR_SUBJECTS = (300, 100, 30, 10, 3)  # the weights tried for the parametric covariance
_RANKS = (12, 8, 5, 4, 3, 2, 1)  # then tried without it
_N_FOLDS = 3
_EM_STEPS = 6  # for each weight, going on from the one before

# Weak Gaussian priors, for residuals of mean square 1 over a range of length 1. In order: the
# Cholesky factor of a random line (3); the log size and log range of a smooth and of a rough
# process (4); the log size of a drifting slope (1); a cubic for the log spread of all those (3);
# and a cubic for the log variance of the noise (4).
_CENTRES = np.array([0.5, 0, 0.3, -1, -1, -1.5, -1, -1, 0, 0, 0, -2, 0, 0, 0])
_WIDTHS = np.array([1, 1, 1, 2, 1, 2, 1, 2, 1, 0.5, 0.25, 4, 1, 0.5, 0.25])
_NOISE = slice(11, 15)


@dataclass(frozen=True, eq=False)
class NodeSplines:
    """Natural cubic splines, each 1 at one node and 0 at the others; flat beyond the nodes."""

    nodes: Array

    def __call__(self, unit_time: Array) -> Array:
        splines = CubicSpline(self.nodes, np.eye(len(self.nodes)), bc_type="natural")
        return np.asarray(splines(np.clip(unit_time, self.nodes[0], self.nodes[-1])))


def estimate_errors(panel: Panel, residuals: Array) -> ErrorModel:
    """The subjects' random curves and the noise that best explain the residuals.

    Parameters
    ----------
    panel
        The visits.
    residuals
        (N,) the response less the fitted curves, in the panel's own order.

    Returns
    -------
    ErrorModel
        In the response's units.
    """
    scale = float(np.sqrt(np.mean(residuals**2)))
    if not scale > 1e-12 * np.abs(panel.response).max():
        raise InferenceError(
            "The fit leaves no residuals, so it says nothing of random effects or noise."
        )
    basis = NodeSplines(_nodes(panel))

    def visits(subjects: IntArray) -> _Visits:
        return _Visits(Schedules(panel.unit_time, residuals / scale, panel.starts, subjects), basis)

    root, log_noise = _parametric(visits(_spread_out(panel.n_subjects, _MOST_PARAMETRIC)), basis)
    used, best = _spread_out(panel.n_subjects, _MOST_UNSTRUCTURED), 0
    if len(used) >= 2 * _N_FOLDS:
        scores = np.zeros(1 + len(_PRIOR_SUBJECTS) + len(_RANKS))
        for fold in range(_N_FOLDS):
            out = np.arange(len(used)) % _N_FOLDS == fold
            held_out, path = visits(used[out]), _path(visits(used[~out]), root, log_noise)
            scores += [held_out.log_likelihood(*step) for step in path]
        best = int(np.argmax(scores))
    root, log_noise = next(islice(_path(visits(used), root, log_noise), best, None))
    return ErrorModel(
        Curves(basis, scale * root), Curves(basis, log_noise[:, None] + 2 * np.log(scale))
    )


class _Visits:
    """Schedules, with the splines' values at their times."""

    def __init__(self, schedules: Schedules, basis: NodeSplines) -> None:
        self.schedules, self.splines = schedules, basis(schedules.time)

    def given(self, root: Array, log_noise: Array) -> tuple[float, Array, Array]:
        noise = np.exp(self.splines @ log_noise)
        posterior = self.schedules.posterior(self.splines @ root, noise)
        return posterior.log_likelihood, posterior.moments, posterior.squares

    def log_likelihood(self, root: Array, log_noise: Array) -> float:
        return self.given(root, log_noise)[0]


def _nodes(panel: Panel) -> Array:
    """Halfway between even spacing and the times' quantiles; more where subjects are seen more."""
    distinct = np.unique(panel.unit_time)
    size = int(np.clip(2 * np.diff(panel.starts).mean() - 1, 15, 41))
    even = np.linspace(0, 1, size)
    if len(distinct) == 1:
        return even
    return np.asarray(np.quantile(distinct, even) + distinct[0] + even * np.ptp(distinct)) / 2


def _spread_out(count: int, most: int) -> IntArray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _cubic(n_nodes: int) -> Array:
    """(K, 4) Legendre's polynomials in the nodes' order."""
    return np.asarray(legvander(np.linspace(-1, 1, n_nodes), 3), dtype=float)


def _covariance(parameters: Array, place: Array, cubic: Array) -> Array:
    """A random line plus Matérn, exponential and integrated Wiener processes, times a spread."""
    level, tilt, slope = parameters[:3]
    smooth, smooth_range, rough, rough_range, drift = np.exp(parameters[3:8])
    centred, lag = 2 * place - 1, np.abs(place[:, None] - place)
    earlier = np.minimum.outer(place, place)
    line = np.column_stack([level + tilt * centred, slope * centred])
    covariance = (
        line @ line.T
        + smooth**2 * (1 + lag / smooth_range) * np.exp(-lag / smooth_range)
        + rough**2 * np.exp(-lag / rough_range)
        + drift**2 * earlier**2 * (earlier + 1.5 * lag)
        + 1e-8 * np.eye(len(place))
    )
    spread = np.exp(cubic[:, 1:] @ parameters[8:11])
    return np.asarray(covariance * np.outer(spread, spread))


def _parametric(visits: _Visits, basis: NodeSplines) -> tuple[Array, Array]:
    """The Cholesky factor of the covariance at the nodes, and the log noise variance there."""
    place = (basis.nodes - basis.nodes[0]) / np.ptp(basis.nodes)
    cubic, identity = _cubic(len(place)), np.eye(len(place))
    n, counts = visits.schedules.n_subjects, visits.schedules.counts

    def objective(parameters: Array) -> tuple[float, Array]:
        root = cholesky(_covariance(parameters, place, cubic), lower=True)
        value, moments, squares = visits.given(root, cubic @ parameters[_NOISE])
        inverse = solve_triangular(root, identity, lower=True)
        by_covariance = inverse.T @ (moments - n * identity) @ inverse / 2
        # A complex step differentiates the covariance without cancellation.
        steps = parameters + 1e-20j * np.eye(len(parameters))[: _NOISE.start]
        slopes = [1e20 * np.sum(by_covariance * _covariance(s, place, cubic).imag) for s in steps]
        gradient = np.r_[slopes, (squares - counts) @ visits.splines @ cubic / 2]
        strain = (parameters - _CENTRES) / _WIDTHS
        return (strain @ strain / 2 - value) / n, (strain / _WIDTHS - gradient) / n

    reach = np.minimum(5 * _WIDTHS, [*[5] * _NOISE.start, 12, 5, 5, 5])
    bounds = np.column_stack([_CENTRES - reach, _CENTRES + reach])
    options = {"maxiter": 200, "maxcor": 30, "ftol": 1e-11, "gtol": 1e-6}
    best = minimize(objective, _CENTRES, jac=True, bounds=bounds, options=options).x
    return cholesky(_covariance(best, place, cubic), lower=True), cubic @ best[_NOISE]


def _path(visits: _Visits, root: Array, log_noise: Array) -> Iterator[tuple[Array, Array]]:
    """The start; EM's estimates as it counts for fewer subjects; then those of falling rank."""
    start = root
    yield root, log_noise
    for weight in _PRIOR_SUBJECTS:
        root, log_noise = _maximise(visits, root, log_noise, start, weight)
        yield root, log_noise
    for rank in _RANKS:
        leading = np.linalg.svd(visits.splines @ root, full_matrices=False)[2][:rank].T
        root, log_noise = _maximise(visits, root @ leading, log_noise, start[:, :0], 0)
        yield root, log_noise


def _maximise(
    visits: _Visits, root: Array, log_noise: Array, start: Array, weight: float
) -> tuple[Array, Array]:
    """EM steps, in which the covariance of `start` counts as that of `weight` more subjects."""
    counts, cubic = visits.schedules.counts, _cubic(len(root))
    shapes = visits.splines @ cubic
    information = (shapes.T * counts) @ shapes + np.diag(2 / _WIDTHS[_NOISE] ** 2)
    for _ in range(_EM_STEPS):
        _, moments, squares = visits.given(root, log_noise)
        sizes, vectors = np.linalg.eigh(moments)
        # QR factorises the sum of two squares, and never meets a negative rounding error.
        stacked = np.hstack(
            [root @ vectors * np.sqrt(np.maximum(sizes, 0)), np.sqrt(weight) * start]
        )
        root = np.transpose(np.linalg.qr(stacked.T, mode="r")) / np.sqrt(
            visits.schedules.n_subjects + weight
        )
        step = cubic @ np.linalg.solve(information, (squares - counts) @ shapes)
        log_noise = log_noise + step / max(1, np.abs(step).max())
    return root, log_noise
