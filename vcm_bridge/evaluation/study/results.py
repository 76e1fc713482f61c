"""A study's tables, assembled from its records."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from vcm_bridge.evaluation.band_scoring import OF_DISCOVERIES, POOLED
from vcm_bridge.evaluation.study.curve_errors import CURVE_ERRORS, bias_and_variance
from vcm_bridge.evaluation.study.outcomes import (
    ScenarioRecords,
    as_found,
    estimates,
    outcome,
    resolved,
)
from vcm_bridge.evaluation.study.plan import LOSSES, Measures, Plan, measure_names
from vcm_bridge.evaluation.study.records import MAIN
from vcm_bridge.evaluation.study.summaries import (
    CONTRASTS,
    SUMMARY,
    compare_printed,
    contrast,
    fit_slopes,
    measured,
    summarise,
)
from vcm_bridge.evaluation.sweeps import value_text

_KEYS = ["scenario", "replicate", "seed", "method", "status"]
_TEXTS = ["message", "warnings"]
BANDS = ["scenario", "replicate", "method", "term", *POOLED]
RESERVED_COLUMNS = {*_KEYS, *_TEXTS, *measure_names(Measures()), *SUMMARY, *CONTRASTS, "printed"}
RESERVED_MEASURES = {*RESERVED_COLUMNS, *LOSSES.values(), *POOLED, *OF_DISCOVERIES}
RESERVED_MEASURES |= {"term", "failed", "detail", "length", "rejected", "no_test"}


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    plan: Plan
    replicates: pd.DataFrame  # a row per scenario, replicate and method
    summary: pd.DataFrame  # a row per scenario, method and measure
    contrasts: pd.DataFrame  # a row per scenario, pair of methods and measure
    slopes: pd.DataFrame
    provenance: Mapping[str, Any]  # software versions, resolved settings and the checkpoints used
    bands: pd.DataFrame  # a row per scenario, replicate, method and covariate whose band is scored
    curve_errors: pd.DataFrame  # a row per scenario, method, curve and time

    @classmethod
    def assemble(
        cls, plan: Plan, scenarios: Iterable[ScenarioRecords], provenance: Mapping[str, Any]
    ) -> Self:
        """The results of a plan's finished fits. For the package's own use."""
        found = _Rows(plan)
        for scenario in scenarios:
            found.add(scenario)
        rows = pd.DataFrame(found.replicates)
        plan = as_found(plan, found.alternatives, found.labels, list(rows))
        names = dict.fromkeys(name for one in plan.blocks for name in measure_names(one.measures))
        measures = [*(name for name in names if name != "seconds"), "seconds"]
        replicates = rows.reindex(columns=[*_KEYS, *measures, *_TEXTS])
        replicates = replicates.astype(dict.fromkeys(measures, float))
        bands = pd.DataFrame(found.bands, columns=BANDS)
        by_scenario = measured(plan, replicates, bands)
        summary = summarise(plan, by_scenario)
        return cls(
            plan=plan,
            replicates=_with_design(plan, replicates),
            summary=_with_design(plan, summary),
            contrasts=_with_design(plan, contrast(plan, by_scenario)),
            slopes=fit_slopes(plan, summary),
            provenance={**provenance, "resolved": found.resolved},
            bands=bands,
            curve_errors=pd.DataFrame(found.curve_errors, columns=["scenario", *CURVE_ERRORS]),
        )

    @property
    def problems(self) -> pd.DataFrame:
        """`method, status, message, replicates` of the fits that failed or could not be run."""
        bad = self.replicates[self.replicates.status != "ok"]
        counts = bad.groupby(["method", "status", "message"], sort=False).size()
        return counts.reset_index(name="replicates")

    @property
    def agreement(self) -> pd.DataFrame:
        """How each block's means compare with the printed values, measure by measure."""
        return compare_printed(self.plan, self.summary)


class _Rows:
    """The tables' rows, gathered scenario by scenario so that the records need not all be held."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.replicates: list[dict[str, Any]] = []
        self.bands: list[dict[str, Any]] = []
        self.curve_errors: list[tuple[Any, ...]] = []
        self.labels: dict[str, set[str]] = {}
        self.alternatives: dict[str, tuple[str, str]] = {}
        self.resolved: dict[str, dict[str, Any]] = {}

    def add(self, saved: ScenarioRecords) -> None:
        scenario, taken = saved.scenario, [one.label for one in self._plan.entrants]
        outcomes = {}
        for method, records in saved.records.items():
            for label, name in estimates(method, records, taken).items():
                outcomes[label] = [outcome(one, name, saved.scorer_keys) for one in records]
                if name != MAIN:
                    self.alternatives[label] = method, name
        self.labels[scenario.label] = set(outcomes)
        self.resolved[scenario.label] = {k: resolved(one) for k, one in saved.records.items()}
        asked = set(measure_names(saved.block.measures))
        for number in range(1, saved.block.replicates + 1):
            seed = scenario.seed(self._plan.seed, number)
            for label in (label for label in outcomes if number <= len(outcomes[label])):
                one = outcomes[label][number - 1]
                keys = {"scenario": scenario.label, "replicate": number, "method": label}
                values = {k: v for k, v in one.score.values.items() if {k, k.split(":")[0]} & asked}
                texts = {"message": one.message, "warnings": "\n".join(one.warnings)}
                self.replicates.append(keys | {"seed": seed, "status": one.status} | values | texts)
                self.bands += (keys | {"term": k} | row for k, row in one.score.by_term.items())
        for label, own in outcomes.items():
            over_time = [one.score.over_time for one in own if one.score.over_time]
            self.curve_errors += (
                (scenario.label, label, *row) for row in bias_and_variance(over_time)
            )


def _with_design(plan: Plan, table: pd.DataFrame) -> pd.DataFrame:
    """The table with each scenario's design options after its label, and any swept options."""
    options = plan.options
    designs = pd.DataFrame(
        [
            [one.label, *map((one.generator.defaults | dict(one.options)).get, options)]
            for _, one in plan.scenarios
        ],
        columns=["scenario", *options],
    )
    return with_settings(plan, designs.merge(table, on="scenario", how="right"))


def with_settings(plan: Plan, table: pd.DataFrame) -> pd.DataFrame:
    """The table with a column for each swept option after `method`, in place of any that it has."""
    taken = {*RESERVED_MEASURES, *plan.options}
    taken.update(name for block in plan.blocks for name in measure_names(block.measures))
    names = dict.fromkeys(name for one in plan.entrants for name in one.setting)
    for name in reversed(names):
        given = {one.label: one.setting[name] for one in plan.entrants if name in one.setting}
        values = {k: value_text(v) if isinstance(v, list | tuple) else v for k, v in given.items()}
        column = f"option:{name}" if name in taken else name
        table = table.drop(columns=column, errors="ignore")
        table.insert(list(table).index("method") + 1, column, table["method"].map(values))
    return table
