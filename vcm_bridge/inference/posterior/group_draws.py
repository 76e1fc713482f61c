"""Draws of the random effects of one grouping, such as schools or raters."""

from dataclasses import dataclass, replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.inference.posterior.curve_draws import BasisFunction, keep_array, mean_root
from vcm_bridge.model.groups import GroupEstimate


@dataclass(frozen=True, eq=False)
class GroupDraws:
    """Draws of each group's effect and of their covariance, in the units of the response or link.

    In a draw, a group's effect is `basis(t) @ effects[chain, draw, group]`, and a new group's is
    `basis(t) @ roots[chain, draw] @ u` with standard normal u.

    Parameters
    ----------
    name : str
        That of the panel's `Grouping`.
    basis : callable
        From (T,) times on the unit interval to (T, K) values. A level has one column of ones.
    effects : ndarray
        (chains, draws, groups, K), in the order of the grouping's ids.
    roots : ndarray
        (chains, draws, K, R). The coefficients' covariance is `roots @ roots.T`.
    """

    name: str
    basis: BasisFunction
    effects: Array
    roots: Array

    def __post_init__(self) -> None:
        size = self.basis(np.array([0.5])).shape[1]
        keep_array(
            self, "effects", {"chains": None, "draws": None, "groups": None, "functions": size}
        )
        chains, draws = self.effects.shape[:2]
        keep_array(
            self, "roots", {"chains": chains, "draws": draws, "functions": size, "factors": None}
        )

    def _variances(self, unit_time: Array) -> Array:
        """(chains, draws, T) between groups."""
        return np.asarray(np.sum((self.basis(unit_time) @ self.roots) ** 2, axis=3))

    def _estimate(self) -> GroupEstimate:
        """The posterior means and covariances."""
        draws = self.effects.reshape(-1, *self.effects.shape[2:])
        mean = draws.mean(axis=0)
        spread = (draws - mean).transpose(1, 0, 2)
        covariances = spread.mT @ spread / len(draws)
        return GroupEstimate(self.name, self.basis, mean, covariances, mean_root(self.roots))

    def _thinned(self, every: int) -> "GroupDraws":
        return replace(self, effects=self.effects[:, ::every], roots=self.roots[:, ::every])
