"""The held-out predictions of every method, and the scores of their distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.evaluation.common_errors import common_log_densities
from vcm_bridge.evaluation.compare.results import DENSITY_COLUMNS, PREDICTION_COLUMNS
from vcm_bridge.evaluation.compare.trials import HeldOutFit, Outcome
from vcm_bridge.evaluation.distribution_scoring import clustered_total, stacking_weights
from vcm_bridge.evaluation.scoring import clustered_mean
from vcm_bridge.panel.panel import Panel

SCORE_COLUMNS = (
    *("elpd", "elpd_se", "crps", "crps_se", "interval_coverage", "stacking_weight"),
    *("elpd_own", "elpd_own_se", "elpd_common", "elpd_common_se"),
)
DIFFERENCE_COLUMNS = (
    *("elpd_difference", "elpd_se", "crps_difference", "crps_se"),
    *("elpd_common_difference", "elpd_common_se"),
)
_BY_SUBJECT = ("log_density", "common_log_density")
_BY_VISIT = ("curves", "lower", "upper", "pit", "crps")


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One method's (repeats, N) values at each visit, from the fit that had not seen it.

    A subject's log density stands at its first visit, with zeros at the others. A lone subject has
    one for each fold.
    """

    panel: Panel
    values: Mapping[str, Array]
    kind: str  # of the density; empty if some fold gave none
    own: bool  # whether in every fold it came from the method's own model of the errors

    @classmethod
    def of(cls, outcomes: Mapping[HeldOutFit, Outcome]) -> "HeldOut":
        last = list(outcomes)[-1]
        shape, kinds = (last.repeat + 1, last.panel.n_visits), set()
        names = ("fold", "prediction", "first", *_BY_SUBJECT, *_BY_VISIT)
        values = {name: np.full(shape, np.nan) for name in names}
        for trial, outcome in outcomes.items():
            own: dict[str, Any] = {"fold": trial.fold + 1, "prediction": outcome.predictions}
            own["first"] = first = (
                np.diff(trial.panel.subject_index[trial.held_out], prepend=-1) > 0
            )
            if (scores := outcome.distribution) is not None:
                own |= {name: getattr(scores, name) for name in _BY_VISIT}
                own["log_density"] = scores.log_density[np.cumsum(first) - 1] * first
            kinds.add(scores.kind if scores else "")
            for name, column in own.items():
                values[name][trial.repeat, trial.held_out] = column
        for repeat in range(shape[0]) if "" not in kinds else ():
            _add_common_densities(last.panel, {k: column[repeat] for k, column in values.items()})
        unborrowed = all(one.distribution and one.distribution.own for one in outcomes.values())
        return cls(last.panel, values, "" if "" in kinds else min(kinds), unborrowed)

    def mean(self, name: str) -> Array:
        """(N,) over the repeats."""
        return np.asarray(self.values[name].mean(axis=0))

    @property
    def densities(self) -> Array:
        """Each subject's log density, split after split."""
        return self.values["log_density"][self.values["first"] > 0]


def _add_common_densities(panel: Panel, split: Mapping[str, Array]) -> None:
    """Fill in one split's column. All its folds share the parameters of the errors."""
    folds = [split["fold"] == fold for fold in np.unique(split["fold"])]
    column = split["common_log_density"]
    column[:] = 0
    for fold, found in zip(folds, common_log_densities(panel, split["curves"], folds), strict=True):
        column[fold & (split["first"] > 0)] = found


def distribution_scores(held_out: Mapping[str, HeldOut], units: IntArray) -> dict[str, list[float]]:
    """By label, the values of `SCORE_COLUMNS`, for the methods that gave densities."""
    scored = {label: one for label, one in held_out.items() if one.kind}
    if not scored:
        return {}
    weights = stacking_weights(np.column_stack([one.densities for one in scored.values()]))
    found = {}
    for (label, one), weight in zip(scored.items(), weights.round(6), strict=True):
        response = one.panel.response
        inside = (one.values["lower"] <= response) & (response <= one.values["upper"])
        elpd, common = (clustered_total(one.mean(name), units) for name in _BY_SUBJECT)
        found[label] = [
            *elpd,
            *clustered_mean(one.mean("crps"), units),
            inside.mean(),
            weight,
            *(elpd if one.own else (np.nan, np.nan)),
            *common,
        ]
    return found


def distribution_differences(one: HeldOut, other: HeldOut, units: IntArray) -> dict[str, float]:
    """The first's elpds and CRPS less the other's, paired, with their standard errors."""
    if not (one.kind and other.kind):
        return {}
    elpd, common = (clustered_total(one.mean(k) - other.mean(k), units) for k in _BY_SUBJECT)
    crps = clustered_mean(one.mean("crps") - other.mean("crps"), units)
    return dict(zip(DIFFERENCE_COLUMNS, (*elpd, *crps, *common), strict=True))


def prediction_tables(held_out: Mapping[str, HeldOut]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The held-out predictions by visit, in the order of the rows as given, and the densities."""
    frames = [
        _frame(label, one, repeat)
        for label, one in held_out.items()
        for repeat in range(len(one.values["fold"]))
    ]
    if not frames:
        return pd.DataFrame(columns=PREDICTION_COLUMNS), pd.DataFrame(columns=DENSITY_COLUMNS)
    table = pd.concat(frames, ignore_index=True).astype({"fold": int})
    densities = table[table["first"] > 0].dropna(subset="log_density").reset_index(drop=True)
    return table[PREDICTION_COLUMNS], densities[DENSITY_COLUMNS]


def _frame(label: str, one: HeldOut, repeat: int) -> pd.DataFrame:
    panel = one.panel
    ids = np.array([str(subject) for subject in panel.subjects], dtype=object)
    columns = {"method": label, "split": repeat + 1, "subject": ids[panel.subject_index]}
    columns |= {"time": panel.show_times(panel.time), "response": panel.response}
    own = {name: values[repeat] for name, values in one.values.items()}
    return pd.DataFrame(columns | own).iloc[np.argsort(panel.rows)]
