"""What a joint fit hands on to its bands and tests, as plain numbers that can be saved."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, cast

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.model.bases import Basis, Stacked
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel

_CURVES = ("curves", "factors", "log_noise", "varying_errors")


@dataclass(frozen=True, eq=False)
class Fitted:
    """All in the user's units. Every basis is a `Stacked` one."""

    basis: str  # the options
    exogenous: bool
    weights: Array | None
    curves: Curves
    factors: Curves  # as in `ErrorModel`
    log_noise: Curves
    confounded: Array  # (N,) the fit of the subjects' averages
    varying_errors: Curves  # draws of γ − γ̂: a column for each draw of each of `drawn`
    drawn: list[int]  # positions of terms
    likely: list[str]  # covariates that probably have curves, strongest first
    levelled: list[str]  # those whose subjects' averages probably have
    trending: list[str]  # and whose subjects' own trends
    sizes: list[int]  # of the bases of β and of γ

    @property
    def errors(self) -> ErrorModel:
        return ErrorModel(self.factors, self.log_noise)

    @property
    def error_basis(self) -> Basis:
        return cast(Stacked, self.factors.basis).parts[0]

    def to_state(self) -> dict[str, Any]:
        state = dict(vars(self))
        for name in _CURVES:
            bases = [asdict(part) for part in state[name].basis.parts]
            for basis in bases:
                basis.update(warp=list(basis["warp"]), log_spread=list(basis["log_spread"]))
            state[name] = {"bases": bases, "coefficients": state[name].coefficients}
        return state

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Fitted":
        values = dict(state)
        for name in _CURVES:
            parts = tuple(
                Basis(
                    part["periodic"], part["size"], tuple(part["warp"]), tuple(part["log_spread"])
                )
                for part in state[name]["bases"]
            )
            values[name] = Curves(Stacked(parts), np.asarray(state[name]["coefficients"]))
        return cls(**values)
