"""What became of each method, and the tables that score them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.evaluation.compare import distributions
from vcm_bridge.evaluation.compare.distributions import HeldOut
from vcm_bridge.evaluation.compare.term_tests import TermTests
from vcm_bridge.evaluation.compare.trials import HeldOutFit, Outcome, Score, Trial, WholeFit
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.scoring import clustered_mean, ise, judged_by_deviance
from vcm_bridge.methods.attempt import Attempt, Status, compile_seconds
from vcm_bridge.methods.protocol import language_of, settings_of, uses_clusters
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

_BAND_COLUMNS = ("coverage", "pointwise_coverage", "width", "interval_score")
PREFIXES: dict[Score, str] = {"cv": "", "forecast": "forecast_"}  # in the table of differences


@dataclass(eq=False)
class Performance:
    """One method's part in a comparison. It has a fit only if all of its folds succeeded too."""

    entrant: Entrant
    status: Status
    message: str = ""
    seconds: float = np.nan
    fit: Fit | None = None
    tests: TermTests | None = None
    covariates: TermTests | None = None
    effects: TermTests | None = None
    band_scores: Mapping[str, float] = field(default_factory=dict)
    # (repeats, N) each visit's loss when it was held out; NaN if it never was
    errors: dict[Score, Array] = field(default_factory=dict)  # those that methods are judged by
    squares: dict[Score, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    refused: bool = False  # it is not installed, or declined the whole panel
    held_out: HeldOut | None = None
    converged: bool | None = None  # in every fit that a score rests on
    chains: Mapping[str, Any] = field(default_factory=dict)
    check: pd.DataFrame | None = None
    settings: Mapping[str, Any] | None = None

    @property
    def label(self) -> str:
        return self.entrant.label

    def record(self) -> dict[str, Any]:
        """For the manifest: what was asked for, and what the method chose and warned of."""
        details = self.fit.details if self.fit else {}
        inference = self.fit.inference if self.fit else None
        return {
            "label": self.label,
            "method": self.entrant.source,
            "language": language_of(self.entrant.method),
            "options": self.entrant.options,
            "settings": self.settings or settings_of(self.entrant.method),
            "uses_clusters": uses_clusters(self.entrant.method),
            "inference": None if inference is None else inference.meaning,
            "given_subject": bool(self.fit and self.fit.given_subject),
            "details": {name: value for name, value in details.items() if name != "r_versions"},
            "warnings": list(dict.fromkeys(self.warnings)),
        }


def gather(
    entrant: Entrant, trials: Sequence[Trial], outcomes: Mapping[Trial, Outcome]
) -> Performance:
    """Of several failures the first in order counts, so the number of jobs does not matter."""
    own = [trial for trial in trials if trial.entrant is entrant]
    whole = next(outcomes[trial] for trial in own if isinstance(trial, WholeFit))
    first = whole.attempt
    if first.status != "ok":
        refused = first.bad_input or first.status == "unavailable"
        return Performance(
            entrant, first.status, first.message, warnings=first.warnings, refused=refused
        )
    seconds = first.seconds - (compile_seconds(whole.fit) if whole.fit else 0)
    result = Performance(entrant, "ok", "", seconds, whole.fit, whole.tests, whole.covariates)
    result.effects, result.settings = whole.effects, whole.settings
    result.band_scores, result.warnings = whole.band_scores, list(first.warnings)
    for score in PREFIXES:
        held_out = [one for one in own if isinstance(one, HeldOutFit) and one.score == score]
        if failure := _first_failure(held_out, outcomes):
            if score == "cv":
                return Performance(
                    entrant, failure.status, failure.message, warnings=first.warnings
                )
            result.warnings.append(f"It has no error on last visits. {failure.message}")
        elif held_out:
            panel = held_out[0].panel
            errors = np.full((2, held_out[-1].repeat + 1, panel.n_visits), np.nan)
            for one in held_out:
                errors[:, one.repeat, one.held_out] = outcomes[one].errors
            result.squares[score] = errors[0]
            result.errors[score] = errors[int(judged_by_deviance(panel))]
            result.warnings += _warnings(held_out, outcomes, first.warnings)
            if score == "cv":
                _add_distributions(result, whole, {one: outcomes[one] for one in held_out})
    return result


def _add_distributions(
    result: Performance, whole: Outcome, folds: Mapping[HeldOutFit, Outcome]
) -> None:
    known = [one.converged for one in folds.values() if one.converged is not None]
    counts = {"folds_sampled": len(known), "folds_unconverged": known.count(False)}
    result.chains = whole.chains and whole.chains | counts
    result.held_out, result.check = HeldOut.of(folds), whole.check
    if known or whole.converged is not None:
        result.converged = all(known) and whole.converged is not False


def held_out_of(performances: Sequence[Performance]) -> dict[str, HeldOut]:
    """By label, for the methods that were judged."""
    return {one.label: one.held_out for one in performances if one.held_out}


def _first_failure(
    trials: Sequence[HeldOutFit], outcomes: Mapping[Trial, Outcome]
) -> Attempt | None:
    """A fit is left unstarted only after a failure, which may lie among the other score's."""
    for one in trials:
        if one in outcomes and (scoring := outcomes[one].attempt).status != "ok":
            return Attempt(scoring.status, f"{_without([one], trials)}: {scoring.message}")
    return None if all(one in outcomes for one in trials) else Attempt("failed", "Interrupted.")


def _warnings(
    trials: Sequence[HeldOutFit], outcomes: Mapping[Trial, Outcome], known: Sequence[str]
) -> list[str]:
    seen_in: dict[str, list[HeldOutFit]] = {}
    for one in trials:
        for message in outcomes[one].attempt.warnings:
            seen_in.setdefault(message, []).append(one)
    return [
        f"{_without(some, trials)}: {message}"
        for message, some in seen_in.items()
        if message not in known
    ]


def _without(some: Sequence[HeldOutFit], trials: Sequence[HeldOutFit]) -> str:
    """Say which fits are meant."""
    what = "the last visits of " if some[0].score == "forecast" else ""
    if trials[-1].repeat == 0:
        return f"With {what}fold {' or '.join(str(one.fold + 1) for one in some)} held out"
    if len(some) == 1:
        return f"With {what}fold {some[0].fold + 1} of split {some[0].repeat + 1} held out"
    return f"With {what}a fold held out, {len(some)} times of {len(trials)}"


def score_table(
    performances: Sequence[Performance], units: IntArray, panel: Panel, forecast: bool
) -> pd.DataFrame:
    """A row per method. Columns beyond the fixed ones appear only where they apply."""
    repeated = any(len(errors) > 1 for one in performances for errors in one.errors.values())
    scored = distributions.distribution_scores(held_out_of(performances), units)
    unscored = [np.nan] * len(distributions.SCORE_COLUMNS)
    rows = []
    for one in performances:
        mean, error, spread = _summary(one.squares.get("cv"), units)
        row = {
            "method": one.label,
            "status": one.status,
            "cv_mse": mean,
            "cv_mse_se": error,
            "n_selected": len(one.fit.selected) if one.fit else None,
            "seconds": one.seconds,
            "message": one.message,
            **dict(zip(distributions.SCORE_COLUMNS, scored.get(one.label, unscored), strict=True)),
            "density": one.held_out.kind if one.held_out else "",
            "converged": one.converged,
        }
        if panel.truth is not None:
            row["ise"] = ise(one.fit) if one.fit else np.nan
            row |= {name: one.band_scores.get(name, np.nan) for name in _BAND_COLUMNS}
        if repeated:
            row["cv_mse_split_sd"] = spread
        if forecast:
            mean, error, _ = _summary(one.squares.get("forecast"), units)
            row |= {"forecast_mse": mean, "forecast_mse_se": error}
        scores: tuple[Score, ...] = ("cv", "forecast")
        for score in scores[: judged_by_deviance(panel) * (1 + forecast)]:
            mean, error, spread = _summary(one.errors.get(score), units)
            row |= {f"{score}_deviance": mean, f"{score}_deviance_se": error}
            row |= {"cv_deviance_split_sd": spread} if repeated and score == "cv" else {}
        rows.append(row)
    return pd.DataFrame(rows).astype({"n_selected": "Int64", "converged": "boolean"})


def difference_table(
    performances: Sequence[Performance], units: IntArray, forecast: bool
) -> pd.DataFrame:
    """For each ordered pair, `method`'s held-out scores less those of `versus`, paired."""
    rows = []
    for one, other in permutations((one for one in performances if one.errors), 2):
        row: dict[str, Any] = {"method": one.label, "versus": other.label}
        for score, prefix in PREFIXES.items():
            if score in one.errors and score in other.errors:
                gaps = one.errors[score] - other.errors[score]
                row[f"{prefix}difference"], row[f"{prefix}se"], _ = _summary(gaps, units)
                if len(gaps) > 1:
                    row[f"{prefix}splits_won"] = int((np.nanmean(gaps, axis=1) < 0).sum())
        if one.held_out and other.held_out:
            row |= distributions.distribution_differences(one.held_out, other.held_out, units)
        rows.append(row)
    columns = ["method", "versus", "difference", "se", *distributions.DIFFERENCE_COLUMNS]
    columns += ["forecast_difference", "forecast_se"] * forecast
    return pd.DataFrame(
        rows, columns=list(dict.fromkeys([*columns, *(k for r in rows for k in r)]))
    )


def _summary(values: Array | None, units: IntArray) -> tuple[float, float, float]:
    """The mean, its standard error, and the standard deviation of the splits' own means.

    Every split holds the same subjects, so more splits are not more data: each visit's values are
    averaged first, and the standard error is that of one set of subjects.
    """
    if values is None:
        return np.nan, np.nan, np.nan
    scored = ~np.isnan(values[0])
    spread = values[:, scored].mean(axis=1).std(ddof=1) if len(values) > 1 else np.nan
    return *clustered_mean(values[:, scored].mean(axis=0), units[scored]), spread
