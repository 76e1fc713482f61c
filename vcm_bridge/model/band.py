"""Bands, and what a method provides so that its fit has them."""

from dataclasses import dataclass
from typing import Literal, Protocol

from vcm_bridge.arrays import Array

BandKind = Literal["simultaneous", "pointwise"]


@dataclass(frozen=True, eq=False)
class Band:
    """Limits for one curve. `estimate` is their centre: for a lasso, the debiased curve."""

    estimate: Array
    lower: Array
    upper: Array
    warnings: tuple[str, ...] = ()


class Inference(Protocol):
    """Bands and tests for a fit's terms, by their position in `Panel.terms`.

    Implementations are picklable, do their work when first asked, and raise `InferenceError`,
    naming the term and the cause, where they have no honest answer.
    """

    @property
    def meaning(self) -> Literal["confidence", "credible"]: ...

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band: ...

    def p_value(self, term: int) -> float:
        """For the hypothesis that the curve is zero."""
        ...
