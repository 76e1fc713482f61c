"""The visits and covariates of a calibration's panels."""

import numpy as np

from vcm_bridge.arrays import Array, IntArray


def random_design(
    rng: np.random.Generator, n_subjects: int, n_visits: int, n_invariant: int, n_varying: int
) -> tuple[IntArray, Array, Array, Array]:
    """Random times. The covariates are correlated and not centred, which tries a sampler more."""
    subject = np.arange(n_subjects).repeat(n_visits)
    shared = rng.normal(0.5, 1, (n_subjects, 1))
    x = shared + 0.7 * rng.standard_normal((n_subjects, n_invariant))
    z = 0.5 * shared[subject] + rng.standard_normal((len(subject), n_varying))
    return subject, np.sort(rng.random((n_subjects, n_visits))).ravel(), x, z
