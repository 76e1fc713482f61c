"""What a method hands to the inference: its bases, its controls and its fixed effects."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

from vcm_bridge.model.bases import Basis

# What a time-varying covariate is cleared of, in rising order. From `LEVELS` on, the number is the
# degree of each subject's own polynomial. Saved fits hold these numbers.
NONE, AVERAGES, LEVELS, LINES = -2, -1, 0, 1


class Finding(NamedTuple):
    """What the tests behind the choice of a covariate's fixed effects found."""

    cause: str  # "trends", "lag", "feedback" or "earlier response"
    name: str
    p_value: float
    degree: int  # that confounded trends call for; with another cause, that in use


@dataclass(frozen=True, eq=False)
class Specification:
    """Covariates are named as in `Panel.units`. The defaults are those of earlier releases."""

    basis: Basis  # of a covariate's curve
    mean_size: int  # the functions of the same family in the mean curve
    smoothed: bool  # whether curves are penalised, by marginal likelihood
    controls: tuple[str, ...]  # the covariates that every estimate is adjusted for
    constant: tuple[str, ...]  # those that get one number, and not a curve
    degrees: Mapping[str, int]  # of the subjects' fixed effects, for each time-varying covariate
    confounding_p_value: float | None  # of the test that those were chosen beside
    complete: bool = False  # whether covariates other than the controls are known to have no effect
    findings: tuple[Finding, ...] = ()
    free_average: bool = False  # whether smoothing leaves each curve's average as the data have it
    sharp_size: int = 0  # the functions, hardly smoothed, of a curve with a spike or a jump
    model_floor: bool = False  # whether no variance is taken to be below the working model's
    discount_all: bool = (
        True  # whether leverage is discounted even where errors do not grow with it
    )

    def to_state(self) -> dict[str, Any]:
        """As JSON values, for the specification of a fit, which is never `complete`."""
        state = asdict(self) | {
            "degrees": [[*pair] for pair in self.degrees.items()],
            "findings": [[*finding] for finding in self.findings],
        }
        return {name: value for name, value in state.items() if name != "complete"}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """From `to_state`. What an earlier release did not write has its default."""
        basis = state["basis"]
        rebuilt = {
            "basis": Basis(basis["periodic"], basis["size"], tuple(basis["warp"])),
            "controls": tuple(state["controls"]),
            "constant": tuple(state["constant"]),
            "degrees": dict(state["degrees"]),
            "findings": tuple(Finding(*finding) for finding in state.get("findings", ())),
        }
        return cls(**{**state, **rebuilt})
