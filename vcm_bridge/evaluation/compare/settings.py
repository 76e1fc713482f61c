"""Everything that defines a comparison but its data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from vcm_bridge.checks import CheckedOptions, Count, Probability, Rule, Whole
from vcm_bridge.evaluation.compare.claims import Claim
from vcm_bridge.evaluation.compare.outer_folds import Folds
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.model.band import BandKind

DEFAULT_METHODS = ("joint", "two-stage", "glmnet")
GENERALISED_METHODS = ("joint", "ridge", "glmnet-pooled")  # the default with a family or weights
GROUPED_METHODS = ("joint", "glmer")  # the default with groups
_ANY_TEXT = Rule("text", lambda _: True, lambda value: "" if value is None else str(value))


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings(CheckedOptions):
    """`terms` are those to draw and give bands. Without `folds` methods are fitted, not judged."""

    entrants: Sequence[Entrant]
    terms: Sequence[str] | None = None
    folds: Folds | None = 5
    seed: Whole = 0
    level: Probability = 0.95
    kind: BandKind = "simultaneous"
    title: Annotated[str, _ANY_TEXT] = ""
    notes: Sequence[str] = ()
    claims: Sequence[Claim] = ()
    all_methods: bool = False  # also every other method that is installed and suits the panel
    repeats: Count = 1
    forecast: bool = False
    curves_only: bool = False  # whether to leave out all that rests on a posterior or a density
    unpenalized: Sequence[str] = ()
    fdr: Probability = 0.1
    default_methods: bool = False  # whether the user named none
