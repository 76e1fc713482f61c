"""The priors of the covariates' curves, which are set against the information in the data."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.smoothing import Covariance, triangular_root
from vcm_bridge.estimators.joint import settings
from vcm_bridge.model.bases import Basis


@dataclass(frozen=True)
class UserPrior:
    """What the user has fixed of the spike and slab. The rest is learnt from the data."""

    rate: float | None = None  # the probability that a covariate has a curve of its own
    scale: float | None = None  # the slab's root mean square over time, in the sampler's units


def slab_prior(basis: Basis, typical: Array, errors: Covariance) -> Covariance:
    """Partly smooth, and partly like the first, next two and further components of the subjects.

    `typical` is the Gram matrix of a typical column.
    """
    vectors, sizes, _ = np.linalg.svd(errors.root)
    like = projection(basis, errors.basis) @ (vectors * sizes)
    smooth_level, like_level = (
        settings.EXPECTED_SIGNAL / max(np.linalg.eigvalsh(root.T @ typical @ root)[-1], 1e-300)
        for root in (Covariance.prior(basis, 1.0).root, like)
    )
    spreads = np.sqrt(like_level * np.array(settings.LIKENESS))
    parts = tuple(map(np.multiply, np.split(like, [1, 3], axis=1), spreads))
    return Covariance.prior(basis, smooth_level / 2, parts)


def dense_prior(slab: Covariance, n_columns: int) -> Covariance:
    """All the columns together are expected to carry as much as one curve in the slab."""
    return replace(slab, expected=slab.expected - np.log(n_columns))


def bounded_root(slab: Covariance, typical: Array, *, kept: bool) -> Array:
    """Curves too small to tell from zero would make "included" mean nothing.

    Unpenalised curves get much more room, and a level that is all but free.
    """
    least = settings.UNPENALIZED_SIGNAL if kept else settings.WEAKEST_SIGNAL
    root = slab.root * np.sqrt(
        max(1, least / np.linalg.eigvalsh(slab.root.T @ typical @ slab.root)[-1])
    )
    if not kept:
        return root
    return triangular_root(np.hstack([root, np.eye(len(root), 1) * np.sqrt(1e6 / typical[0, 0])]))


def prior_log_odds(n_units: int, head_start: float = 0.0, rate: float | None = None) -> Array:
    """(U + 1,) of one more unit with curves beside s others. Without a rate, theirs is uniform."""
    if rate is not None and not head_start:
        return np.full(n_units + 1, np.log(rate / (1 - rate)))
    others = np.arange(n_units + 1)
    return np.log((others + 1 + head_start) / np.maximum(n_units - others, 1))


@lru_cache(64)
def projection(onto: Basis, basis: Basis) -> Array:
    """(onto.size, basis.size) the least-squares coefficients of one basis in another."""
    knots = onto.warp or (0, 1)
    times = np.linspace(0, 1, 121)
    times = np.r_[times[::10], np.interp(times, np.linspace(0, 1, len(knots)), knots)]
    return np.asarray(np.linalg.lstsq(onto(times), basis(times), rcond=None)[0], float)
