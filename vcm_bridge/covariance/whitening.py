"""A working model of the response, and the transformation that makes its errors independent."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.covariance.polynomials import orthonormal, own_polynomials
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.panel.panel import Panel

_MOST_SUBJECTS = 4096  # whose covariances are factorised at one time, which bounds the memory


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A response that is linear in the curves, and the covariance that is assumed for its errors.

    For subject i that is scales[i]² (FF' + diag(1 / precisions)). The T rows are one subject's if
    all are alike, and otherwise every visit's. A visit of precision zero is left out.
    """

    response: Array  # (N,)
    precisions: Array  # (T,)
    factors: Array  # (T, L) the F
    scales: Array  # (n,)

    @classmethod
    def of(
        cls, panel: Panel, response: Array, errors: ErrorModel, weights: Array | None = None
    ) -> Self:
        """With the covariance of `errors`, whose noise is divided by any (N,) weights."""
        schedule = Schedule.of(panel, weights)
        precisions = schedule.weights * np.exp(-errors.log_noise(schedule.times)[:, 0])
        return cls(response, precisions, errors.factors(schedule.times), np.ones(panel.n_subjects))

    def check(self, panel: Panel) -> None:
        """Raise `ValueError` unless the arrays are of this panel's sizes."""
        rows = {panel.n_visits, panel.starts[1] if panel.common_times is not None else -1}
        shapes = self.response.shape, self.scales.shape, self.factors.shape[:-1]
        wanted = (panel.n_visits,), (panel.n_subjects,), self.precisions.shape
        if shapes != wanted or len(self.precisions) not in rows:
            raise ValueError("its working model does not match its visits")


class Whitening:
    """Multiplies each subject's values by a root of the inverse of its working covariance.

    With `subjects`, it is for their `visits` alone, in that order.
    """

    def __init__(
        self, panel: Panel, working: WorkingModel, subjects: IntArray | None = None
    ) -> None:
        subjects = np.arange(panel.n_subjects) if subjects is None else subjects
        counts = panel.starts[subjects + 1] - panel.starts[subjects]
        starts, subject = np.r_[0, np.cumsum(counts)], np.repeat(np.arange(len(counts)), counts)
        self.visits = np.arange(starts[-1]) + (panel.starts[subjects] - starts[:-1])[subject]
        own = self.visits if len(working.precisions) == panel.n_visits else np.arange(counts[0])
        self.schedule = Schedule(starts, subject, panel.unit_time[own], working.precisions[own])
        self._roots, self._scales = (
            np.sqrt(self.schedule.weights),
            working.scales[subjects][subject],
        )
        self._polynomials: dict[int, Array] = {}
        rank = min(working.factors.shape[1], int(counts.max()))
        self._loadings = np.empty((len(own), rank))
        for first in range(0, 1 if self.schedule.common else len(counts), _MOST_SUBJECTS):
            ends = starts[first : first + _MOST_SUBJECTS + 1]
            rows = slice(ends[0], ends[-1])
            roots = self._roots[rows]
            some = Schedule(ends - ends[0], subject[rows] - first, roots, roots)
            factors = working.factors[own[rows]] * roots[:, None]
            values, vectors = np.linalg.eigh(some.grams(factors, factors))
            spreads = np.sqrt(1 + np.maximum(values, 0))
            mixing = vectors / np.sqrt(spreads * (1 + spreads))[:, None]
            self._loadings[rows] = some.transform(factors, mixing[..., mixing.shape[-1] - rank :])

    def __call__(self, values: Array) -> Array:
        """Of (S, N) values."""
        return self._unscaled(values) / self._scales

    def functions(self, values: Array) -> Array:
        """(T, K) functions of time, whitened but for the subjects' scales."""
        schedule, scaled = self.schedule, values * self._roots[:, None]
        return scaled - schedule.transform(self._loadings, schedule.grams(self._loadings, scaled))

    def leading_squares(self, whitened: Array, count: int) -> Array:
        """(n,) the part of (N,) whitened values along each subject's first principal components."""
        leading = self._loadings[:, -count:]
        norms = np.einsum("ikk->ik", self.schedule.grams(leading, leading))
        along = self.schedule.scores(leading, whitened[None])[0]
        return np.asarray(np.sum(along**2 / np.maximum(norms, 1e-300), axis=1))

    def less_trends(self, whitened: Array, degree: int) -> tuple[Array, Array]:
        """(..., N) whitened values less each subject's own polynomial, and the coordinates of
        those polynomials. Degree 0 is its level."""
        if degree < 0:
            return whitened, whitened[..., :0]
        schedule, polynomials = self.schedule, self.polynomials(degree)
        along = schedule.scores(polynomials, whitened.reshape(-1, whitened.shape[-1]))
        trends = schedule.curves(polynomials, along).reshape(whitened.shape)
        return whitened - trends, along.reshape(*whitened.shape[:-1], -1)

    def polynomials(self, degree: int) -> Array:
        """(T, degrees) whitened and orthonormal in each subject; zero beyond its visits' reach."""
        if degree not in self._polynomials:
            schedule, whitened = self.schedule, list[Array]()
            plain = own_polynomials(schedule, min(degree, int(schedule.counts.max()) - 1))
            for values in self._unscaled(plain):
                whitened.append(orthonormal(schedule, values, whitened))
            rows = np.transpose(whitened)[: len(schedule.times)]
            self._polynomials[degree] = np.ascontiguousarray(rows)
        return self._polynomials[degree]

    def solve(self, values: Array) -> Array:
        """(N,) values times the inverse of the working covariance."""
        return self.transposed(self(values[None])[0])

    def transposed(self, whitened: Array) -> Array:
        """(..., N) values times the transpose of the root."""
        twice = self._less(self._loadings, whitened.reshape(-1, len(self._scales)) / self._scales)
        return np.asarray(twice.reshape(whitened.shape) * self.schedule.at_visits(self._roots))

    def _unscaled(self, values: Array) -> Array:
        return self._less(self._loadings, values * self.schedule.at_visits(self._roots))

    def _less(self, functions: Array, values: Array) -> Array:
        return values - self.schedule.curves(functions, self.schedule.scores(functions, values))
