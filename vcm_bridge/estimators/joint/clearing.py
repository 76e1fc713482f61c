"""Double selection: a term is judged by the part of its column that its controls leave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.columns import descending


class Collinear(Exception):
    """The contrast cannot be told from the columns in `args[0]`."""


@dataclass(frozen=True, eq=False)
class Cleared:
    """d columns whose coefficients are the contrasts asked for, orthogonal to all controls."""

    values: Array  # (d, rows)
    used: IntArray  # the controls, and the columns in the contrasts
    share: float  # of the information that there would be without controls
    partners: IntArray  # the controls that take most of the rest


@dataclass(frozen=True, eq=False)
class Clearing:
    """For (P, rows) columns, compared through the symmetric `metric`."""

    columns: Array
    metric: Callable[[Array], Array]
    sizes: Array  # (P,) the columns' norms about their means
    owners: IntArray  # (P,) columns with one owner become controls together
    likely: IntArray  # columns that explain the response, strongest first
    room: int  # independent rows

    def __call__(self, contrasts: Array) -> Cleared:
        """For (d, P) weights of the columns' curves."""
        own = np.flatnonzero(contrasts.any(axis=0))
        most = min(self.room // 2, settings.MOST_CONTROLS)
        if len(self.columns) <= min(self.room // settings.ROWS_PER_CONTROL, most):
            used = np.arange(len(self.columns))
        else:
            used = self._whole(np.r_[own, self.likely[:most]])
        least = 2 * np.log(len(self.columns) + 1) / self.columns.shape[1]
        while True:
            mixing = self._solve(contrasts, used)
            values = mixing @ self.columns[used]
            filtered = self.metric(values)
            if len(used) == len(self.columns):
                break
            overlaps = (self.columns @ filtered.T) ** 2 / np.sum(values * filtered, axis=1)
            overlaps = overlaps.max(axis=1) / self.sizes**2
            overlaps[used] = 0
            best = descending(overlaps)[: 1 + len(used) // 8]
            # A copy of the column counts even where there is no room for it.
            best = best[overlaps[best] > (least if len(used) < most + len(own) else 0.9)]
            if not len(best):
                break
            used = self._whole(np.r_[used, best])
        variances = mixing @ contrasts[:, used].T
        alone = self._solve(contrasts, own) @ contrasts[:, own].T
        parts = np.abs(mixing).max(axis=0) * self.sizes[used]
        partners = np.setdiff1d(used[parts > 0.2 * parts.max()], own)
        share = float(np.min(np.diag(alone) / np.diag(variances)))
        return Cleared(np.linalg.pinv(variances, hermitian=True) @ values, used, share, partners)

    def _whole(self, columns: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.owners, self.owners[columns]))

    def _solve(self, contrasts: Array, used: IntArray) -> Array:
        """(d, used) the contrasts times the inverse Gram matrix."""
        columns = self.columns[used]
        gram = self.metric(columns) @ columns.T
        scales = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
        values, vectors = np.linalg.eigh(gram * np.outer(scales, scales))
        seen, along = values > 1e-11 * values[-1], contrasts[:, used] * scales @ vectors
        unseen = np.abs(along[:, ~seen] @ vectors[:, ~seen].T).max(axis=0)
        if unseen.max() > 1e-4 * np.abs(along).max():
            involved = used[unseen > 0.05 * unseen.max()]
            raise Collinear(involved[~contrasts[:, involved].any(axis=0)])
        return (along[:, seen] / values[seen]) @ vectors[:, seen].T * scales
