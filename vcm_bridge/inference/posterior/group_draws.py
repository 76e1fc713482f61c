"""Draws of the random effects of one grouping, such as schools or raters."""

from dataclasses import dataclass, replace

from vcm_bridge.arrays import Array
from vcm_bridge.inference.posterior.curve_draws import keep_array
from vcm_bridge.model.bases import Basis


@dataclass(frozen=True, eq=False)
class GroupDraws:
    """Draws of each group's effect and of their covariance, in the units of the response or link.

    In a draw, a group's effect is `basis(t) @ effects[chain, draw, group]`, and a new group's is
    `basis(t) @ roots[chain, draw] @ u` with standard normal u.

    Parameters
    ----------
    name : str
        That of the panel's `Grouping`.
    basis : Basis
        From (T,) times on the unit interval to (T, K) values; `Basis(False, 1)` for a level.
    effects : ndarray
        (chains, draws, groups, K), in the order of the grouping's ids.
    roots : ndarray
        (chains, draws, K, R). The coefficients' covariance is `roots @ roots.T`.
    """

    name: str
    basis: Basis
    effects: Array
    roots: Array

    def __post_init__(self) -> None:
        size = self.basis.size
        keep_array(
            self, "effects", {"chains": None, "draws": None, "groups": None, "functions": size}
        )
        chains, draws = self.effects.shape[:2]
        keep_array(
            self, "roots", {"chains": chains, "draws": draws, "functions": size, "factors": None}
        )

    def _thinned(self, every: int) -> "GroupDraws":
        return replace(self, effects=self.effects[:, ::every], roots=self.roots[:, ::every])
