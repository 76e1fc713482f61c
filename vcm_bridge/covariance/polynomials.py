"""Each subject's own polynomials in time."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule


def own_polynomials(schedule: Schedule, degree: int) -> Array:
    """(degree + 1, N) orthonormal in each subject, and zero beyond what its visits determine."""
    times = schedule.at_visits(schedule.times)
    times = times - times[schedule.starts[:-1]][schedule.subject]
    times = times - (schedule.totals(times) / schedule.counts)[schedule.subject]
    found = [orthonormal(schedule, np.ones(len(times)), [])]
    for _ in range(degree):
        found.append(orthonormal(schedule, found[-1] * times, found))
    return np.array(found)


def less_own(schedule: Schedule, functions: Array, values: Array) -> Array:
    """(..., N) values less each subject's least-squares fit on (K, N) orthonormal functions."""
    for function in functions:
        values = values - function * schedule.totals(function * values)[..., schedule.subject]
    return values


def orthonormal(schedule: Schedule, values: Array, earlier: list[Array]) -> Array:
    """(N,) values made orthonormal to the earlier ones in each subject, or else zero."""
    before = schedule.totals(values**2)
    values = less_own(schedule, np.array(earlier * 2), values)  # twice, against rounding
    after = schedule.totals(values**2)
    sizes = np.sqrt(np.where(after > 1e-16 * before, after, np.inf))
    return np.asarray(values / sizes[schedule.subject])
