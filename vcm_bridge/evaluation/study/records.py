"""What a study writes down of one method on one simulated panel."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from vcm_bridge.methods.attempt import Status

MAIN = ""  # the name of a fit's own estimate, among its alternatives


@dataclass(frozen=True)
class Score:
    """What one scorer found. A measure that does not exist is absent."""

    values: dict[str, float] = field(default_factory=dict)
    by_term: dict[str, dict[str, float]] = field(default_factory=dict)  # of which values are means
    over_time: dict[str, Any] = field(default_factory=dict)  # see `curve_errors`
    refusals: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: str = ""  # why the fit must count as failed


@dataclass(frozen=True)
class Record:
    """One fit. Its scores are held by the estimate's name, and then by the scorer's key."""

    status: Status
    values: dict[str, float] = field(default_factory=dict)  # those that only the fitting can give
    message: str = ""
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # the plain values of `Fit.details`
    scores: dict[str, dict[str, Score]] = field(default_factory=dict)

    def plus(self, later: "Record") -> Self:
        """With the scores that a later run added."""
        scores = {name: later.scores.get(name, {}) | own for name, own in self.scores.items()}
        return replace(self, scores=scores)

    def to_json(self) -> dict[str, Any]:
        saved = asdict(self)
        for scores in saved["scores"].values():
            for key, score in scores.items():
                scores[key] = {name: part for name, part in score.items() if part}
        return {k: v for k, v in saved.items() if v or k not in ("details", "scores")}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        scores = {
            name: {key: Score(**score) for key, score in by_key.items()}
            for name, by_key in saved.get("scores", {}).items()
        }
        return cls(**{**saved, "scores": scores})
