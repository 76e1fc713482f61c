"""Everything that defines a comparison but its data."""

from collections.abc import Sequence
from dataclasses import dataclass

from vcm_bridge.checks import check_choice, check_count, check_share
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
    all_methods: bool = False  # also every other method that is installed and suits the panel
    repeats: int = 1
    forecast: bool = False
    unpenalized: Sequence[str] = ()
    fdr: float = 0.1

    def __post_init__(self) -> None:
        check_share("level", self.level, example=0.95)
        check_choice("kind", self.kind, ("simultaneous", "pointwise"))
        check_count("repeats", self.repeats)
        check_choice("forecast", self.forecast, (True, False))
        check_share("fdr", self.fdr, example=0.1)
