"""Everything that defines a comparison but its data."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from vcm_bridge.checks import check_choice
from vcm_bridge.errors import OptionError
from vcm_bridge.evaluation.compare.claims import Claim
from vcm_bridge.evaluation.compare.outer_folds import Folds
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.model.band import BandKind

DEFAULT_METHODS = ("joint", "two-stage", "glmnet")


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """`terms` are those to draw and give bands. Without `folds` methods are fitted, not judged."""

    entrants: Sequence[Entrant]
    terms: Sequence[str] | None = None
    folds: Folds | None = 5
    seed: int = 0
    level: float = 0.95
    kind: BandKind = "simultaneous"
    title: str = ""
    notes: Sequence[str] = ()
    claims: Sequence[Claim] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.level, Real) or not 0 < self.level < 1:
            raise OptionError(f"level must lie between 0 and 1, as 0.95, not {self.level!r}.")
        check_choice("kind", self.kind, ("simultaneous", "pointwise"))
