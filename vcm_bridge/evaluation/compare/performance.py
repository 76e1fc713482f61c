"""What became of each method, and the tables that score them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.evaluation.compare.tasks import Outcome, Task
from vcm_bridge.evaluation.compare.term_tests import TermTests
from vcm_bridge.evaluation.entrants import Entrant, settings_of
from vcm_bridge.evaluation.scoring import clustered_mean, ise
from vcm_bridge.methods.attempt import Status
from vcm_bridge.r.method import RMethod
from vcm_bridge.results.fit import Fit


@dataclass(eq=False)
class Performance:
    """One method's part in a comparison. It has a fit only if all of its tasks succeeded."""

    entrant: Entrant
    status: Status
    message: str = ""
    seconds: float = np.nan
    fit: Fit | None = None
    tests: TermTests | None = None
    errors: Array | None = None  # (N,) each visit's squared error when it was held out
    warnings: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return self.entrant.label

    def record(self) -> dict[str, Any]:
        """For the manifest: what was asked for, and what the method chose and warned of."""
        in_r = isinstance(self.entrant.method, RMethod)
        details = self.fit.details if self.fit else {}
        return {
            "label": self.label,
            "method": self.entrant.source,
            "language": "R" if in_r else "Python",
            "options": self.entrant.options,
            "settings": {} if in_r else settings_of(self.entrant.method),
            "details": {name: value for name, value in details.items() if name != "r_versions"},
            "warnings": list(dict.fromkeys(self.warnings)),
        }


def gather(entrant: Entrant, outcomes: Mapping[Task, Outcome]) -> Performance:
    """Of several failures the first in order counts, so the number of jobs does not matter."""
    own = {task: outcome for task, outcome in outcomes.items() if task.entrant is entrant}
    whole = next(outcome for task, outcome in own.items() if task.fold is None)
    first = whole.attempt
    if first.status != "ok":
        return Performance(entrant, first.status, first.message, warnings=first.warnings)
    folds = sorted((task.fold, task) for task in own if task.fold is not None)
    errors = np.empty(folds[0][1].panel.n_visits) if folds else None
    seen_in: dict[str, list[str]] = {}
    for fold, task in folds:
        scoring = own[task].attempt
        if errors is None or scoring.status != "ok":
            message = f"With fold {fold + 1} held out: {scoring.message}"
            return Performance(entrant, scoring.status, message, warnings=first.warnings)
        errors[task.folds == fold] = own[task].errors
        for message in scoring.warnings:
            seen_in.setdefault(message, []).append(str(fold + 1))
    warnings = first.warnings + [
        f"With fold {' or '.join(numbers)} held out: {message}"
        for message, numbers in seen_in.items()
        if message not in first.warnings
    ]
    return Performance(entrant, "ok", "", first.seconds, whole.fit, whole.tests, errors, warnings)


def score_table(
    performances: Sequence[Performance], units: IntArray, truth_known: bool
) -> pd.DataFrame:
    rows = []
    for one in performances:
        mean, error = (np.nan, np.nan) if one.errors is None else clustered_mean(one.errors, units)
        row = {
            "method": one.label,
            "status": one.status,
            "cv_mse": mean,
            "cv_mse_se": error,
            "n_selected": len(one.fit.selected) if one.fit else None,
            "seconds": one.seconds,
            "message": one.message,
        }
        rows.append(row | {"ise": ise(one.fit) if one.fit else np.nan} if truth_known else row)
    return pd.DataFrame(rows).astype({"n_selected": "Int64"})


def difference_table(performances: Sequence[Performance], units: IntArray) -> pd.DataFrame:
    """For each ordered pair, `method`'s held-out error less that of `versus`, paired by visit."""
    errors = {one.label: one.errors for one in performances if one.errors is not None}
    rows = [
        (method, versus, *clustered_mean(errors[method] - errors[versus], units))
        for method, versus in permutations(errors, 2)
    ]
    return pd.DataFrame(rows, columns=["method", "versus", "difference", "se"])
