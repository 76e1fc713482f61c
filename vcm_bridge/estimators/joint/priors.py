"""The prior of a curve: a mixture of normal distributions, of several shapes and sizes.

A size is measured against the information G of a typical column. A curve of covariance Σ has the
size √tr(ΣGΣG), which in one direction is the χ² that the curve adds.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.classes import Classes
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves

KNOWN = 1e12  # a prior count that no data can move
GIVEN_SCALES = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)  # of `prior_scale`: an included curve's sizes
GIVEN_SHARES = (0.2, 0.6, 0.14, 0.04, 0.015, 0.005)  # the probabilities of those sizes
_JITTER = 1e-9  # keeps a shape's inverse accurate where the noise is all but absent
_ZERO = 1e80  # the precision of a curve that is zero


@dataclass(frozen=True, eq=False)
class CurvePrior:
    """A curve of size s and shape h is N(0, variances[s, h]·shapes[h]), plus a level.

    The sizes form two tiers: zero and the dense ones, and then the slab.
    """

    shapes: Array  # (H, K, K) of trace 1
    variances: Array  # (S, H) of which the first row is zero
    counts: Array  # (S,) of the Dirichlet prior on the sizes within each tier
    first_slab: int = 1
    tiers: tuple[float, float] = (0.0, 1.0)  # the counts of the beta prior on the tiers
    level: float = 0.0  # the variance of a constant that is added to the curve
    most_alike: float = np.inf  # units with one of the shapes that are like the random curves

    @classmethod
    def slab(cls, shapes: Array, typical: Array, least: float) -> Self:
        """Never zero, with sizes from the `least` up to where every shape is large."""
        units = 1 / _sizes(shapes, typical)
        reach = np.log(settings.LARGEST_VARIANCE / (least * units.min()))
        steps = np.arange(max(1, int(np.ceil(reach / np.log(settings.SIZE_RATIO))) + 1))
        sizes, counts = least * settings.SIZE_RATIO**steps, settings.SIZE_DECAY**steps
        return cls(shapes, np.outer(np.r_[0, sizes], units), np.r_[1, counts / counts.sum()])

    @classmethod
    def given(cls, shapes: Array, scale: float) -> Self:
        """Never zero, with the sizes of the option `prior_scale`."""
        variances = np.outer(np.r_[0, GIVEN_SCALES] * scale, np.ones(len(shapes))) ** 2
        return cls(shapes, variances, np.r_[1, KNOWN * np.array(GIVEN_SHARES)])

    def with_spike(self, rate: float | None, odds: float = 1.0) -> Self:
        """A curve is in the slab with that probability, or with one that is Beta(1, `odds`)."""
        tiers = (odds, 1.0) if rate is None else (KNOWN * (1 - rate), KNOWN * rate)
        return replace(self, tiers=tiers)

    def with_dense(self, typical: Array, odds: float) -> Self:
        """With small curves beside the zero ones. The larger the `odds`, the rarer they are."""
        small = np.outer(settings.DENSE_SIZES, 1 / _sizes(self.shapes, typical))
        counts = np.r_[odds, np.full(len(small), 1 / odds / len(small)), self.counts[1:]]
        variances = np.insert(self.variances, 1, small, axis=0)
        return replace(self, variances=variances, counts=counts, first_slab=1 + len(small))

    @property
    def alike(self) -> BoolArray:
        """(H,) which shapes are like the random curves, in the order of `curve_shapes`."""
        return np.isin(np.arange(len(self.shapes)) - len(settings.LENGTHS), (0, 1))

    def classes(self, typical: Array) -> Classes:
        """As the sweeps read it."""
        size, variances = len(typical), self.variances[1:]
        # A plain inverse is not symmetric, and its one triangle need not be positive definite.
        roots = np.linalg.inv(np.linalg.cholesky(self.shapes))
        precisions = roots.mT @ roots / variances[:, :, None, None]
        log_dets = 2 * np.log(np.einsum("hkk->hk", roots)).sum(axis=1) - size * np.log(variances)
        if self.level:  # by Sherman and Morrison's formula
            first, ratios = precisions[:, :, 0], 1 + self.level * precisions[:, :, 0, 0]
            lost = first[..., None] * first[..., None, :] * (self.level / ratios)[..., None, None]
            precisions, log_dets = precisions - lost, log_dets - np.log(ratios)
            precisions[:, :, 0] = precisions[:, :, :, 0] = first / ratios[..., None]
        weakest = np.tensordot(self.variances[self.first_slab], self.shapes, 1) / len(self.shapes)
        root = np.linalg.cholesky(weakest)
        seen = np.linalg.cholesky(np.eye(size) + root.T @ typical @ root)
        return Classes(
            np.insert(precisions, 0, _ZERO * np.eye(size), axis=0),
            np.insert(log_dets, 0, size * np.log(_ZERO), axis=0),
            self.first_slab,
            np.array(self.tiers, float),
            self.counts,
            settings.SHAPE_COUNT,
            self.alike.astype(float),
            self.most_alike,
            np.ascontiguousarray(np.linalg.solve(seen, root.T)),
            float(np.log(np.diag(seen)).sum()),
        )


def smooth_shapes(basis: Basis) -> Array:
    """(H, K, K) diagonal, with the spectrum of a Matérn process of each length."""
    lengths = np.array(settings.LENGTHS if basis.size > 1 else [1.0])
    variances = (1 + (basis.cycles / lengths[:, None]) ** 2) ** -settings.SMOOTHNESS
    return np.asarray(np.eye(basis.size) * (variances / variances.sum(axis=1)[:, None])[:, None])


def curve_shapes(basis: Basis, typical: Array, factors: Curves | None, waves: bool) -> Array:
    """The smooth shapes; with `factors`, two like the random curves; with `waves`, a periodic one.

    Of those two, one has the random curves' covariance. In the other, factor r is divided by r.
    """
    smooth, others = smooth_shapes(basis), []
    if basis.size == 1:
        return smooth
    if factors is not None:
        assert isinstance(factors.basis, Basis)
        root = projection(basis, factors.basis) @ factors.coefficients
        others += [
            (root / np.arange(1, root.shape[1] + 1) ** k, settings.SMOOTH_SHARE) for k in (0, 1)
        ]
    if waves:
        fourier = Basis(True, basis.size)
        root = projection(basis, fourier) @ np.sqrt(power_shape(fourier))
        others.append((root, settings.PERIODIC_SHARE))
    base = smooth[2] / _sizes(smooth[2], typical)
    mixed = [one @ one.T / _sizes(one @ one.T, typical) + share * base for one, share in others]
    jitter = _JITTER * np.eye(basis.size)
    return np.array([*smooth, *(shape / np.trace(shape) + jitter for shape in mixed)])


def power_shape(basis: Basis) -> Array:
    """(K, K) variances that fall as the fourth power of the frequency, and add up to 1."""
    variances = (1 + basis.cycles) ** -4.0
    return np.diag(variances / variances.sum())


def _sizes(shapes: Array, typical: Array) -> Array:
    products = shapes @ typical
    return np.asarray(
        np.sqrt(np.maximum(np.einsum("...kl,...lk->...", products, products), 1e-200))
    )


@lru_cache(64)
def projection(onto: Basis, basis: Basis) -> Array:
    """(onto.size, basis.size) the least-squares coefficients of one basis in another."""
    times = np.linspace(0, 1, 121)
    return np.eye(onto.size) if onto == basis else np.linalg.pinv(onto(times)) @ basis(times)
