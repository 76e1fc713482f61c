"""The Gaussian likelihood of residuals r_i = B_i u_i + ε_i, with u_i ~ N(0, LL') for subject i."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class EffectMoments:
    """What the residuals say of the whitened effects v_i = L⁻¹u_i, summed over subjects."""

    log_likelihood: float  # without its constant
    moments: Array  # (K, K) Σ_i E[v_i v_i']
    squares: Array  # (M,) for each visit of each schedule, Σ_i E[ε²] / σ²


class Schedules:
    """Subjects grouped by their visit times, so that each schedule is factorised once.

    Parameters
    ----------
    time, residuals
        (N,) values, sorted by subject.
    starts
        (n + 1,) the row at which each subject's visits begin.
    subjects
        The positions of those to use.
    """

    def __init__(self, time: Array, residuals: Array, starts: IntArray, subjects: IntArray) -> None:
        alike: dict[bytes, list[IntArray]] = {}
        for i in subjects:
            rows = np.arange(starts[i], starts[i + 1])
            alike.setdefault(time[rows].tobytes(), []).append(rows)
        by_shape: dict[tuple[int, ...], list[IntArray]] = {}
        for members in map(np.array, alike.values()):
            by_shape.setdefault(members.shape, []).append(members)
        stacks = [np.array(group) for group in by_shape.values()]  # schedules, subjects, visits
        self._residuals = [residuals[rows] for rows in stacks]
        self.n_subjects = len(subjects)
        self.time = np.concatenate([time[rows[:, 0]].ravel() for rows in stacks])  # (M,)
        self.counts = np.concatenate([np.full(rows[:, 0].size, rows.shape[1]) for rows in stacks])

    def posterior(self, factors: Array, noise: Array) -> EffectMoments:
        """Given (M, K) the values of BL, and (M,) the noise's variance, at `time`."""
        size, start, deviance = factors.shape[1], 0, float(self.counts @ np.log(noise))
        moments, squares = np.zeros((size, size)), np.empty(len(noise))
        for residuals in self._residuals:
            n_schedules, n_alike, n_visits = residuals.shape
            rows = slice(start, start := start + n_schedules * n_visits)
            spread = np.sqrt(noise[rows]).reshape(n_schedules, 1, n_visits)
            loadings = factors[rows].reshape(n_schedules, n_visits, size) / spread.swapaxes(1, 2)
            gain, log_determinant = _gain(loadings)
            scaled = residuals / spread
            means = scaled @ gain
            errors = scaled - means @ loadings.swapaxes(1, 2)
            deviance += n_alike * log_determinant + np.sum(errors**2) + np.sum(means**2)
            means = means.reshape(-1, size)
            learnt = gain.reshape(-1, size).T @ loadings.reshape(-1, size)
            moments += means.T @ means + n_alike * (n_schedules * np.eye(size) - learnt)
            leverage = np.sum(gain * loadings, axis=2)
            squares[rows] = (np.sum(errors**2, axis=1) + n_alike * leverage).ravel()
        return EffectMoments(-deviance / 2, (moments + moments.T) / 2, squares)


def _gain(loadings: Array) -> tuple[Array, float]:
    """(I + FF')⁻¹F for each F, and the sum of log det(I + FF'), by the smaller of two systems."""
    wide = loadings.shape[1] <= loadings.shape[2]
    short = loadings if wide else loadings.swapaxes(1, 2)
    system = short @ short.swapaxes(1, 2) + np.eye(short.shape[1])
    solved = np.asarray(np.linalg.solve(system, short), dtype=float)
    return solved if wide else solved.swapaxes(1, 2), float(np.linalg.slogdet(system)[1].sum())
