"""What a method hands to the inference: its bases, its controls and its fixed effects."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from vcm_bridge.model.bases import Basis


@dataclass(frozen=True, eq=False)
class Specification:
    """Covariates are named as in `Panel.units`."""

    basis: Basis  # of a covariate's curve
    mean_size: int  # the functions of the same family in the mean curve
    smoothed: bool  # whether curves are penalised, by marginal likelihood
    controls: tuple[str, ...]  # the covariates that every estimate is adjusted for
    constant: tuple[str, ...]  # those that get one number, and not a curve
    degrees: Mapping[str, int]  # of the subjects' fixed effects, for each time-varying covariate
    confounding_p_value: float | None  # of the test that those were chosen beside
    complete: bool = False  # whether covariates other than the controls are known to have no effect

    def to_state(self) -> dict[str, Any]:
        """As JSON values, for the specification of a fit, which is never `complete`."""
        state = asdict(self) | {"degrees": [[*pair] for pair in self.degrees.items()]}
        return {name: value for name, value in state.items() if name != "complete"}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """From `to_state`."""
        basis = state["basis"]
        return cls(
            Basis(basis["periodic"], basis["size"], tuple(basis["warp"])),
            state["mean_size"],
            state["smoothed"],
            tuple(state["controls"]),
            tuple(state["constant"]),
            dict(state["degrees"]),
            state["confounding_p_value"],
        )
